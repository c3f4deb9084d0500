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

// Hints is the set of reset hints among the terms of a sum.
type Hints uint8

// With returns the set with one more.
func (h Hints) With(hint histogram.CounterResetHint) Hints { return h | 1<<hint }

func (h Hints) has(hint histogram.CounterResetHint) bool { return h&(1<<hint) != 0 }

// Collide reports whether one term was a reset and another was not, of which Prometheus warns.
func (h Hints) Collide() bool {
	return h.has(histogram.CounterReset) && h.has(histogram.NotCounterReset)
}

// OfSum is the hint that the library's arithmetic gives to the sum.
func (h Hints) OfSum() histogram.CounterResetHint {
	switch {
	case h.has(histogram.GaugeType):
		return histogram.GaugeType
	case h == 1<<histogram.CounterReset:
		return histogram.CounterReset
	case h == 1<<histogram.NotCounterReset:
		return histogram.NotCounterReset
	default:
		return histogram.UnknownCounterReset
	}
}
