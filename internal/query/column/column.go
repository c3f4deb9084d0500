// Package column holds what the operators of a query hand to each other: one series' values at evenly spaced times.
package column

import (
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/value"
)

// None stands at a step that has no value. It is Prometheus's stale marker, which no selector passes on and
// no arithmetic produces.
var None = math.Float64frombits(value.StaleNaN)

// Has reports whether v is a value, and not None.
func Has(v float64) bool { return math.Float64bits(v) != value.StaleNaN }

// Column is one series on a Grid. It covers only the steps from First up to End, so a series that lives for a
// part of the query costs only that part. The zero value is empty.
type Column struct {
	First  int
	Values []float64
	// Histograms is empty, or as long as Values. Where it has a histogram, the value is 0. Columns share
	// histograms, so none may be changed.
	Histograms []*histogram.FloatHistogram
}

// End is the step after the last that the column covers.
func (c *Column) End() int { return c.First + len(c.Values) }

// Reset empties the column and keeps its memory.
func (c *Column) Reset() {
	clear(c.Histograms)
	c.First, c.Values, c.Histograms = 0, c.Values[:0], c.Histograms[:0]
}

// Resize makes the column cover the steps from first up to end, with values that the caller must overwrite.
func (c *Column) Resize(first, end int) {
	c.Reset()
	if first < end {
		c.First, c.Values = first, slices.Grow(c.Values, end-first)[:end-first]
	}
}

// Fill makes the column cover the steps from first up to end, all with one value.
func (c *Column) Fill(first, end int, v float64) {
	c.Resize(first, end)
	fill(c.Values, v)
}

// Cover widens the column to include the steps from first up to end. The new steps have no value.
func (c *Column) Cover(first, end int) {
	if first >= end {
		return
	}
	if len(c.Values) == 0 {
		c.Fill(first, end, None)
		return
	}
	before, after := max(c.First-first, 0), max(end-c.End(), 0)
	c.First -= before
	c.Values = Pad(c.Values, before, after, None)
	if len(c.Histograms) > 0 {
		c.Histograms = Pad(c.Histograms, before, after, nil)
	}
}

// Pad adds copies of an element at both ends of a slice.
func Pad[T any](s []T, before, after int, element T) []T {
	n := len(s)
	s = slices.Grow(s, before+after)[:before+n+after]
	if before > 0 {
		copy(s[before:], s[:n])
		fill(s[:before], element)
	}
	fill(s[before+n:], element)
	return s
}

func fill[T any](s []T, element T) {
	for i := range s {
		s[i] = element
	}
}

// At returns the value at any step.
func (c *Column) At(step int) float64 {
	if i := step - c.First; uint(i) < uint(len(c.Values)) {
		return c.Values[i]
	}
	return None
}

// HistogramAt returns the histogram at any step, or nil.
func (c *Column) HistogramAt(step int) *histogram.FloatHistogram {
	if i := step - c.First; uint(i) < uint(len(c.Histograms)) {
		return c.Histograms[i]
	}
	return nil
}

// Set puts a histogram at a step that the column covers or, if that is nil, a float or None.
func (c *Column) Set(step int, v float64, h *histogram.FloatHistogram) {
	i := step - c.First
	if h != nil {
		v = 0
		if len(c.Histograms) == 0 {
			c.Histograms = Pad(c.Histograms, 0, len(c.Values), nil)
		}
	}
	c.Values[i] = v
	if len(c.Histograms) > 0 {
		c.Histograms[i] = h
	}
}

// DropHistograms leaves only the floats, and reports whether there was a histogram.
func (c *Column) DropHistograms() (dropped bool) {
	for i, h := range c.Histograms {
		if h != nil {
			c.Values[i], c.Histograms[i], dropped = None, nil, true
		}
	}
	c.Histograms = c.Histograms[:0]
	return dropped
}

// CopyFrom makes the column equal to another.
func (c *Column) CopyFrom(other *Column) {
	c.Reset()
	c.First, c.Values = other.First, append(c.Values, other.Values...)
	c.Histograms = append(c.Histograms, other.Histograms...)
}

// Trimmed returns the column without the steps at either end that have no value. It shares the memory.
func (c *Column) Trimmed() Column {
	from, to := 0, len(c.Values)
	for from < to && !Has(c.Values[from]) {
		from++
	}
	for from < to && !Has(c.Values[to-1]) {
		to--
	}
	trimmed := Column{First: c.First + from, Values: c.Values[from:to]}
	if len(c.Histograms) > 0 {
		trimmed.Histograms = c.Histograms[from:to]
	}
	return trimmed
}

// Samples is what the column counts for towards --query.max-samples.
func (c *Column) Samples() (n int) {
	for _, v := range c.Values {
		if Has(v) {
			n++
		}
	}
	for _, h := range c.Histograms {
		n += Weight(h) - 1
	}
	return n
}

// Bytes is about how much memory the values take.
func (c *Column) Bytes() int64 {
	bytes := 8 * (len(c.Values) + len(c.Histograms))
	for _, h := range c.Histograms {
		if h != nil {
			bytes += h.Size()
		}
	}
	return int64(bytes)
}

// Weight is the size of a histogram with its time, in units of one float sample, or 1 for nil.
func Weight(h *histogram.FloatHistogram) int {
	if h == nil {
		return 1
	}
	return WeightOfSize(h.Size())
}

// WeightOfSize is the Weight of a histogram of so many bytes.
func WeightOfSize(bytes int) int {
	const timeBytes, sampleBytes = 8, 16
	return (bytes + timeBytes) / sampleBytes
}
