package views

import (
	"cmp"
	"math"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/config/viewdef"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// group is the inputs that share an output: one series, or the parts of one classic histogram.
type group struct {
	Kind       kind
	Labels     labels.Labels
	Unit, Help string
	// Guessed is set while no input's type is known.
	Guessed bool
	Merger  merger

	// Start is when the output's life began, or 0 between lives. It lasts while Until is not passed.
	Start, Until int64
	// Expected holds what Until will be raised to by each unwritten interval.
	Expected slots[int64]
	// Shown is the series of the last point.
	Shown []part
}

// merger combines the inputs of one kind.
type merger interface {
	take(arrival)
	// cut returns the type and values of the output for an interval. Without values it has ended.
	cut(*closing) (model.MetricType, []value)
	// endLife forgets all but what belongs to later intervals.
	endLife(*closing)
}

func newMerger(k kind) merger {
	switch k {
	case gaugeKind, gaugeHistogramKind:
		return &gauges{}
	case levelKind, sumKind:
		return &sums{}
	case classicKind:
		return &classic{}
	default:
		return &natives{}
	}
}

// closing is an interval that is being cut, and the group whose turn it is.
type closing struct {
	view       *view
	group      *group
	start, end int64
	// through is the end of the last interval whose content goes into this one.
	through int64
	now     int64
}

func (c *closing) isLast() bool { return c.through == math.MaxInt64 }

func (c *closing) note(r remark) { c.view.account.note(r, c.group.Labels, c.now) }

// counting is the kind of a row that counts events.
func (c *closing) counting() metric.Kind {
	if c.view.def.IsDelta() {
		return metric.Interval
	}
	return metric.Cumulative
}

// part tells a series from the others of its group.
type part struct{ Suffix, Bound string }

// value is what one series of a group shows for an interval.
type value struct {
	part      part
	kind      metric.Kind
	value     float64
	histogram metric.Histogram
}

func (g *group) describe(in *input, guessed bool) {
	g.Guessed = g.Guessed && guessed
	if md := in.series.Metadata(); md != nil {
		g.Unit, g.Help = cmp.Or(g.Unit, md.Unit), cmp.Or(g.Help, md.Help)
	}
}

// cut returns the group's point for an interval, with a stale marker for each series that has ended.
func (g *group) cut(c *closing) outputPoint {
	c.group = g
	g.Expected.drain(c.through, func(until int64) { g.Until = max(g.Until, until, c.end) })
	var typ model.MetricType
	var values []value
	if g.Until >= c.end {
		g.Start = cmp.Or(g.Start, c.start)
		typ, values = g.Merger.cut(c)
	} else {
		g.endLife(c)
	}

	p := outputPoint{View: c.view.Name, Time: c.end, Start: g.Start, rank: int(g.Kind) + 1, group: g}
	if c.view.def.IsDelta() {
		p.Start = c.start
	}
	if !g.Guessed {
		p.rank += int(quantileKind)
	}
	if len(values) > 0 {
		p.Metadata = &metric.Metadata{Family: g.family(typ, values[0].part), Type: typ, Unit: g.Unit, Help: g.Help}
	}
	shown := make([]part, len(values))
	for i, v := range values {
		shown[i] = v.part
		p.Rows = append(p.Rows, row{Labels: g.labelsOf(v.part), Kind: v.kind, Value: v.value, Histogram: v.histogram})
	}
	if !slices.Equal(shown, g.Shown) {
		for _, old := range g.Shown {
			if !slices.Contains(shown, old) {
				p.Rows = append(p.Rows, row{Labels: g.labelsOf(old), Value: metric.StaleMarker()})
			}
		}
		g.Shown = shown
	}
	return p
}

func (g *group) endLife(c *closing) {
	g.Start = 0
	g.Merger.endLife(c)
}

func (g *group) family(typ model.MetricType, first part) string {
	if typ == model.MetricTypeCounter {
		return g.Labels.Get(model.MetricNameLabel) + first.Suffix
	}
	return g.Labels.Get(model.MetricNameLabel)
}

func (g *group) labelsOf(p part) labels.Labels {
	if p.Suffix == "" {
		return g.Labels
	}
	b := labels.NewBuilder(g.Labels).Set(model.MetricNameLabel, g.Labels.Get(model.MetricNameLabel)+p.Suffix)
	if p.Suffix == viewdef.BucketSuffix {
		b.Set(model.BucketLabel, p.Bound)
	}
	return b.Labels()
}
