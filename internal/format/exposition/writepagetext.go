package exposition

import (
	"io"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
)

// EarliestGaugeStart is the first time, in September 2001, at which a gauge passes for a start.
const EarliestGaugeStart = 1e12

// textPage lays families out as the lines of a text format.
type textPage struct {
	*TextWriter
	// usedNames are those that _created lines must keep clear of.
	usedNames map[string]bool
	builder   labels.ScratchBuilder
}

func writeText(out io.Writer, format Format, families []*pageFamily) error {
	w := textPage{TextWriter: NewTextWriter(out, format), usedNames: make(map[string]bool, len(families))}
	for _, f := range families {
		w.usedNames[f.Name] = true
	}
	for _, f := range families {
		w.family(f)
		if w.err != nil {
			break
		}
	}
	return w.Close()
}

func (w *textPage) family(f *pageFamily) {
	if !f.MayHaveUnit(w.format) {
		f.Unit = ""
	}
	w.Declare(f.Family)
	if w.format == OpenMetrics2 {
		for _, s := range f.samples {
			w.Sample(s)
		}
		for i := range f.classic {
			w.Composite(&f.classic[i], f.Type)
		}
		return
	}

	createdName := w.reserveCreatedName(f)
	var gauges []Sample
	addStart := func(s *Sample) {
		if createdName == "" || s.Start == 0 || w.format == Text && s.Start < EarliestGaugeStart {
			return
		}
		created := *s
		created.Labels = relabelled(s.Labels, createdName, labels.Label{}, &w.builder)
		if w.format == Text {
			gauges = append(gauges, created)
		} else {
			w.Created(&created)
		}
	}
	for _, s := range f.samples {
		w.Sample(s)
		addStart(s)
	}
	for i := range f.classic {
		p := &f.classic[i]
		for _, bucket := range p.Buckets {
			w.Sample(bucket.Series)
		}
		w.Sample(p.Count)
		w.Sample(p.Sum)
		addStart(&p.Sample)
	}
	if len(gauges) > 0 {
		w.Declare(Family{Name: createdName, Type: model.MetricTypeGauge})
	}
	for i := range gauges {
		w.Created(&gauges[i])
	}
}

// reserveCreatedName returns "" if the family can have no _created lines.
func (w *textPage) reserveCreatedName(f *pageFamily) string {
	name := f.NameIn(OpenMetrics1) + "_created"
	if w.usedNames[name] || f.Type != model.MetricTypeCounter && len(f.classic) == 0 {
		return ""
	}
	w.usedNames[name] = true
	return name
}
