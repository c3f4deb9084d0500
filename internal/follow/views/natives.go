package views

import (
	"math"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/config/viewdef"
	"github.com/onset-metrics/onset/internal/model/histograms"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/runningsum"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// observedScale gives buckets 9% apart to the histogram of a gauge, unless the view has a max_scale.
const observedScale = 3

// natives merges native histograms that count, or makes one of the values of gauges.
type natives struct {
	Open slots[*histogram.FloatHistogram]
	// Pending is what was taken back and could not yet be set against anything.
	Pending *histogram.FloatHistogram
	Total   *histogram.FloatHistogram
	// Bounds are those of an output with custom buckets, for an interval without events.
	Bounds []float64
}

func (n *natives) take(a arrival) {
	if a.group.Kind == observedKind {
		n.observe(a)
		return
	}
	if a.group.Kind == customKind && n.Bounds == nil && !a.Sample.Histogram.IsZero() {
		_, n.Bounds = layoutOf(a.Sample.Histogram)
	}
	a.increments(func(end int64, inc starts.Increment, sign float64) {
		h := inc.Histogram
		switch {
		case h == nil || h.UsesCustomBuckets() != (a.group.Kind == customKind):
			// It is a neighbour's, from before or after the series changed its type.
		case h.Count == 0 && h.Sum == 0:
			// An input without events need not make the output coarser.
		default:
			if !isFinite(h.Sum) {
				a.view.account.noteInput(notFinite, a.series, a.now)
				h.Sum = 0
			}
			n.add(end, h.Mul(sign))
		}
	})
}

func (n *natives) add(end int64, h *histogram.FloatHistogram) {
	open := n.Open.at(end)
	*open = runningsum.Accumulate(*open, h)
}

func (n *natives) observe(a arrival) {
	s := &a.Sample
	switch {
	case a.Arrival == metric.Amended || s.IsStale():
	case !isFinite(s.Value):
		a.view.account.noteInput(notFinite, a.series, a.now)
	default:
		scale := int32(observedScale)
		if own := a.view.def.Settings.MaxScale; own != nil {
			scale = *own
		}
		n.add(a.view.endOf(s.Time), observation(s.Value, scale))
	}
}

func (n *natives) cut(c *closing) (model.MetricType, []value) {
	n.Open.drain(c.through, func(h *histogram.FloatHistogram) { n.Pending = runningsum.Accumulate(n.Pending, h) })
	h := n.takeAvailable(c)
	if !c.view.def.IsDelta() {
		before := n.Total
		if before != nil {
			h = runningsum.Accumulate(h, before.Copy())
		}
		n.Total = h
		if before != nil && len(h.CustomValues) < len(before.CustomValues) {
			c.note(boundsDiffer)
		}
	}
	fit(c.view.def, h)
	h.CounterResetHint, n.Bounds = histogram.UnknownCounterReset, h.CustomValues
	return model.MetricTypeHistogram, []value{{kind: c.counting(), histogram: stored(h)}}
}

// takeAvailable returns the buckets of Pending that are not negative, and leaves it the others.
func (n *natives) takeAvailable(c *closing) (available *histogram.FloatHistogram) {
	switch {
	case n.Pending != nil:
		available, n.Pending = runningsum.Available(n.Pending)
		return available
	case c.group.Kind == customKind:
		return &histogram.FloatHistogram{Schema: histogram.CustomBucketsSchema, CustomValues: n.Bounds}
	default:
		return &histogram.FloatHistogram{Schema: histogram.ExponentialSchemaMax}
	}
}

func (n *natives) endLife(*closing) { n.Pending, n.Total = nil, nil }

// fit holds an exponential histogram to the view's limits.
func fit(d *viewdef.Definition, h *histogram.FloatHistogram) {
	if scale := d.Settings.MaxScale; scale != nil {
		histograms.Coarsen(h, *scale)
	}
	h.Compact(0)
	for limit := d.Settings.MaxBuckets; limit > 0 && len(h.PositiveBuckets)+len(h.NegativeBuckets) > limit && h.Schema > histogram.ExponentialSchemaMin; {
		histograms.Coarsen(h, h.Schema-1)
	}
}

// observation is the histogram of one finite value.
func observation(v float64, scale int32) *histogram.FloatHistogram {
	h := &histogram.FloatHistogram{Schema: max(scale, 0), Count: 1, Sum: v}
	// The exponent is kept out of the logarithm, so that powers of two fall exactly on their bound.
	fraction, exponent := math.Frexp(math.Abs(v))
	perDoubling := 1 << h.Schema
	index := int(math.Ceil(math.Log2(fraction)*float64(perDoubling))) + exponent*perDoubling
	spans := []histogram.Span{{Offset: int32(index), Length: 1}}
	switch {
	case v > 0:
		h.PositiveSpans, h.PositiveBuckets = spans, []float64{1}
	case v < 0:
		h.NegativeSpans, h.NegativeBuckets = spans, []float64{1}
	default:
		h.ZeroCount = 1
	}
	histograms.Coarsen(h, scale)
	return h
}

func layoutOf(h metric.Histogram) (schema int32, bounds []float64) {
	if h.Int != nil {
		return h.Int.Schema, h.Int.CustomValues
	}
	return h.Float.Schema, h.Float.CustomValues
}

// stored returns a copy, with whole counts if it can have them: those take less room, and OTLP has no others.
func stored(h *histogram.FloatHistogram) metric.Histogram {
	inexact := func(count float64) bool { return count != math.Trunc(count) || count >= 1<<53 }
	if !inexact(h.Count) && !inexact(h.ZeroCount) &&
		!slices.ContainsFunc(h.PositiveBuckets, inexact) && !slices.ContainsFunc(h.NegativeBuckets, inexact) {
		exact := metric.WholeCounts(h)
		exact.PositiveSpans, exact.NegativeSpans = slices.Clone(h.PositiveSpans), slices.Clone(h.NegativeSpans)
		if exact.Validate() == nil {
			return metric.Histogram{Int: exact}
		}
	}
	return metric.Histogram{Float: h.Copy()}
}
