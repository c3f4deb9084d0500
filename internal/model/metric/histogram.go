package metric

import (
	"errors"
	"math"

	"github.com/prometheus/prometheus/model/histogram"
)

// Histogram is a native histogram with whole or with fractional counts. At most one field is
// set, and the zero value is no histogram. What it points to is never changed once it is shared.
type Histogram struct {
	Int   *histogram.Histogram
	Float *histogram.FloatHistogram
}

// IsZero reports whether there is no histogram.
func (h Histogram) IsZero() bool { return h.Int == nil && h.Float == nil }

// AsFloat returns the histogram with float counts. The result may be shared: copy it to change it.
func (h Histogram) AsFloat() *histogram.FloatHistogram {
	if h.Int != nil {
		return h.Int.ToFloat(nil)
	}
	return h.Float
}

// CopyAsFloat overwrites dst with the histogram, using its memory again.
func (h Histogram) CopyAsFloat(dst *histogram.FloatHistogram) *histogram.FloatHistogram {
	if h.Int != nil {
		return h.Int.ToFloat(dst)
	}
	h.Float.CopyTo(dst)
	return dst
}

// Count is the number of observations.
func (h Histogram) Count() float64 {
	if h.Int != nil {
		return float64(h.Int.Count)
	}
	return h.Float.Count
}

// Schema says how wide the buckets are, or that they are custom.
func (h Histogram) Schema() int32 {
	if h.Int != nil {
		return h.Int.Schema
	}
	return h.Float.Schema
}

// Sum is the sum of the observations.
func (h Histogram) Sum() float64 {
	if h.Int != nil {
		return h.Int.Sum
	}
	return h.Float.Sum
}

// Validate reports why the histogram is malformed.
func (h Histogram) Validate() error {
	// Prometheus lets this pass, but its Add and Sub would never finish.
	if h.Int != nil && math.IsNaN(h.Int.ZeroThreshold) || h.Float != nil && math.IsNaN(h.Float.ZeroThreshold) {
		return errors.New("the zero threshold is not a number")
	}
	if h.Int != nil {
		return h.Int.Validate()
	}
	return h.Float.Validate()
}

// Equal reports whether both hold the same buckets, counts and sum, or both are zero.
func (h Histogram) Equal(o Histogram) bool {
	switch {
	case h.IsZero() || o.IsZero():
		return h.IsZero() == o.IsZero()
	case h.Int != nil && o.Int != nil:
		return h.Int.Equals(o.Int)
	default:
		return h.AsFloat().Equals(o.AsFloat())
	}
}

// Buckets is the number of buckets that are stored, which is 0 for no histogram.
func (h Histogram) Buckets() int {
	switch {
	case h.Int != nil:
		return len(h.Int.PositiveBuckets) + len(h.Int.NegativeBuckets)
	case h.Float != nil:
		return len(h.Float.PositiveBuckets) + len(h.Float.NegativeBuckets)
	default:
		return 0
	}
}

// CustomBounds is the upper bounds of a histogram with custom buckets, without +Inf.
func (h Histogram) CustomBounds() []float64 {
	if h.Int != nil {
		return h.Int.CustomValues
	}
	return h.Float.CustomValues
}
