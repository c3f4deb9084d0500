package convert

import (
	"bytes"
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
	written := map[string]bool{}
	var plain []metricsfile.Row
	for _, f := range families {
		fitted, own := c.fit(f), seriesNames(f)
		declared := fitted.NameIn(c.to.Page())
		names := append(strict.SampleNames(c.to.Page(), declared, f.Type), declared)
		taken := slices.IndexFunc(names, func(name string) bool { return written[name] || users[name] > 1 || users[name] == 1 && !own[name] })
		page := c.pageOf(fitted)
		fault := "the name is also another family's"
		if taken < 0 {
			fault = c.faultIn(page)
		}
		if fault != "" {
			plain = append(plain, c.untyped(f, fault)...)
			continue
		}
		if fitted.Name != f.Name {
			c.note(f.Name, "_total is added to the names of counters, as OpenMetrics 1.0 demands")
		}
		for _, name := range names {
			written[name] = true
		}
		out.Write(bytes.TrimSuffix(page, []byte(exposition.EndOfPage)))
	}
	for _, f := range c.gatherUntyped(plain) {
		page := c.pageOf(f)
		if fault := c.faultIn(page); fault != "" {
			return fmt.Errorf("%s cannot be written as %s: %s", f.Name, c.to.Title(), fault)
		}
		out.Write(bytes.TrimSuffix(page, []byte(exposition.EndOfPage)))
	}
	out.WriteString(exposition.EndOfPage)
	return nil
}

func (c *converter) faultIn(page []byte) string {
	if problem := strict.FirstError(strict.Check(page, c.to.Page())); problem != nil {
		return problem.Message
	}
	return ""
}

// seriesNames are those that the family would have as series of unknown type.
func seriesNames(f *family) map[string]bool {
	names := map[string]bool{}
	for _, p := range f.points {
		if !f.isComposite() || !p.Histogram.IsZero() || len(p.Buckets) > 0 && !f.isHistogram() {
			names[f.Name] = true
		}
		for suffix, has := range map[string]bool{
			"_bucket": len(p.Buckets) > 0 && f.isHistogram(), "_" + f.prefix() + "count": p.Count != nil, "_" + f.prefix() + "sum": p.Sum != nil,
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
		if p.Start != 0 && !c.isSecond() {
			c.note(f.Name, lostStarts)
		}
		if len(allExemplars(p)) > 0 {
			c.note(f.Name, lostExemplars)
		}
		for _, s := range f.floats(p) {
			r := metricsfile.Row{Sample: s}
			r.Family, r.Exemplars = exposition.Family{Name: r.Name(), Type: model.MetricTypeGauge, Help: f.Help}, nil
			if f.isComposite() && s.Labels.Has(model.QuantileLabel) {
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
	if !fitted.MayHaveUnit(c.to.Page()) {
		c.dropUnit(f)
		fitted.Unit = ""
	}
	return &fitted
}
