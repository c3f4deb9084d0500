package metric

import (
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
)

// WholeCounts is the reverse of ToFloat, for a histogram whose counts are whole.
// The result shares its spans and custom bounds.
func WholeCounts(h *histogram.FloatHistogram) *histogram.Histogram {
	return &histogram.Histogram{
		CounterResetHint: h.CounterResetHint, Schema: h.Schema, CustomValues: h.CustomValues,
		ZeroThreshold: h.ZeroThreshold, ZeroCount: uint64(h.ZeroCount), Count: uint64(h.Count), Sum: h.Sum,
		PositiveSpans: h.PositiveSpans, PositiveBuckets: differences(h.PositiveBuckets),
		NegativeSpans: h.NegativeSpans, NegativeBuckets: differences(h.NegativeBuckets),
	}
}

func differences(counts []float64) (deltas []int64) {
	deltas = slices.Grow(deltas, len(counts))
	var previous int64
	for _, count := range counts {
		deltas, previous = append(deltas, int64(count)-previous), int64(count)
	}
	return deltas
}
