package convert

import (
	"cmp"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/histograms"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/tools/metricsfile"
)

type familyKey struct {
	name string
	kind model.MetricType
}

type pointKey struct {
	family *family
	labels string
	time   int64
}

type partKey struct {
	point *exposition.Point
	role  exposition.Role
	bound float64
}

// gather returns the families in the order of the input.
func (c *converter) gather(rows []metricsfile.Row) (families []*family) {
	byKey, points, seen := map[familyKey]*family{}, map[pointKey]*exposition.Point{}, map[partKey]bool{}
	for i := range rows {
		r := &rows[i]
		if value.IsStaleNaN(r.Value) {
			c.note(r.Name(), "points with no recorded value are left out")
			continue
		}
		declared, role, bound := placeOf(r)
		var without string
		if role == exposition.Bucket || role == exposition.Quantile {
			without = (&family{Family: declared}).boundLabel()
		}
		ls, distinct := c.escape(&declared, labels.NewBuilder(r.Labels).Del(model.MetricNameLabel, without).Labels())
		if !distinct {
			c.note(r.Name(), "series whose labels would have the same name are left out")
			continue
		}
		f := byKey[familyKey{declared.Name, declared.Type}]
		if f == nil {
			f = &family{Family: declared}
			byKey[familyKey{declared.Name, declared.Type}], families = f, append(families, f)
		}
		key := pointKey{f, string(ls.Bytes(nil)), r.Time}
		p := points[key]
		if p == nil {
			p = &exposition.Point{Sample: exposition.Sample{Labels: ls, Time: r.Time, Timed: r.Timed}}
			points[key], f.points = p, append(f.points, p)
		}
		isDelta := r.Kind.Has(metric.Interval)
		if isDelta {
			c.note(f.Name, "the format has no deltas, so each is written as a life of its own, from its start to its time")
		}
		switch part := (partKey{p, role, bound}); {
		case !seen[part]:
			seen[part] = true
			addRow(p, r, role, bound)
		case isDelta && role == exposition.Whole:
			p.Value, p.Start = p.Value+r.Value, min(p.Start, r.Start)
		default:
			c.note(f.Name, "of several values of a series in one millisecond, only the first is kept")
		}
	}
	for _, f := range families {
		c.order(f)
	}
	return families
}

// placeOf says of which family a row is a part, and which. One that fits none stands alone.
func placeOf(r *metricsfile.Row) (_ exposition.Family, _ exposition.Role, bound float64) {
	f := family{Family: r.Family}
	role, belongs := r.Family.RoleOf(r.Name())
	switch {
	case !r.Histogram.IsZero():
		f.Name, f.Type = r.Name(), exposition.TypeOf(r.Histogram)
		return f.Family, exposition.NativeHistogram, 0
	case !belongs || role == exposition.Created:
	case role == exposition.Count || role == exposition.Sum:
		return f.Family, role, 0
	case role != exposition.Whole:
		if bound, valid := histograms.ParseBound(r.Labels.Get(f.boundLabel())); valid {
			return f.Family, role, bound
		}
	case !f.isComposite():
		f.Name = r.Name()
		if f.Type == model.MetricTypeUnknown && r.Start != 0 {
			f.Type = model.MetricTypeCounter
		}
		return f.Family, role, 0
	}
	return exposition.Family{Name: r.Name(), Type: model.MetricTypeUnknown}, exposition.Whole, 0
}

func addRow(p *exposition.Point, r *metricsfile.Row, role exposition.Role, bound float64) {
	p.Start = cmp.Or(p.Start, r.Start)
	switch role {
	case exposition.Count:
		p.Count = &r.Sample
	case exposition.Sum:
		p.Sum = &r.Sample
	case exposition.Bucket, exposition.Quantile:
		p.Buckets.Append(bound, &r.Sample)
	default:
		p.Value, p.Histogram, p.Exemplars = r.Value, r.Histogram, r.Exemplars
	}
}

// escape gives OpenMetrics 1.0 names that need no quotes. It reports whether the labels stay distinct.
func (c *converter) escape(f *exposition.Family, ls labels.Labels) (labels.Labels, bool) {
	if c.to != metricsfile.OpenMetrics {
		return ls, true
	}
	name, escaped := f.Name, escapeLabels(ls)
	f.Name = model.EscapeName(name, model.UnderscoreEscaping)
	if f.Name != name || !labels.Equal(ls, escaped) {
		c.note(name, "characters that OpenMetrics 1.0 does not allow in names are replaced by _")
	}
	return escaped, escaped.Len() == ls.Len()
}

func escapeLabels(ls labels.Labels) labels.Labels {
	b := labels.NewBuilder(ls)
	ls.Range(func(l labels.Label) {
		if name := exposition.EscapeLabelName(l.Name, model.UnderscoreEscaping); name != l.Name {
			b.Del(l.Name).Set(name, l.Value)
		}
	})
	return b.Labels()
}

// order puts together the points of a label set, and the states of a set, as OpenMetrics demands.
func (c *converter) order(f *family) {
	sets := make(map[*exposition.Point]labels.Labels, len(f.points))
	for _, p := range f.points {
		sets[p] = p.Labels
		if f.Type == model.MetricTypeStateset {
			sets[p] = labels.NewBuilder(p.Labels).Del(f.Name).Labels()
		}
		p.Buckets.Sort()
	}
	slices.SortFunc(f.points, func(a, b *exposition.Point) int {
		bySet, byLabels, byTime := labels.Compare(sets[a], sets[b]), labels.Compare(a.Labels, b.Labels), cmp.Compare(a.Time, b.Time)
		if c.to == metricsfile.OpenMetrics {
			return cmp.Or(bySet, byTime, byLabels)
		}
		return cmp.Or(bySet, byLabels, byTime)
	})
	// A series with several points needs a time on each.
	for i := 1; i < len(f.points); i++ {
		if a, b := f.points[i-1], f.points[i]; labels.Equal(a.Labels, b.Labels) {
			a.Timed, b.Timed = true, true
		}
	}
}
