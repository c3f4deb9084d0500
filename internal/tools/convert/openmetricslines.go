package convert

import (
	"bytes"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/format/strict"
)

func (c *converter) appendFamily(dst []byte, f *family) []byte {
	declared := c.declaration(f)
	dst = exposition.AppendFamily(dst, declared)
	for _, p := range f.points {
		fitted := *p
		counts := f.Type == model.MetricTypeCounter || exposition.BoundLabel(f.Type) != "" || f.Type == model.MetricTypeUnknown && c.isSecond()
		if p.start != 0 && !counts {
			c.note(f.Name, lostStarts)
			fitted.start = 0
		}
		if len(p.exemplars) > 0 && f.Type != model.MetricTypeCounter && !f.isHistogram() {
			c.note(f.Name, lostExemplars)
			fitted.exemplars = nil
		}
		if c.isSecond() {
			dst = c.appendInline(dst, f, &fitted)
		} else {
			dst = c.appendLines(dst, f, &fitted, declared.Name+"_created")
		}
	}
	return dst
}

// appendLines writes a point of OpenMetrics 1.0.
func (c *converter) appendLines(dst []byte, f *family, p *point, createdName string) []byte {
	if f.Type == model.MetricTypeHistogram && len(p.parts) > 0 && (p.count != nil || p.sum != nil) {
		if p.count == nil || p.sum == nil || !(*p.sum >= 0) || p.parts[0].bound < 0 {
			c.note(f.Name, "the sum and the count are left out, as OpenMetrics 1.0 demands where the sum is missing or may fall")
			p.count, p.sum = nil, nil
		}
	}
	p.parts = slices.Clone(p.parts)
	for i := range p.parts {
		part := &p.parts[i]
		if slices.ContainsFunc(part.exemplars, func(e exemplar.Exemplar) bool { return e.Value > part.bound }) {
			c.note(f.Name, "exemplars above their bucket's bound are left out")
			part.exemplars = nil
		}
	}
	for _, l := range f.floats(p) {
		dst = appendTime(exposition.AppendValue(exposition.AppendSeries(dst, l.Labels), l.Value), p)
		if e := c.lastExemplar(f, l.exemplars); e != nil {
			dst = c.appendFirstExemplar(dst, f, *e)
		}
		dst = append(dst, '\n')
	}
	if p.start != 0 {
		dst = exposition.AppendStamp(exposition.AppendSeries(dst, f.series(p, createdName).Labels), p.start, 0)
		dst = append(appendTime(dst, p), '\n')
	}
	return dst
}

func appendTime(dst []byte, p *point) []byte {
	if !p.timed {
		return dst
	}
	return exposition.AppendStamp(dst, p.time, 0)
}

func (c *converter) appendFirstExemplar(dst []byte, f *family, e exemplar.Exemplar) []byte {
	if e.Labels = escapeLabels(e.Labels); !strict.ExemplarFits(e.Labels) {
		c.note(f.Name, "exemplars with over 128 characters of labels are left out")
		return dst
	}
	if dst = exposition.AppendExemplar(dst, &e); !e.HasTs {
		dst = dst[:bytes.LastIndexByte(dst, ' ')]
	}
	return dst
}

// appendInline writes a point of OpenMetrics 2.0.
func (c *converter) appendInline(dst []byte, f *family, p *point) []byte {
	dst = exposition.AppendSeries(dst, f.series(p, f.Name).Labels)
	if f.isComposite() {
		dst = appendComposite(dst, f, p)
	} else {
		dst = exposition.AppendValue(dst, p.value)
	}
	if dst = appendTime(dst, p); p.start != 0 {
		dst = append(append(dst, " st@"...), exposition.AppendStamp(nil, p.start, 0)[1:]...)
	}
	for _, e := range p.allExemplars() {
		if !e.HasTs {
			c.note(f.Name, "exemplars with no time are given their sample's, or the present")
		}
		dst = exposition.AppendExemplar(dst, &e)
	}
	return append(dst, '\n')
}

// appendComposite leaves out a missing count or sum, which the strict check then finds.
func appendComposite(dst []byte, f *family, p *point) []byte {
	number := func(v float64) []byte { return exposition.AppendValue(nil, v)[1:] }
	if !p.native.IsZero() {
		if dst = exposition.AppendHistogram(dst, p.native); len(p.parts) == 0 {
			return dst
		}
		dst = dst[:len(dst)-1]
	} else if dst = append(dst, " {"...); p.count != nil && p.sum != nil {
		dst = append(dst, slices.Concat([]byte(f.prefix()+"count:"), number(*p.count), []byte(","+f.prefix()+"sum:"), number(*p.sum))...)
	}
	if f.isHistogram() {
		dst = append(dst, ",bucket:["...)
	} else {
		dst = append(dst, ",quantile:["...)
	}
	for i, part := range p.parts {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = append(append(append(dst, number(part.bound)...), ':'), number(part.value)...)
	}
	return append(dst, "]}"...)
}
