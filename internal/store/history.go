package store

import (
	"cmp"
	"math"
	"slices"
	"sync"

	"github.com/prometheus/prometheus/model/exemplar"

	"github.com/onset-metrics/onset/internal/model/metric"
)

var allTime = period{math.MinInt64, math.MaxInt64}

// part is what one layer holds of a series.
type part interface {
	// bounds holds all of its samples and exemplars, and costs nothing.
	bounds() period
	// overlaps reports whether it may have samples in a period.
	overlaps(during period) bool
	// reach returns a time from which to read to find its last samples before t, if it has any.
	reach(t int64) (int64, bool)
	// lay lays its samples in a period over those in dst.
	lay(dst *metric.Run, during period)
	exemplars(dst []exemplar.Exemplar, during period) []exemplar.Exemplar
}

// history is the parts of one series, in the order of layers.
type history []part

// read fills dst with the samples in a period as they are stored, void ones included.
func (h history) read(dst *metric.Run, during period) {
	dst.Reset()
	for _, p := range h {
		if p.bounds().overlaps(during) {
			p.lay(dst, during)
		}
	}
}

// backward yields the samples before t as they are stored, from the newest back.
func (h history) backward(t int64, yield func(*metric.Sample) bool) {
	run := runs.Get().(*metric.Run)
	defer runs.Put(run)
	for t > math.MinInt64 {
		from, found := int64(math.MinInt64), false
		for _, p := range slices.Backward(h) {
			if !p.bounds().overlaps(period{from, t - 1}) {
				continue
			}
			if reach, ok := p.reach(t); ok {
				from, found = max(from, reach), true
			}
		}
		if !found {
			return
		}
		h.read(run, period{from, t - 1})
		var s metric.Sample
		for i := run.Len() - 1; i >= 0; i-- {
			if s = run.At(i); !yield(&s) {
				return
			}
		}
		t = from
	}
}

// before returns the last sample with a value before t.
func (h history) before(t int64) (previous metric.Sample, ok bool) {
	h.backward(t, func(s *metric.Sample) bool {
		if ok = counts(s); ok {
			previous = *s
		}
		return !ok
	})
	return previous, ok
}

// after returns the first sample with a value after t. The series has none after newest.
func (h history) after(t, newest int64) (metric.Sample, bool) {
	run := runs.Get().(*metric.Run)
	defer runs.Put(run)
	for width := int64(timelineMargin); t < newest; t, width = t+width, 2*width {
		if !h.overlaps(period{t + 1, t + width}) {
			t = h.emptyUntil(t, newest)
		}
		h.read(run, period{t + 1, t + width})
		for i := range run.Len() {
			if s := run.At(i); counts(&s) {
				return s, true
			}
		}
	}
	return metric.Sample{}, false
}

// emptyUntil finds, without decoding, about where a gap after t ends, up to a limit.
func (h history) emptyUntil(t, limit int64) int64 {
	for limit-t > timelineMargin/2 {
		if middle := t + (limit-t)/2; h.overlaps(period{t + 1, middle}) {
			limit = middle
		} else {
			t = middle
		}
	}
	return t
}

func (h history) overlaps(during period) bool {
	return slices.ContainsFunc(h, func(p part) bool { return p.bounds().overlaps(during) && p.overlaps(during) })
}

// counts reports whether a stored sample can be the previous one of another.
func counts(s *metric.Sample) bool { return s.HasValue() && !s.Flags.Has(metric.Void) }

// exemplars returns those in a period, in order and each once.
func (h history) exemplars(during period) []exemplar.Exemplar {
	var all []exemplar.Exemplar
	for _, p := range h {
		if p.bounds().overlaps(during) {
			all = p.exemplars(all, during)
		}
	}
	slices.SortStableFunc(all, exemplar.Compare)
	return slices.CompactFunc(all, func(a, b exemplar.Exemplar) bool { return exemplar.Compare(a, b) == 0 })
}

func (h history) bounds() period {
	all := period{math.MaxInt64, math.MinInt64}
	for _, p := range h {
		all = all.union(p.bounds())
	}
	return all
}

var runs = sync.Pool{New: func() any { return new(metric.Run) }}

// overlay merges the samples from index upper on into those before. Each half is in order, and of two
// versions of a sample the upper stays.
func overlay(run *metric.Run, upper int) {
	if upper == 0 || upper == run.Len() || run.Times[upper-1] < run.Times[upper] {
		return
	}
	merged := runs.Get().(*metric.Run)
	defer runs.Put(merged)
	merged.Reset()
	first, _ := slices.BinarySearch(run.Times[:upper], run.Times[upper])
	for i, j := first, upper; i < upper || j < run.Len(); {
		order := -1
		if i == upper {
			order = 1
		} else if j < run.Len() {
			order = cmp.Or(cmp.Compare(run.Times[i], run.Times[j]), cmp.Compare(run.FingerprintAt(i), run.FingerprintAt(j)))
		}
		var s metric.Sample
		if order <= 0 {
			s, i = run.At(i), i+1
		}
		if order >= 0 {
			s, j = run.At(j), j+1
		}
		merged.Append(&s)
	}
	run.Truncate(first + merged.Len())
	for i := range merged.Len() {
		s := merged.At(i)
		run.Set(first+i, &s)
	}
}
