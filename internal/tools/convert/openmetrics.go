package convert

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/prometheus/common/model"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/format/strict"
	"github.com/onset-metrics/onset/internal/tools/metricsfile"
)

func (c *converter) isSecond() bool { return c.to == metricsfile.OpenMetrics2 }

func (c *converter) writeOpenMetrics(out *bytes.Buffer, families []*family) error {
	// users counts the families that have a series of each name.
	users := map[string]int{}
	for _, f := range families {
		if c.isSecond() {
			c.completeHistograms(f)
		} else {
			c.dropNatives(f)
		}
		for name := range seriesNames(f) {
			users[name]++
		}
	}
	claimed := map[string]bool{}
	var plain []metricsfile.Row
	for _, f := range families {
		fitted, own := c.fit(f), seriesNames(f)
		declared := c.declaration(fitted)
		names := append(strict.SampleNames(c.to.Page(), declared.Name, declared.Type), declared.Name)
		taken := slices.IndexFunc(names, func(name string) bool { return claimed[name] || users[name] > 1 || users[name] == 1 && !own[name] })
		text := c.appendFamily(nil, fitted)
		fault := "the name is also another family's"
		if taken < 0 {
			fault = c.faultIn(text)
		}
		if fault != "" {
			plain = append(plain, c.untyped(f, fault)...)
			continue
		}
		if fitted.Name != f.Name {
			c.note(f.Name, "_total is added to the names of counters, as OpenMetrics 1.0 demands")
		}
		for _, name := range names {
			claimed[name] = true
		}
		out.Write(text)
	}
	for _, f := range c.gatherUntyped(plain) {
		text := c.appendFamily(nil, f)
		if fault := c.faultIn(text); fault != "" {
			return fmt.Errorf("%s cannot be written as %s: %s", f.Name, c.to.Title(), fault)
		}
		out.Write(text)
	}
	out.WriteString(exposition.EndOfPage)
	return nil
}

func (c *converter) faultIn(family []byte) string {
	if problem := strict.FirstError(strict.Check(append(slices.Clip(family), exposition.EndOfPage...), c.to.Page())); problem != nil {
		return problem.Message
	}
	return ""
}

// seriesNames are those that the family would have as series of unknown type.
func seriesNames(f *family) map[string]bool {
	names := map[string]bool{}
	for _, p := range f.points {
		if !f.isComposite() || !p.native.IsZero() || len(p.parts) > 0 && !f.isHistogram() {
			names[f.Name] = true
		}
		for suffix, has := range map[string]bool{
			"_bucket": len(p.parts) > 0 && f.isHistogram(), "_" + f.prefix() + "count": p.count != nil, "_" + f.prefix() + "sum": p.sum != nil,
		} {
			if has {
				names[f.Name+suffix] = true
			}
		}
	}
	return names
}

// untyped returns the series of a family that cannot have its type.
func (c *converter) untyped(f *family, fault string) (rows []metricsfile.Row) {
	c.note(f.Name, "written with the type unknown, because "+fault)
	c.dropNatives(f)
	c.dropUnit(f)
	for _, p := range f.points {
		if p.start != 0 && !c.isSecond() {
			c.note(f.Name, lostStarts)
		}
		if len(p.allExemplars()) > 0 {
			c.note(f.Name, lostExemplars)
		}
		for _, l := range f.floats(p) {
			r := metricsfile.Row{Sample: l.Sample}
			if r.Family = (exposition.Family{Name: r.Name(), Type: model.MetricTypeGauge, Help: f.Help}); f.isComposite() && l.Labels.Has(model.QuantileLabel) {
				r.Start = 0
			}
			rows = append(rows, r)
		}
	}
	return rows
}

// gatherUntyped takes rows that pass for gauges, so that their starts do not make counters of them.
func (c *converter) gatherUntyped(rows []metricsfile.Row) []*family {
	families := c.gather(rows)
	for _, f := range families {
		f.Type = model.MetricTypeUnknown
	}
	return families
}

// fit returns the family with the name and unit that the format allows.
func (c *converter) fit(f *family) *family {
	fitted := *f
	if f.Type == model.MetricTypeCounter && !c.isSecond() && (f.Name == "_total" || !strings.HasSuffix(f.Name, "_total")) {
		fitted.Name += "_total"
	}
	if !exposition.IsValidUnit(f.Unit) || f.Type == model.MetricTypeInfo || f.Type == model.MetricTypeStateset ||
		!c.isSecond() && !strings.HasSuffix(c.declaration(&fitted).Name, "_"+f.Unit) {
		c.dropUnit(f)
		fitted.Unit = ""
	}
	return &fitted
}

func (c *converter) declaration(f *family) exposition.Family {
	d := f.Family
	if !c.isSecond() {
		suffix := map[model.MetricType]string{model.MetricTypeCounter: "_total", model.MetricTypeInfo: "_info"}[d.Type]
		d.Name = cmp.Or(strings.TrimSuffix(d.Name, suffix), d.Name)
	}
	return d
}
