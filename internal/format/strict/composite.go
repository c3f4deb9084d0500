package strict

import (
	"math"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
)

// composite reads a value of OpenMetrics 2.0 from after its opening brace. Fields have a fixed order.
func (c *cursor) composite() *point {
	p, prefix := &point{kind: model.MetricTypeHistogram}, ""
	if c.sees("gcount:") {
		p.kind, prefix = model.MetricTypeGaugeHistogram, "g"
	}
	c.need(prefix + "count:")
	p.count = new(c.number("a count"))
	c.need("," + prefix + "sum:")
	p.sum = new(c.number("a sum"))
	if prefix == "" && c.take(",quantile:") {
		p.kind = model.MetricTypeSummary
		c.list(func() { p.parts = append(p.parts, c.part()) })
		c.need("}")
		return p
	}
	if c.take(",schema:") {
		p.native = c.native()
	}
	if p.native == nil || c.sees(",") {
		c.need(",bucket:")
		c.list(func() { p.parts = append(p.parts, c.part()) })
		if len(p.parts) == 0 {
			c.failf(missingInfinity)
		}
	}
	c.need("}")
	return p
}

func (c *cursor) list(item func()) {
	c.need("[")
	if c.take("]") {
		return
	}
	for item(); c.take(","); {
		item()
	}
	c.need("]")
}

func (c *cursor) part() (p part) {
	switch {
	case c.take("+Inf:"):
		p.bound = math.Inf(1)
	case c.take("-Inf:"):
		p.bound = math.Inf(-1)
	default:
		p.bound = c.finite("a bound")
		c.need(":")
	}
	p.value = c.number("a value")
	return p
}

func (c *cursor) native() *histogram.FloatHistogram {
	h := &histogram.FloatHistogram{Schema: int32(c.integer("a schema", 32))}
	c.need(",zero_threshold:")
	h.ZeroThreshold = c.finite("the zero threshold")
	c.need(",zero_count:")
	h.ZeroCount = c.number("a count")
	h.NegativeSpans, h.NegativeBuckets = c.nativeSide(",negative")
	h.PositiveSpans, h.PositiveBuckets = c.nativeSide(",positive")
	return h
}

func (c *cursor) nativeSide(side string) (spans []histogram.Span, counts []float64) {
	if !c.take(side + "_spans:") {
		return nil, nil
	}
	c.list(func() {
		offset := c.integer("an offset", 32)
		c.need(":")
		length := c.integer("a length", 32)
		if length <= 0 {
			c.failf("the length of a span must be above 0")
		}
		spans = append(spans, histogram.Span{Offset: int32(offset), Length: uint32(length)})
	})
	c.need(side + "_buckets:")
	c.list(func() { counts = append(counts, c.number("a count")) })
	return spans, counts
}
