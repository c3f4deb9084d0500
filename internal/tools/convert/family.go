package convert

import (
	"math"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// family has the name of its series, or for a histogram or summary their stem.
type family struct {
	exposition.Family
	points []*point
}

// point is all that a family says of one label set at one time.
type point struct {
	// labels have no name and no bound.
	labels      labels.Labels
	start, time int64
	timed       bool
	// value is of a family that is not composite.
	value float64
	// exemplars are those of the value or of the native histogram.
	exemplars []exemplar.Exemplar

	count, sum *float64
	parts      []part
	native     metric.Histogram
}

// part is a classic bucket or a quantile.
type part struct {
	bound, value float64
	exemplars    []exemplar.Exemplar
}

// line is one float or native histogram of a point.
type line struct {
	exposition.Sample
	exemplars []exemplar.Exemplar
}

func (f *family) isHistogram() bool {
	return f.Type == model.MetricTypeHistogram || f.Type == model.MetricTypeGaugeHistogram
}

func (f *family) isComposite() bool { return f.isHistogram() || f.Type == model.MetricTypeSummary }

func (f *family) boundLabel() string {
	if f.isHistogram() {
		return model.BucketLabel
	}
	return model.QuantileLabel
}

// prefix is what a gauge histogram has before "count" and "sum".
func (f *family) prefix() string {
	if f.Type == model.MetricTypeGaugeHistogram {
		return "g"
	}
	return ""
}

// series is a line of the point, with no value yet.
func (f *family) series(p *point, name string) line {
	ls := labels.NewBuilder(p.labels).Set(model.MetricNameLabel, name).Labels()
	return line{Sample: exposition.Sample{Labels: ls, Family: f.Family, Start: p.start, Time: p.time, Timed: p.timed}}
}

// floats returns the lines of a point, without its native histogram.
func (f *family) floats(p *point) (lines []line) {
	add := func(suffix string, value float64, exemplars []exemplar.Exemplar) *line {
		l := f.series(p, f.Name+suffix)
		l.Value, l.exemplars = value, exemplars
		lines = append(lines, l)
		return &lines[len(lines)-1]
	}
	if !f.isComposite() {
		add("", p.value, p.exemplars)
		return lines
	}
	suffix := ""
	if f.isHistogram() {
		suffix = "_bucket"
	}
	for _, part := range p.parts {
		l := add(suffix, part.value, part.exemplars)
		l.Labels = labels.NewBuilder(l.Labels).Set(f.boundLabel(), labels.FormatOpenMetricsFloat(part.bound)).Labels()
	}
	if p.count != nil {
		add("_"+f.prefix()+"count", *p.count, nil)
	}
	if p.sum != nil {
		add("_"+f.prefix()+"sum", *p.sum, nil)
	}
	return lines
}

func (f *family) nativeLine(p *point) line {
	l := f.series(p, f.Name)
	l.Histogram, l.exemplars = p.native, p.exemplars
	return l
}

// allExemplars returns those of the native histogram if it has any, and otherwise the buckets'.
func (p *point) allExemplars() (all []exemplar.Exemplar) {
	if len(p.exemplars) > 0 {
		return p.exemplars
	}
	for _, part := range p.parts {
		all = append(all, part.exemplars...)
	}
	return all
}

// dropNatives is for formats that have only classic buckets.
func (c *converter) dropNatives(f *family) {
	for _, p := range f.points {
		if p.native.IsZero() {
			continue
		}
		c.note(f.Name, "native buckets are left out; the count, the sum and any classic buckets are kept")
		if len(p.parts) == 0 {
			p.count, p.sum = new(p.native.Count()), new(p.native.Sum())
			p.parts = []part{{bound: math.Inf(1), value: p.native.Count(), exemplars: p.exemplars}}
		}
		p.native, p.exemplars = metric.Histogram{}, nil
	}
}

// completeHistograms is for formats in which a histogram always has a count and a sum.
func (c *converter) completeHistograms(f *family) {
	for _, p := range f.points {
		if !f.isHistogram() || len(p.parts) == 0 {
			continue
		}
		if last := p.parts[len(p.parts)-1]; p.count == nil && math.IsInf(last.bound, 1) {
			p.count = &last.value
		}
		if p.sum == nil {
			c.note(f.Name, "a histogram with no sum is given NaN for one")
			p.sum = new(math.NaN())
		}
	}
}

func (c *converter) dropUnit(f *family) {
	if f.Unit != "" {
		c.note(f.Name, "units are left out")
		f.Unit = ""
	}
}
