package kernel

import (
	"math"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// A slide keeps an aggregate of a moving window without ever subtracting, so that what has left the
// window, an infinity or a rounding error, has no effect on it.
//
// The window is cut in two at pivot. For each index before the pivot, the aggregate from there up to
// the pivot is stored. From the pivot up to end there is one running aggregate. When the window's
// start passes the pivot, the pivot jumps to the end. Each element is thus added at most twice.
type slide struct{ pivot, end int }

// move starts the window at from. If it returns true, the caller empties the running aggregate and
// stores anew those from index from up to the pivot.
func (s *slide) move(from int) bool {
	if from <= s.pivot {
		return false
	}
	s.end = max(s.end, from)
	s.pivot = s.end
	return true
}

// HugeSize is the least magnitude that IsHuge.
const HugeSize = 1e290

// IsHuge reports whether a value is finite, yet so large that whether a sum overflows may depend on
// the order of its terms.
func IsHuge(v float64) bool { return math.Abs(v) >= HugeSize && !math.IsInf(v, 0) }

// slidingSum adds up windows of terms.
type slidingSum struct {
	slide
	terms   []float64
	stored  []metric.FloatSum
	running metric.FloatSum
}

func (s *slidingSum) reset(terms []float64) {
	*s = slidingSum{terms: terms, stored: sized(s.stored, len(terms))}
}

// over is the sum from index from up to, but not including, to. Neither may move back.
func (s *slidingSum) over(from, to int) metric.FloatSum {
	if s.move(from) {
		var tail metric.FloatSum
		terms, stored := s.terms[from:s.pivot], s.stored[from:s.pivot]
		for i := len(terms) - 1; i >= 0; i-- {
			tail = tail.Plus(terms[i])
			stored[i] = tail
		}
		s.running = metric.FloatSum{}
	}
	running := s.running
	for _, term := range s.terms[s.end:to] {
		running = running.Plus(term)
	}
	s.running, s.end = running, to
	if from < s.pivot {
		return s.stored[from].Join(running)
	}
	return running
}
