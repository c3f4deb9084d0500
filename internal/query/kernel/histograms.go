package kernel

import (
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/model/histograms"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/query/column"
)

// histogramColumn holds the histograms of a run with float counts.
type histogramColumn struct {
	// values is nil where the sample is a float.
	values []*histogram.FloatHistogram
	// weights holds the weight of all samples before each index.
	weights []int

	// The rest is filled only for exact functions.

	copies []histogram.FloatHistogram
	fell   []bool
	// typeChanges are floats after histograms and the reverse.
	typeChanges marks
	// schemeChanges are custom buckets after exponential ones and the reverse.
	schemeChanges marks
	// gauges are gauge histograms that are not deltas.
	gauges marks
}

func (c *histogramColumn) fill(run *metric.Run, call *Call) {
	c.values, c.weights = zeroed(c.values, run.Len()), sized(c.weights, run.Len()+1)
	if call.Exact {
		c.copyFrom(run)
		c.compare(run)
		c.setHints(call.SkipBuckets)
	} else {
		for i, h := range run.Histograms {
			c.values[i] = h.AsFloat()
		}
	}
	c.weights[0] = 0
	for i, h := range c.values {
		c.weights[i+1] = c.weights[i] + column.Weight(h)
	}
}

func (c *histogramColumn) weigh(from, to int) int { return c.weights[to] - c.weights[from] }

// copyFrom takes copies, as the run's histograms are shared and their hints are about to change.
func (c *histogramColumn) copyFrom(run *metric.Run) {
	c.copies = sized(c.copies, run.Len())
	for i, h := range run.Histograms {
		switch {
		case h.Int != nil:
			c.values[i] = h.Int.ToFloat(&c.copies[i])
		case h.Float != nil:
			c.values[i] = &c.copies[i]
			h.Float.CopyTo(c.values[i])
		}
	}
}

// compare compares each sample with the one before.
func (c *histogramColumn) compare(run *metric.Run) {
	c.fell = zeroed(c.fell, run.Len())
	c.typeChanges.reset()
	c.schemeChanges.reset()
	c.gauges.reset()
	var previous metric.Sample
	for i, h := range c.values {
		if h != nil && h.CounterResetHint == histogram.GaugeType && !run.Flags[i].Has(metric.Delta) {
			c.gauges.add(i)
		}
		current := metric.Sample{Value: run.Values[i], Histogram: metric.Histogram{Float: h}}
		if i > 0 {
			c.fell[i] = !run.Flags[i].Has(metric.Delta) && starts.Fell(&previous, &current)
			if before := c.values[i-1]; (h == nil) != (before == nil) {
				c.typeChanges.add(i)
			} else if h != nil && h.UsesCustomBuckets() != before.UsesCustomBuckets() {
				c.schemeChanges.add(i)
			}
		}
		previous = current
	}
}

// setHints records in each histogram whether it fell, so that Prometheus's functions neither trust
// the sender's word nor compare the buckets again in every window.
func (c *histogramColumn) setHints(skipBuckets bool) {
	for i, h := range c.values {
		if h == nil {
			continue
		}
		switch {
		case i == 0 || h.CounterResetHint == histogram.GaugeType:
		case !c.fell[i]:
			h.CounterResetHint = histogram.NotCounterReset
		case skipBuckets:
			h.CounterResetHint = histogram.CounterReset
		default:
			h.CounterResetHint = histogram.UnknownCounterReset
		}
		if skipBuckets {
			withoutBuckets(h).CopyTo(h)
		}
	}
}

func withoutBuckets(h *histogram.FloatHistogram) *histogram.FloatHistogram {
	return &histogram.FloatHistogram{CounterResetHint: h.CounterResetHint, Schema: h.Schema, Count: h.Count, Sum: h.Sum}
}

// histogramSum adds up windows of histogram increments. Nil stands for no events.
type histogramSum struct {
	slide
	stored  []*histogram.FloatHistogram
	running *histogram.FloatHistogram
}

// over returns a new histogram with the increments from sample from up to, but not including, to.
func (s *histogramSum) over(e *Evaluator, from, to int) *histogram.FloatHistogram {
	if s.move(from) {
		s.stored, s.running = s.stored[:0], nil
		var tail *histogram.FloatHistogram
		for i := s.pivot - 1; i >= from; i-- {
			tail = e.add(e.add(nil, tail), e.histogramIncrement(i))
			s.stored = append(s.stored, tail)
		}
	}
	for ; s.end < to; s.end++ {
		s.running = e.add(s.running, e.histogramIncrement(s.end))
	}
	total := e.add(nil, s.running)
	if from < s.pivot {
		total = e.add(total, s.stored[s.pivot-1-from])
	}
	return total
}

// histogramIncrement returns what sample i adds. The result must not be changed.
func (e *Evaluator) histogramIncrement(i int) *histogram.FloatHistogram {
	values := e.histograms.values
	n, isBreak := slices.BinarySearch(e.increments.breaks.indices, i)
	switch {
	case !isBreak:
		return e.subtract(values[i], values[i-1])
	case e.increments.steps[n] == starts.Nothing:
		return nil
	case e.increments.steps[n] == starts.Resumption:
		base := e.run.Doubts[i].BaseHistogram.AsFloat()
		if e.call.SkipBuckets {
			base = withoutBuckets(base)
		}
		return e.subtract(values[i], base)
	default:
		return values[i]
	}
}

// add returns the sum of two histograms, in the memory of the first. Either may be nil.
func (e *Evaluator) add(total, term *histogram.FloatHistogram) *histogram.FloatHistogram {
	switch {
	case term == nil:
		return total
	case total == nil:
		return term.Copy()
	}
	reconciled, err := histograms.Add(total, term)
	e.checkArithmetic(annotations.HistogramAdd, reconciled, err)
	return total
}

// subtract returns a new histogram with the rise from earlier to later.
func (e *Evaluator) subtract(later, earlier *histogram.FloatHistogram) *histogram.FloatHistogram {
	difference, _, reconciled, err := later.Copy().Sub(earlier)
	e.checkArithmetic(annotations.HistogramSub, reconciled, err)
	return difference
}

func (e *Evaluator) checkArithmetic(operation annotations.HistogramOperation, reconciled bool, err error) {
	if err != nil {
		panic(err)
	}
	if reconciled {
		e.Annotations.Add(annotations.NewMismatchedCustomBucketsHistogramsInfo(e.call.Position, operation))
	}
}
