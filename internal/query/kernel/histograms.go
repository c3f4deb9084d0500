package kernel

import (
	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/histograms"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/query/column"
)

// histogramColumn is what the kernels know of the histograms in a run. The usual ones are used as they were
// stored. Only those that Prometheus's code needs are converted to float counts.
type histogramColumn struct {
	// arena holds the histograms that are read from the store, until the next read.
	arena metric.HistogramArena
	// storedHints is empty, or has the hint that the store's iterator would give to each histogram in turn.
	storedHints []histogram.CounterResetHint

	run         *metric.Run
	skipBuckets bool
	// hints take the place of the histograms' own.
	hints []histogram.CounterResetHint
	// weights holds the weight of all samples before each index.
	weights []int
	// mostWeight is that of the largest run so far.
	mostWeight int
	// converted has the results of at, most of which lie in copies.
	converted []*histogram.FloatHistogram
	copies    []histogram.FloatHistogram

	// fell is filled only for exact functions.
	fell []bool
	// typeChanges are floats after histograms and the reverse.
	typeChanges marks
	// schemeChanges are custom buckets after exponential ones and the reverse.
	schemeChanges marks
	// scaleChanges are all of those, and changes of schema, zero threshold or custom bounds.
	scaleChanges marks
	// gauges are gauge histograms, except for deltas in an exact function.
	gauges marks
}

// reset lets go of the histograms of a run that is now empty.
func (c *histogramColumn) reset() {
	c.arena.Reset()
	clear(c.converted)
	c.storedHints, c.converted = c.storedHints[:0], c.converted[:0]
}

func (c *histogramColumn) bytes() int {
	// A histogram is held as it was stored, and perhaps with float counts.
	const weightBytes = 16
	return 2 * weightBytes * c.mostWeight
}

// findStoredHints gives hints to the samples of a run from the store, from some index on.
func (c *histogramColumn) findStoredHints(run *metric.Run, first int, skipBuckets bool) {
	var last metric.Histogram
	for i := first; i < run.Len(); i++ {
		h := run.Histograms[i]
		if h.IsZero() {
			continue
		}
		var previous metric.Histogram
		if i > 0 {
			previous = run.Histograms[i-1]
		}
		hint := starts.ResetHint(previous, h)
		if skipBuckets && hint == histogram.UnknownCounterReset && !last.IsZero() {
			// Prometheus settles this before it drops the buckets.
			hint = histogram.NotCounterReset
			if detectReset(last, h) {
				hint = histogram.CounterReset
			}
		}
		c.storedHints, last = append(c.storedHints, hint), h
	}
}

// detectReset is the library's DetectReset for a histogram whose hint says nothing.
func detectReset(previous, h metric.Histogram) bool {
	if h.Count() < previous.Count() {
		return true
	}
	return !histograms.Grew(previous, h) && histograms.WithHint(h, histogram.UnknownCounterReset).AsFloat().DetectReset(previous.AsFloat())
}

func (c *histogramColumn) fill(run *metric.Run, call *Call) {
	c.run, c.skipBuckets = run, call.SkipBuckets
	c.converted, c.copies = zeroed(c.converted, run.Len()), sized(c.copies, run.Len())
	c.hints = sized(c.hints, run.Len())
	stored := c.storedHints
	for i, h := range run.Histograms {
		c.hints[i] = histograms.Hint(h)
		if len(stored) > 0 && !h.IsZero() {
			c.hints[i], stored = stored[0], stored[1:]
		}
	}
	if call.Exact {
		c.findFalls()
	}
	c.findChanges(call.Exact)

	c.weights = sized(c.weights, run.Len()+1)
	c.weights[0] = 0
	for i, h := range run.Histograms {
		c.weights[i+1] = c.weights[i] + c.weightOf(h)
	}
	c.mostWeight = max(c.mostWeight, c.weights[run.Len()])
}

// findFalls also records in each hint whether the histogram fell, so that Prometheus's functions neither trust
// the sender's word nor compare the buckets again in every window.
func (c *histogramColumn) findFalls() {
	run := c.run
	c.fell = zeroed(c.fell, run.Len())
	var previous, current metric.Sample
	for i := 1; i < run.Len(); i++ {
		previous.Value, previous.Histogram = run.Values[i-1], run.Histograms[i-1]
		current.Value, current.Histogram = run.Values[i], run.Histograms[i]
		c.fell[i] = !run.Flags[i].Has(metric.Delta) && starts.Fell(&previous, &current)
		switch {
		case c.hints[i] == histogram.GaugeType:
		case !c.fell[i]:
			c.hints[i] = histogram.NotCounterReset
		case c.skipBuckets:
			c.hints[i] = histogram.CounterReset
		default:
			c.hints[i] = histogram.UnknownCounterReset
		}
	}
}

func (c *histogramColumn) findChanges(isExact bool) {
	for _, m := range []*marks{&c.typeChanges, &c.schemeChanges, &c.scaleChanges, &c.gauges} {
		m.reset()
	}
	all := c.run.Histograms
	for i, h := range all {
		if c.hints[i] == histogram.GaugeType && (!isExact || !c.run.Flags[i].Has(metric.Delta)) {
			c.gauges.add(i)
		}
		switch {
		case i == 0:
		case h.IsZero() != all[i-1].IsZero():
			c.typeChanges.add(i)
			c.scaleChanges.add(i)
		case !h.IsZero() && !histograms.SameScale(h, all[i-1]):
			c.scaleChanges.add(i)
			if histogram.IsCustomBucketsSchema(h.Schema()) != histogram.IsCustomBucketsSchema(all[i-1].Schema()) {
				c.schemeChanges.add(i)
			}
		}
	}
}

// weightOf is the weight that a sample has with float counts.
func (c *histogramColumn) weightOf(h metric.Histogram) int {
	switch {
	case h.IsZero():
		return 1
	case c.skipBuckets:
		return column.Weight(&noBuckets)
	case h.Int == nil:
		return column.Weight(h.Float)
	default:
		const itemBytes = 8
		items := h.Buckets() + len(h.Int.PositiveSpans) + len(h.Int.NegativeSpans) + len(h.Int.CustomValues)
		return column.WeightOfSize(noBuckets.Size() + itemBytes*items)
	}
}

var noBuckets histogram.FloatHistogram

func (c *histogramColumn) weigh(from, to int) int { return c.weights[to] - c.weights[from] }

// has reports whether sample i is a histogram.
func (c *histogramColumn) has(i int) bool { return !c.run.Histograms[i].IsZero() }

// isOfOneScale reports whether some samples are all histograms whose buckets go together as they are.
func (c *histogramColumn) isOfOneScale(from, to int) bool {
	return c.has(from) && !c.scaleChanges.any(from+1, to)
}

// at returns histogram i as Prometheus's functions would get it. It must not be changed, or outlive the run.
func (c *histogramColumn) at(i int) *histogram.FloatHistogram {
	if c.converted[i] == nil {
		h := c.run.Histograms[i].Float
		if h == nil || h.CounterResetHint != c.hints[i] || c.skipBuckets {
			h = c.copyTo(&c.copies[i], i)
		}
		c.converted[i] = h
	}
	return c.converted[i]
}

// copyTo overwrites dst with what at returns.
func (c *histogramColumn) copyTo(dst *histogram.FloatHistogram, i int) *histogram.FloatHistogram {
	if c.skipBuckets {
		withoutBuckets(dst, c.run.Histograms[i])
	} else {
		c.run.Histograms[i].CopyAsFloat(dst)
	}
	dst.CounterResetHint = c.hints[i]
	return dst
}

// withoutBuckets overwrites dst with the schema, count and sum of a histogram.
func withoutBuckets(dst *histogram.FloatHistogram, h metric.Histogram) *histogram.FloatHistogram {
	dst.Schema, dst.Count, dst.Sum = h.Schema(), h.Count(), h.Sum()
	dst.ZeroThreshold, dst.ZeroCount, dst.CustomValues = 0, 0, nil
	dst.PositiveSpans, dst.PositiveBuckets = dst.PositiveSpans[:0], dst.PositiveBuckets[:0]
	dst.NegativeSpans, dst.NegativeBuckets = dst.NegativeSpans[:0], dst.NegativeBuckets[:0]
	return dst
}

// difference overwrites dst with one histogram less an earlier one, and reports false if that is not simple.
func (c *histogramColumn) difference(dst *histogram.FloatHistogram, later, earlier int) bool {
	a, b := c.run.Histograms[later], c.run.Histograms[earlier]
	if !c.skipBuckets {
		return histograms.Difference(dst, a, b)
	}
	withoutBuckets(dst, a)
	dst.Count, dst.Sum = dst.Count-b.Count(), dst.Sum-b.Sum()
	return a.Schema() == b.Schema()
}

// detectsReset is the library's DetectReset for sample i, if that and the one before are histograms.
func (c *histogramColumn) detectsReset(i int) bool {
	switch {
	case c.hints[i] == histogram.NotCounterReset || !c.has(i) || !c.has(i-1):
		return false
	case c.skipBuckets || c.hints[i] == histogram.CounterReset:
		return c.at(i).DetectReset(c.at(i - 1))
	default:
		return detectReset(c.run.Histograms[i-1], c.run.Histograms[i])
	}
}
