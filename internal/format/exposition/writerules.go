package exposition

import (
	"cmp"
	"slices"
	"strings"

	"github.com/prometheus/common/model"
)

// NameIn is the name that a format declares the family by. OpenMetrics 1.0 leaves off _total and _info.
func (f *Family) NameIn(format Format) string {
	if format != OpenMetrics1 {
		return f.Name
	}
	return cmp.Or(strings.TrimSuffix(f.Name, wholeSuffix(f.Type)), f.Name)
}

// MayHaveUnit reports whether a version of OpenMetrics allows the family its unit.
func (f *Family) MayHaveUnit(format Format) bool {
	switch {
	case f.Type == model.MetricTypeInfo || f.Type == model.MetricTypeStateset:
		return false
	case format == OpenMetrics1:
		// Prometheus looks for the unit at the end of a name as it is written, so not within quotes.
		name := f.NameIn(format)
		return strings.HasSuffix(name, "_"+f.Unit) && model.LegacyValidation.IsValidMetricName(name)
	}
	return model.LegacyValidation.IsValidMetricName("_" + f.Unit)
}

// isStrict reports whether a family must give up a type whose rules it breaks. OpenMetrics 2.0 takes a
// start with any type. In 1.0 only the type carries it, and Prometheus reads such a family all the same.
func (d *draft) isStrict(hasStarts bool) bool {
	return d.format == OpenMetrics2 || d.format == OpenMetrics1 && !hasStarts
}

// allows reports whether OpenMetrics lets a family of floats have its type.
func (d *draft) allows(f *pageFamily) bool {
	first := d.format == OpenMetrics1
	switch f.Type {
	case model.MetricTypeCounter:
		stem, isTotal := strings.CutSuffix(f.Name, "_total")
		_, isComposite := d.composites[stem]
		if first && (!isTotal || stem == "" || isComposite || d.names[stem] || d.names[stem+"_created"]) {
			return false
		}
		return !slices.ContainsFunc(f.samples, func(s *Sample) bool { return !(s.Value >= 0) })
	case model.MetricTypeHistogram, model.MetricTypeSummary:
		if first && d.names[f.Name+"_created"] {
			return false
		}
		return !slices.ContainsFunc(f.classic, func(p Point) bool { return !p.obeys(f.Type, first) })
	}
	return true
}

func (p *Point) obeys(kind model.MetricType, first bool) bool {
	if kind == model.MetricTypeSummary {
		return p.Sum.Value >= 0 && !slices.ContainsFunc(p.Buckets, func(q bucketSample) bool { return q.Series.Value < 0 })
	}
	return !first || p.Sum.Value >= 0 && !slices.ContainsFunc(p.Buckets, func(b bucketSample) bool { return b.Bound < 0 || !isWholeCount(b.Series.Value) })
}
