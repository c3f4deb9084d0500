package temporality

import (
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/histograms"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/runningsum"
)

// stream is the running sums of one series, or of all parts of a classic histogram.
type stream struct {
	// start and last are the start and time of the last point given.
	start, last int64
	// end is the latest end of a delta, and touched the converter's clock when one last came.
	end, touched int64
	// sentAs is the converter's SentAs of the last delta.
	sentAs uint64
	// sums is empty if the next delta begins a life.
	sums []sum
}

type sum struct {
	id        uint64
	value     float64
	histogram metric.Histogram
}

func (s sum) sample(start, time int64, flags metric.Flags) metric.Sample {
	return metric.Sample{Start: start, Claim: start, Time: time, Value: s.value, Histogram: s.histogram, Flags: flags}
}

// find returns the index of a part's sum, which is nearly always the likely one, or -1.
func (s *stream) find(id uint64, likely int) int {
	if likely < len(s.sums) && s.sums[likely].id == id {
		return likely
	}
	return slices.IndexFunc(s.sums, func(sum sum) bool { return sum.id == id })
}

// plus returns the sums with a delta added, in the order of its parts, unless they do not fit it.
func (s *stream) plus(parts []part) (sums []sum, ok bool) {
	if len(parts) != len(s.sums) {
		return nil, false
	}
	sums = make([]sum, len(parts))
	for i, p := range parts {
		j := s.find(p.id, i)
		if j < 0 {
			return nil, false
		}
		sums[i], ok = s.sums[j].plus(&p.Sample)
		if !ok {
			return nil, false
		}
	}
	return sums, true
}

func (s sum) plus(delta *metric.Sample) (_ sum, ok bool) {
	switch {
	case !delta.HasValue():
		return s, true
	case s.histogram.IsZero() != delta.Histogram.IsZero() || math.IsInf(s.value, 0):
		return s, false
	case delta.Histogram.IsZero():
		s.value += delta.Value
		return s, true
	}
	// Adding would keep only the bounds that both have, and in the end none.
	if !slices.Equal(s.histogram.CustomBounds(), delta.Histogram.CustomBounds()) {
		return s, false
	}
	total := runningsum.Plus(s.histogram.AsFloat(), delta.Histogram.AsFloat())
	if total == nil {
		return s, false
	}
	total.CounterResetHint = histogram.UnknownCounterReset
	total.Compact(0)
	if s.histogram.Int != nil && delta.Histogram.Int != nil {
		s.histogram = metric.Histogram{Int: metric.WholeCounts(total)}
	} else {
		s.histogram = metric.Histogram{Float: total}
	}
	return s, true
}

// restart begins a life with a delta. Its start is after the last point given, so that a receiver
// takes it neither for overlap nor for a delta.
func (s *stream) restart(parts []part) []sum {
	first := &parts[0].Sample
	s.start = first.Start
	if s.start == 0 || s.start >= first.Time {
		s.start = first.Time - 1
	}
	s.start = max(s.start, s.last+1)
	sums := make([]sum, len(parts))
	for i, p := range parts {
		sums[i].id = p.id
		if p.Sample.HasValue() {
			// Deltas often carry the mark of a gauge or a reset, which is not true of their sum.
			sums[i].value, sums[i].histogram = p.Sample.Value, histograms.WithHint(p.Sample.Histogram, histogram.UnknownCounterReset)
		}
	}
	return sums
}

// interrupt notes a sample that is no delta, and reports whether it can be given in order.
// One with a value ends the sum's life.
func (s *stream) interrupt(sample *metric.Sample) bool {
	if sample.HasValue() {
		s.sums, s.last = nil, max(s.last, sample.Time)
		return true
	}
	inOrder := sample.Time > s.last
	s.last = max(s.last, sample.Time)
	return inOrder
}
