package histograms

import (
	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// Hint returns the reset hint of h, which is "unknown" for no histogram.
func Hint(h metric.Histogram) histogram.CounterResetHint {
	switch {
	case h.Int != nil:
		return h.Int.CounterResetHint
	case h.Float != nil:
		return h.Float.CounterResetHint
	default:
		return histogram.UnknownCounterReset
	}
}

// IsGauge reports whether h is marked as a gauge histogram, whose counts may fall.
func IsGauge(h metric.Histogram) bool { return Hint(h) == histogram.GaugeType }

// WithHint returns h with another reset hint. The result shares its buckets with h.
func WithHint(h metric.Histogram, hint histogram.CounterResetHint) metric.Histogram {
	if h.Int != nil {
		h.Int = new(*h.Int)
		h.Int.CounterResetHint = hint
	} else if h.Float != nil {
		h.Float = new(*h.Float)
		h.Float.CounterResetHint = hint
	}
	return h
}
