package starts

import (
	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// Increment is what one sample adds, and the time that this covers.
type Increment struct {
	Step        Step
	Since, Time int64
	Value       float64
	// Histogram is set in place of Value for a native histogram. It is the caller's to change.
	Histogram *histogram.FloatHistogram
}

// IncrementOf returns what a sample with a value adds after the previous one, which may be nil.
func IncrementOf(prev, cur *metric.Sample) Increment {
	inc := Increment{Time: cur.Time}
	if prev == nil {
		inc.Step, inc.Since = ClassifyFirst(PointOf(cur))
	} else {
		inc.Step, inc.Since = Classify(PointOf(prev), PointOf(cur), Fell(prev, cur))
	}
	switch {
	case inc.Step == Nothing:
	case cur.Histogram.IsZero() && prev == nil:
		inc.Value = inc.Step.amount(0, cur.Value, cur.Doubt)
	case cur.Histogram.IsZero():
		inc.Value = inc.Step.amount(prev.Value, cur.Value, cur.Doubt)
	default:
		inc.Histogram = cur.Histogram.AsFloat().Copy()
		var base metric.Histogram
		switch inc.Step {
		case Rise:
			base = prev.Histogram
		case Resumption:
			base = cur.Doubt.BaseHistogram
		}
		if !base.IsZero() {
			// Layouts that cannot be subtracted are a fall, and so no Rise.
			_, _, _, _ = inc.Histogram.Sub(base.AsFloat())
		}
		inc.Histogram.CounterResetHint = histogram.UnknownCounterReset
	}
	return inc
}

// amount is what a float adds by this step.
func (s Step) amount(previous, value float64, doubt *metric.Doubt) float64 {
	switch s {
	case Nothing:
		return 0
	case Rise:
		return value - previous
	case Resumption:
		return value - doubt.Base
	default:
		return value
	}
}

// Changes tells how an entry of the log changes the increments of its series: each call adds one or,
// with withdrawn set, takes back one that an earlier entry added. Added up over the log, they equal
// the increments of what is stored, in whatever order it came.
func Changes(e *metric.Entry, change func(inc Increment, withdrawn bool)) {
	if !e.Sample.HasValue() {
		return
	}
	// Both calls cover the stretch from the previous sample to the next, as it is and as it was.
	span := func(middle *metric.Sample, withdrawn bool) {
		prev := e.Previous
		for _, s := range [...]*metric.Sample{middle, e.Next} {
			if s != nil && !s.Flags.Has(metric.Void) {
				if inc := IncrementOf(prev, s); inc.Step != Nothing {
					change(inc, withdrawn)
				}
				prev = s
			}
		}
	}
	span(&e.Sample, false)
	span(e.Replaced, true)
}
