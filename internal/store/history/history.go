// Package history reads one series across all layers of the store.
//
// Blocks, the oldest first, and then the head's generations are the layers. A series is the union of its
// parts in all of them. Where two parts hold a sample with one time and fingerprint, the later layer wins.
package history

import (
	"math"
	"slices"
	"sync"

	"github.com/prometheus/prometheus/model/exemplar"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// First and Last are the keys that no sample lies before and after.
var First, Last = metric.FirstKey(math.MinInt64), metric.LastKey(math.MaxInt64)

// Part is what one layer holds of a series.
type Part interface {
	// Bounds holds all of its samples and exemplars, and costs nothing.
	Bounds() metric.Period
	// Overlaps reports whether it may have samples in a period.
	Overlaps(during metric.Period) bool
	// Reach returns a key before the given one, from which to read to find the last samples before that.
	// It reports false if there are none. Reading from there decodes about one chunk.
	Reach(key metric.Key) (metric.Key, bool)
	// ReachAfter is Reach for the first samples after a key.
	ReachAfter(key metric.Key) (metric.Key, bool)
	// Overlay merges its samples from one key to another into dst. Where both have a sample, this part wins.
	Overlay(dst *metric.Run, from, to metric.Key)
	// Exemplars adds those of a period to dst.
	Exemplars(dst []exemplar.Exemplar, during metric.Period) []exemplar.Exemplar
}

// History is the parts of one series, in the order of layers.
type History []Part

// Read fills dst with the samples in a period as they are stored, void ones included.
func (h History) Read(dst *metric.Run, during metric.Period) {
	h.ReadKeys(dst, metric.FirstKey(during.MinTime), metric.LastKey(during.MaxTime))
}

// ReadKeys is Read for the samples from one key to another, both included.
func (h History) ReadKeys(dst *metric.Run, from, to metric.Key) {
	dst.Reset()
	h.overlayKeys(dst, from, to)
}

func (h History) overlayKeys(dst *metric.Run, from, to metric.Key) {
	for _, p := range h {
		if p.Bounds().Overlaps(metric.During(from.Time, to.Time)) {
			p.Overlay(dst, from, to)
		}
	}
}

// Reach is that of the part that reaches the least far. Without any earlier samples it returns First.
func (h History) Reach(key metric.Key) (from metric.Key, found bool) {
	from = First
	for _, p := range slices.Backward(h) {
		if key == First || !p.Bounds().Overlaps(metric.During(from.Time, key.Previous().Time)) {
			continue
		}
		if reach, ok := p.Reach(key); ok {
			found = true
			if from.Before(reach) {
				from = reach
			}
		}
	}
	return from, found
}

// ReachAfter is that of the part that reaches the least far. Without any later samples it returns Last.
func (h History) ReachAfter(key metric.Key) (to metric.Key, found bool) {
	to = Last
	for _, p := range h {
		if key == Last || !p.Bounds().Overlaps(metric.During(key.Next().Time, to.Time)) {
			continue
		}
		if reach, ok := p.ReachAfter(key); ok {
			found = true
			if reach.Before(to) {
				to = reach
			}
		}
	}
	return to, found
}

// Backward yields the samples before a key as they are stored, from the newest back.
func (h History) Backward(key metric.Key, yield func(*metric.Sample) bool) {
	run := BorrowRun()
	defer ReturnRun(run)
	var s metric.Sample
	for from, found := h.Reach(key); found; from, found = h.Reach(key) {
		h.ReadKeys(run, from, key.Previous())
		for i := run.Len() - 1; i >= 0; i-- {
			s = run.At(i)
			if !yield(&s) {
				return
			}
		}
		key = from
	}
}

// Forward yields the samples after a key as they are stored, in order.
func (h History) Forward(key metric.Key, yield func(*metric.Sample) bool) {
	run := BorrowRun()
	defer ReturnRun(run)
	var s metric.Sample
	for to, found := h.ReachAfter(key); found; to, found = h.ReachAfter(key) {
		h.ReadKeys(run, key.Next(), to)
		for i := range run.Len() {
			s = run.At(i)
			if !yield(&s) {
				return
			}
		}
		key = to
	}
}

// Before returns the last sample with a value before a key.
func (h History) Before(key metric.Key) (metric.Sample, bool) {
	return firstThatCounts(h.Backward, key)
}

// After returns the first sample with a value after a key.
func (h History) After(key metric.Key) (metric.Sample, bool) { return firstThatCounts(h.Forward, key) }

func firstThatCounts(walk func(metric.Key, func(*metric.Sample) bool), key metric.Key) (first metric.Sample, found bool) {
	walk(key, func(s *metric.Sample) bool {
		found = Counts(s)
		if found {
			first = *s
		}
		return !found
	})
	return first, found
}

// Counts reports whether a stored sample can be the previous one of another.
func Counts(s *metric.Sample) bool { return s.HasValue() && !s.Flags.Has(metric.Void) }

// Exemplars returns those in a period, in order and each once.
func (h History) Exemplars(during metric.Period) []exemplar.Exemplar {
	var all []exemplar.Exemplar
	for _, p := range h {
		if p.Bounds().Overlaps(during) {
			all = p.Exemplars(all, during)
		}
	}
	slices.SortStableFunc(all, exemplar.Compare)
	return slices.CompactFunc(all, func(a, b exemplar.Exemplar) bool { return exemplar.Compare(a, b) == 0 })
}

// Bounds holds all samples and exemplars of the series.
func (h History) Bounds() metric.Period {
	all := metric.NoTime()
	for _, p := range h {
		all = all.Union(p.Bounds())
	}
	return all
}

var runs = sync.Pool{New: func() any { return new(metric.Run) }}

// BorrowRun lends working memory until ReturnRun.
func BorrowRun() *metric.Run { return runs.Get().(*metric.Run) }

// ReturnRun takes back what BorrowRun lent.
func ReturnRun(run *metric.Run) { runs.Put(run) }
