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
	// points have labels with no name and no bound.
	points []*exposition.Point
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

// sample returns the point's own value and exemplars, as a series with the given name.
func (f *family) sample(p *exposition.Point, name string) exposition.Sample {
	s := p.Sample
	s.Labels, s.Family = labels.NewBuilder(p.Labels).Set(model.MetricNameLabel, name).Labels(), f.Family
	return s
}

// floats returns the series of a point without its native histogram: first the buckets or quantiles,
// then the count and the sum.
func (f *family) floats(p *exposition.Point) (samples []exposition.Sample) {
	if !f.isComposite() {
		return []exposition.Sample{f.sample(p, f.Name)}
	}
	part := func(suffix string, value float64) exposition.Sample {
		s := f.sample(p, f.Name+suffix)
		s.Value, s.Histogram, s.Exemplars = value, metric.Histogram{}, nil
		return s
	}
	suffix := ""
	if f.isHistogram() {
		suffix = "_bucket"
	}
	for _, bucket := range p.Buckets {
		s := part(suffix, bucket.Series.Value)
		s.Labels = labels.NewBuilder(s.Labels).Set(f.boundLabel(), labels.FormatOpenMetricsFloat(bucket.Bound)).Labels()
		s.Exemplars = bucket.Series.Exemplars
		samples = append(samples, s)
	}
	if p.Count != nil {
		samples = append(samples, part("_"+f.prefix()+"count", p.Count.Value))
	}
	if p.Sum != nil {
		samples = append(samples, part("_"+f.prefix()+"sum", p.Sum.Value))
	}
	return samples
}

// allExemplars returns those of the native histogram if it has any, and otherwise the buckets'.
func allExemplars(p *exposition.Point) (all []exemplar.Exemplar) {
	if len(p.Exemplars) > 0 {
		return p.Exemplars
	}
	for _, bucket := range p.Buckets {
		all = append(all, bucket.Series.Exemplars...)
	}
	return all
}

// dropNatives is for formats that have only classic buckets.
func (c *converter) dropNatives(f *family) {
	for _, p := range f.points {
		if p.Histogram.IsZero() {
			continue
		}
		c.note(f.Name, "native buckets are left out; the count, the sum and any classic buckets are kept")
		if len(p.Buckets) == 0 {
			p.Count, p.Sum = &exposition.Sample{Value: p.Histogram.Count()}, &exposition.Sample{Value: p.Histogram.Sum()}
			p.Buckets.Append(math.Inf(1), &exposition.Sample{Value: p.Count.Value, Exemplars: p.Exemplars})
		}
		p.Histogram, p.Exemplars = metric.Histogram{}, nil
	}
}

// completeHistograms is for formats in which a histogram always has a count and a sum.
func (c *converter) completeHistograms(f *family) {
	for _, p := range f.points {
		if !f.isHistogram() || len(p.Buckets) == 0 {
			continue
		}
		if top := p.Buckets.Top(); p.Count == nil && top != nil {
			p.Count = *top
		}
		if p.Sum == nil {
			c.note(f.Name, "a histogram with no sum is given NaN for one")
			p.Sum = &exposition.Sample{Value: math.NaN()}
		}
	}
}

func (c *converter) dropUnit(f *family) {
	if f.Unit != "" {
		c.note(f.Name, "units are left out")
		f.Unit = ""
	}
}
