package savedstate

import (
	"math"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// maxLabelText is the longest name or value that Prometheus's labels can hold.
const maxLabelText = 1<<24 - 1

// Labels is a list of names and values.
func (c *Codec) Labels(ls *labels.Labels) {
	if !c.reading {
		c.length(ls.Len())
		ls.Range(func(l labels.Label) { c.label(&l) })
		return
	}
	var pairs []labels.Label
	List(c, &pairs, c.label)
	if c.err == nil {
		*ls = labels.New(pairs...)
	}
}

func (c *Codec) label(l *labels.Label) {
	c.Text(&l.Name)
	c.Text(&l.Value)
	c.Require(max(len(l.Name), len(l.Value)) <= maxLabelText, "a label is too long")
}

// Histogram is a native histogram with whole counts, one with float counts, or neither.
func (c *Codec) Histogram(h *metric.Histogram) {
	whole, float := h.Int != nil, h.Float != nil
	c.Flags(&whole, &float)
	c.Require(!whole || !float, "a histogram has two forms")
	if whole {
		Pointer(c, &h.Int, c.wholeHistogram)
	} else if float {
		Pointer(c, &h.Float, c.FloatHistogram)
	}
}

func (c *Codec) wholeHistogram(h *histogram.Histogram) {
	c.histogramHead(&h.CounterResetHint, &h.Schema, &h.ZeroThreshold, &h.CustomValues, &h.Sum)
	c.Uint(&h.Count)
	c.Uint(&h.ZeroCount)
	buckets(c, &h.PositiveSpans, &h.PositiveBuckets, c.Int)
	buckets(c, &h.NegativeSpans, &h.NegativeBuckets, c.Int)
}

// FloatHistogram is a native histogram whose counts may be anything, even negative.
func (c *Codec) FloatHistogram(h *histogram.FloatHistogram) {
	c.histogramHead(&h.CounterResetHint, &h.Schema, &h.ZeroThreshold, &h.CustomValues, &h.Sum)
	c.Float(&h.Count)
	c.Float(&h.ZeroCount)
	buckets(c, &h.PositiveSpans, &h.PositiveBuckets, c.Float)
	buckets(c, &h.NegativeSpans, &h.NegativeBuckets, c.Float)
}

func (c *Codec) histogramHead(hint *histogram.CounterResetHint, schema *int32, zeroThreshold *float64, bounds *[]float64, sum *float64) {
	Number(c, hint)
	Number(c, schema)
	c.Require(histogram.IsValidSchema(*schema), "a histogram has an unknown schema")
	c.Float(zeroThreshold)
	c.Require(!math.IsNaN(*zeroThreshold), "a histogram's zero threshold is not a number")
	List(c, bounds, c.Float)
	c.Float(sum)
}

// buckets is the spans and the counts of one sign.
func buckets[T any](c *Codec, spans *[]histogram.Span, counts *[]T, count func(*T)) {
	var covered int64
	List(c, spans, func(s *histogram.Span) {
		Number(c, &s.Offset)
		Number(c, &s.Length)
		covered += int64(s.Length)
	})
	List(c, counts, count)
	c.Require(covered == int64(len(*counts)), "the spans of a histogram do not match its buckets")
}
