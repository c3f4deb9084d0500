package convert

import (
	"bytes"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/format/strict"
)

// pageOf writes one family as a page of OpenMetrics, without what the format does not allow it.
func (c *converter) pageOf(f *family) []byte {
	var page bytes.Buffer
	w := exposition.NewTextWriter(&page, c.to.Page())
	w.Declare(f.Family)
	for _, p := range f.points {
		fitted := *p
		counts := f.Type == model.MetricTypeCounter || exposition.BoundLabel(f.Type) != "" || f.Type == model.MetricTypeUnknown && c.isSecond()
		if p.Start != 0 && !counts {
			c.note(f.Name, lostStarts)
			fitted.Start = 0
		}
		if len(p.Exemplars) > 0 && f.Type != model.MetricTypeCounter && !f.isHistogram() {
			c.note(f.Name, lostExemplars)
			fitted.Exemplars = nil
		}
		if c.isSecond() {
			c.writeOneLine(w, f, &fitted)
		} else {
			c.writeLines(w, f, &fitted)
		}
	}
	_ = w.Close() // A buffer cannot fail.
	return page.Bytes()
}

// writeLines writes a point of OpenMetrics 1.0.
func (c *converter) writeLines(w *exposition.TextWriter, f *family, p *exposition.Point) {
	if f.Type == model.MetricTypeHistogram && len(p.Buckets) > 0 && (p.Count != nil || p.Sum != nil) {
		if p.Count == nil || p.Sum == nil || !(p.Sum.Value >= 0) || p.Buckets[0].Bound < 0 {
			c.note(f.Name, "the sum and the count are left out, as OpenMetrics 1.0 demands where the sum is missing or may fall")
			p.Count, p.Sum = nil, nil
		}
	}
	for i, s := range f.floats(p) {
		exemplars := s.Exemplars
		if i < len(p.Buckets) && slices.ContainsFunc(exemplars, func(e exemplar.Exemplar) bool { return e.Value > p.Buckets[i].Bound }) {
			c.note(f.Name, "exemplars above their bucket's bound are left out")
			exemplars = nil
		}
		s.Exemplars = nil
		w.Sample(&s)
		if e := c.lastExemplar(f, exemplars); e != nil {
			c.writeExemplarIfItFits(w, f, *e)
		}
	}
	if p.Start != 0 {
		created := f.sample(p, f.NameIn(exposition.OpenMetrics1)+"_created")
		w.Created(&created)
	}
}

func (c *converter) writeExemplarIfItFits(w *exposition.TextWriter, f *family, e exemplar.Exemplar) {
	e.Labels = escapeLabels(e.Labels)
	if !strict.ExemplarFits(e.Labels) {
		c.note(f.Name, "exemplars with over 128 characters of labels are left out")
		return
	}
	w.Exemplar(&e)
}

// writeOneLine writes a point of OpenMetrics 2.0. If it lacks a count or a sum, the strict check finds that.
func (c *converter) writeOneLine(w *exposition.TextWriter, f *family, p *exposition.Point) {
	p.Sample = f.sample(p, f.Name)
	p.Exemplars = allExemplars(p)
	if slices.ContainsFunc(p.Exemplars, func(e exemplar.Exemplar) bool { return !e.HasTs }) {
		c.note(f.Name, "exemplars with no time are given their sample's, or the present")
	}
	if f.isComposite() {
		w.Composite(p, f.Type)
	} else {
		w.Sample(&p.Sample)
	}
}
