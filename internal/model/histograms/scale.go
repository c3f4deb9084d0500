package histograms

import (
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// scale is what gives a bucket's index its bounds.
type scale struct {
	schema        int32
	zeroThreshold float64
	bounds        []float64
}

func scaleOf(h metric.Histogram) scale {
	if h.Int != nil {
		return scale{h.Int.Schema, h.Int.ZeroThreshold, h.Int.CustomValues}
	}
	return scale{h.Float.Schema, h.Float.ZeroThreshold, h.Float.CustomValues}
}

func (s *scale) equal(o *scale) bool {
	return s.schema == o.schema && s.zeroThreshold == o.zeroThreshold && same(s.bounds, o.bounds)
}

// same is slices.Equal, and quicker for the slices that the histograms of a series share.
func same[T comparable](a, b []T) bool {
	return len(a) == len(b) && (len(a) == 0 || &a[0] == &b[0] || slices.Equal(a, b))
}

// commonWith returns the scale of a sum. It reports false if custom buckets differ.
func (s *scale) commonWith(o *scale) (scale, bool) {
	if histogram.IsExponentialSchema(s.schema) && histogram.IsExponentialSchema(o.schema) {
		return scale{schema: min(s.schema, o.schema), zeroThreshold: max(s.zeroThreshold, o.zeroThreshold)}, true
	}
	return *s, histogram.IsCustomBucketsSchema(s.schema) && s.equal(o)
}

// clears reports whether some buckets surely all end above the zero bucket. The library's arithmetic
// passes over those that do not.
func (s *scale) clears(e extent) bool {
	if e.width() == 0 || histogram.IsCustomBucketsSchema(s.schema) {
		return true
	}
	if !histogram.IsExponentialSchema(s.schema) || !(s.zeroThreshold <= math.MaxFloat64) {
		return false
	}
	// The first bucket ends at 2 to this power.
	power := float64(e.first<<4) / float64(int64(1)<<(s.schema+4))
	const lowestNormalPower, rounding = -1022, 1e-9
	_, abovePower := math.Frexp(s.zeroThreshold)
	return power > lowestNormalPower && (s.zeroThreshold == 0 || power > float64(abovePower) || power > math.Log2(s.zeroThreshold)+rounding)
}

func (s *scale) clearsSpans(spans []histogram.Span) bool {
	return len(spans) == 0 || s.clears(extent{int64(spans[0].Offset), int64(spans[0].Offset) + 1})
}

// SameScale reports whether two histograms have the same schema, zero threshold and custom bounds.
func SameScale(a, b metric.Histogram) bool {
	if x, y := a.Int, b.Int; x != nil && y != nil {
		// This is asked of every sample, and copying the scales would take most of the time.
		return x.Schema == y.Schema && x.ZeroThreshold == y.ZeroThreshold && same(x.CustomValues, y.CustomValues)
	}
	first, second := scaleOf(a), scaleOf(b)
	return first.equal(&second)
}

func spansOf(h metric.Histogram) (positive, negative []histogram.Span) {
	if h.Int != nil {
		return h.Int.PositiveSpans, h.Int.NegativeSpans
	}
	return h.Float.PositiveSpans, h.Float.NegativeSpans
}
