package exposition

import (
	"slices"
	"strings"

	"github.com/prometheus/common/model"
)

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
		return !slices.ContainsFunc(f.classic, func(p classicPoint) bool { return !p.obeys(f.Type, first) })
	}
	return true
}

func (p *classicPoint) obeys(kind model.MetricType, first bool) bool {
	if kind == model.MetricTypeSummary {
		return p.sum.Value >= 0 && !slices.ContainsFunc(p.parts, func(q boundedSample) bool { return q.Value < 0 })
	}
	return !first || p.sum.Value >= 0 && !slices.ContainsFunc(p.parts, func(b boundedSample) bool { return b.bound < 0 || !isWholeCount(b.Value) })
}
