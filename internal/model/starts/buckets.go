package starts

import (
	"slices"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// baseWithoutFalls returns what to subtract from a native histogram whose count went on while some bucket
// fell. The difference has the count's rise, and no bucket below zero. It reports false if the two samples
// are of kinds that cannot be subtracted.
func baseWithoutFalls(prev, s *metric.Sample) (metric.Sample, bool) {
	if prev.Histogram.IsZero() || s.Histogram.IsZero() {
		return metric.Sample{}, false
	}
	current := s.Histogram.AsFloat().Copy()
	current.CounterResetHint = histogram.UnknownCounterReset
	rise, _, _, err := current.Copy().Sub(prev.Histogram.AsFloat())
	if err != nil {
		return metric.Sample{}, false
	}

	// Observations that left one bucket may show up in another, so the buckets that rose share only
	// what the count gained.
	left := rise.Count
	share := func(count *float64) {
		*count = min(max(*count, 0), left)
		left -= *count
	}
	share(&rise.ZeroCount)
	for i := range slices.Backward(rise.NegativeBuckets) {
		share(&rise.NegativeBuckets[i])
	}
	for i := range rise.PositiveBuckets {
		share(&rise.PositiveBuckets[i])
	}

	base, _, _, err := current.Sub(rise)
	if err != nil {
		return metric.Sample{}, false
	}
	base.CounterResetHint = histogram.UnknownCounterReset
	return metric.Sample{Time: prev.Time, Histogram: metric.Histogram{Float: base.Compact(0)}}, true
}

// CanSubtract reports whether a base that comes from outside the store is sound enough to take from a histogram.
// Its counts need not add up, as those of baseWithoutFalls do not.
func CanSubtract(base, h metric.Histogram) bool {
	shape := base.AsFloat().Copy()
	clear(shape.PositiveBuckets)
	clear(shape.NegativeBuckets)
	shape.Count, shape.ZeroCount = 0, 0
	return metric.Histogram{Float: shape}.Validate() == nil && shape.UsesCustomBuckets() == h.AsFloat().UsesCustomBuckets()
}
