package rwexport

import (
	"maps"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// zeros works out the samples of 0 that show a receiver without starts where a life began.
type zeros struct {
	maxAge int64
	// marked holds, by the hash of a series, the time of its latest stale marker or NaN.
	// An entry's Previous leaves those out, but a zero must come after them too.
	marked map[uint64]int64
	// clock is the latest time of any entry, and swept what it was when old marks were last freed.
	clock, swept int64
}

// before returns the zero to send before an entry that is its series' newest.
func (z *zeros) before(s series, e *metric.Entry) (zero metric.Sample, ok bool) {
	z.advance(e.Sample.Time)
	cur := &e.Sample
	if !cur.HasValue() {
		if z.marked == nil {
			z.marked = map[uint64]int64{}
		}
		z.marked[s.Labels().Hash()] = cur.Time
		return zero, false
	}
	// A start that is not after the previous sample is of a life that has begun already.
	if e.Previous != nil && cur.Start <= e.Previous.Time || cur.Start < cur.Time-z.maxAge {
		return zero, false
	}
	if step, _ := starts.ClassifyFirst(starts.PointOf(cur)); step != starts.Birth {
		return zero, false
	}
	if marked, ok := z.marked[s.Labels().Hash()]; ok && cur.Start <= marked && !z.isForgotten(marked) {
		return zero, false
	}
	return metric.Sample{Start: cur.Start, Time: cur.Start, Histogram: emptyLike(cur.Histogram)}, true
}

// isForgotten depends on the log alone, so it makes no difference when marks are freed.
func (z *zeros) isForgotten(marked int64) bool { return z.clock-marked > 2*z.maxAge }

func (z *zeros) advance(time int64) {
	z.clock = max(z.clock, time)
	if z.clock-z.swept > z.maxAge/4 {
		z.swept = z.clock
		maps.DeleteFunc(z.marked, func(_ uint64, marked int64) bool { return z.isForgotten(marked) })
	}
}

// emptyLike returns a histogram of the same layout with no observations, or none for none.
func emptyLike(h metric.Histogram) metric.Histogram {
	if i := h.Int; i != nil {
		return metric.Histogram{Int: &histogram.Histogram{
			CounterResetHint: histogram.CounterReset, Schema: i.Schema, ZeroThreshold: i.ZeroThreshold, CustomValues: i.CustomValues,
		}}
	}
	if f := h.Float; f != nil {
		return metric.Histogram{Float: &histogram.FloatHistogram{
			CounterResetHint: histogram.CounterReset, Schema: f.Schema, ZeroThreshold: f.ZeroThreshold, CustomValues: f.CustomValues,
		}}
	}
	return h
}
