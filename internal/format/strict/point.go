package strict

import (
	"math"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/format/exposition"
)

// point is a histogram or a summary. What it lacks is nil.
type point struct {
	kind       model.MetricType
	line       int
	count, sum *float64
	parts      []part
	// native has no count or sum of its own.
	native *histogram.FloatHistogram
}

// part is a classic bucket or a quantile.
type part struct {
	line         int
	bound, value float64
}

const missingInfinity = "the histogram has no +Inf bucket"

// countFault says what is wrong with a number of observations, if anything is.
func (c *checker) countFault(kind model.MetricType, n float64) string {
	first := c.format == exposition.OpenMetrics1
	summary := kind == model.MetricTypeSummary
	switch {
	case kind == model.MetricTypeGaugeHistogram && !first:
	case n < 0:
		return "must not be negative"
	case (first || summary && c.isOpenMetrics()) && (n != math.Trunc(n) || math.IsInf(n, 0)):
		return "must be a whole number"
	}
	return ""
}

func (c *checker) checkCount(kind model.MetricType, count float64) {
	if fault := c.countFault(kind, count); fault != "" {
		c.fail("a count %s", fault)
	}
}

func (c *checker) checkSum(kind model.MetricType, sum float64) {
	first := c.format == exposition.OpenMetrics1
	switch {
	case !first && (c.format != exposition.OpenMetrics2 || kind != model.MetricTypeSummary):
	case math.IsNaN(sum):
		c.fail("the sum of a %s must not be NaN", kind)
	case sum < 0 && kind != model.MetricTypeGaugeHistogram:
		c.fail("the sum of a %s must not be negative", kind)
	}
}

func (c *checker) checkParts(p *point) {
	summary := p.kind == model.MetricTypeSummary
	// OpenMetrics 1.0 orders only buckets, and protobuf only what is cumulative.
	ordered := !summary || c.format == exposition.Text || c.format == exposition.OpenMetrics2
	for i, part := range p.parts {
		fault := c.countFault(p.kind, part.value)
		switch {
		case math.IsNaN(part.bound):
			c.report(part.line, false, "a bound must not be NaN")
		case ordered && i > 0 && part.bound <= p.parts[i-1].bound:
			c.report(part.line, false, "the bounds must rise, but %g follows %g", part.bound, p.parts[i-1].bound)
		case summary && (part.bound < 0 || part.bound > 1):
			c.report(part.line, false, "a quantile must be from 0 to 1, not %g", part.bound)
		case summary && part.value < 0 && c.isOpenMetrics():
			c.report(part.line, false, "the value of a quantile must not be negative")
		case summary:
		case fault != "":
			c.report(part.line, false, "a bucket %s", fault)
		case i > 0 && part.value < p.parts[i-1].value && part.value >= 0:
			c.report(part.line, false, "buckets are cumulative, but the one up to %g holds less than the one before", part.bound)
		}
	}
}

// checkWhole checks what a histogram's parts say together.
func (c *checker) checkWhole(p *point) {
	if p.kind == model.MetricTypeSummary {
		return
	}
	if p.native != nil {
		c.checkNative(p)
		if len(p.parts) == 0 {
			return
		}
	}
	top := slices.IndexFunc(p.parts, func(b part) bool { return math.IsInf(b.bound, 1) })
	if top < 0 {
		c.report(p.line, false, missingInfinity)
		return
	}
	if all := p.parts[top]; p.count != nil && *p.count != all.value && (!math.IsNaN(all.value) || !math.IsNaN(*p.count)) {
		c.report(all.line, false, "the +Inf bucket holds %g, but the count is %g", all.value, *p.count)
	}
	negativeBounds := p.parts[0].bound < 0
	switch {
	case c.format == exposition.Text && (p.count == nil || p.sum == nil):
		c.report(p.line, true, "the histogram lacks its count or its sum")
	case c.format != exposition.OpenMetrics1:
	case (p.count == nil) != (p.sum == nil):
		c.report(p.line, false, "a histogram must have both its count and its sum, or neither")
	case p.sum != nil && negativeBounds && p.kind == model.MetricTypeHistogram:
		c.report(p.line, false, "a histogram with negative bounds must have no sum")
	case p.sum != nil && *p.sum < 0 && !negativeBounds && p.kind == model.MetricTypeGaugeHistogram:
		c.report(p.line, false, "the sum can be negative only if some bound is")
	}
}

func (c *checker) checkNative(p *point) {
	h := p.native
	if !histogram.IsExponentialSchema(h.Schema) {
		c.fail("the schema must be from -4 to 8, not %d", h.Schema)
		return
	}
	if !(h.ZeroThreshold >= 0) {
		c.fail("the zero threshold must not be negative")
	}
	total := h.ZeroCount
	for _, counts := range [...][]float64{h.NegativeBuckets, h.PositiveBuckets} {
		for i, n := range counts {
			total += n
			if p.kind == model.MetricTypeGaugeHistogram {
				counts[i] = math.Abs(n) // It may be negative, which Validate does not know.
			}
		}
	}
	if p.kind == model.MetricTypeGaugeHistogram {
		h.ZeroCount = math.Abs(h.ZeroCount)
	}
	if err := h.Validate(); err != nil {
		c.fail("the native buckets are malformed: %v", err)
		return
	}
	// The largest float is just under 2^1024, and the bucket after its own holds infinity.
	last := int64(math.Ldexp(1024, int(h.Schema))) + 1
	if max(lastIndex(h.NegativeSpans), lastIndex(h.PositiveSpans)) > last {
		c.fail("with this schema no bucket may have an index above %d", last)
	}
	// Only observations of NaN are in no bucket. Fractional counts are added with some error.
	slack := 1e-9 * math.Abs(total)
	if missing := *p.count - total; missing < -slack || missing > slack && !math.IsNaN(*p.sum) {
		c.fail("the native buckets hold %g, but the count is %g", total, *p.count)
	}
}

func lastIndex(spans []histogram.Span) int64 {
	index := int64(-1)
	for _, span := range spans {
		index += int64(span.Offset) + int64(span.Length)
	}
	return index
}
