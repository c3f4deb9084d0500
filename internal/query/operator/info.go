package operator

import (
	"fmt"
	"slices"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/schema"
	"github.com/prometheus/prometheus/storage"

	"github.com/onset-metrics/onset/internal/query/column"
	"github.com/onset-metrics/onset/internal/query/kernel"
	"github.com/onset-metrics/onset/internal/store/index"
)

// info adds to each series the labels of the info metrics with its job and instance. Those change over time, so it
// is computed when it is opened.
type info struct {
	precomputed
	node *node
	// names choose the info metrics, and data the labels to take from them.
	names, data []*labels.Matcher

	infos []series
	// times has the time of each info series' latest sample at each step.
	times []column.Column
}

var identity = newGrouping([]string{model.JobLabel, model.InstanceLabel}, false)

func (e *evaluation) planInfo(call *parser.Call, s *scope) *node {
	o := &info{}
	if len(call.Args) > 1 {
		for _, m := range call.Args[1].(*parser.VectorSelector).LabelMatchers {
			if m.Name == model.MetricNameLabel {
				o.names = append(o.names, m)
			} else {
				o.data = append(o.data, m)
			}
		}
	}
	isPositive := func(m *labels.Matcher) bool { return m.Type == labels.MatchEqual || m.Type == labels.MatchRegexp }
	if len(o.names) == 0 {
		o.names = append(o.names, labels.MustNewMatcher(labels.MatchEqual, model.MetricNameLabel, "target_info"))
	} else if !slices.ContainsFunc(o.names, isPositive) {
		o.names = append(o.names, labels.MustNewMatcher(labels.MatchRegexp, model.MetricNameLabel, ".+_info"))
	}

	hints := storage.SelectHints{Func: "info"}
	input := e.planUnder(call.Args[0], s, hints)
	selector := infoSelector(call.Args[0])
	selector.LabelMatchers = slices.Concat(o.names, o.data)
	infos := e.addReader(recipe{name: "info selector", expr: call, scope: s}, e.instantReading(kernel.InfoTime, selector, hints))
	return e.add(recipe{name: "info", inputs: []*node{input, infos}, expr: call, scope: s}, func(n *node) operator {
		o.node = n
		return o
	})
}

// infoSelector returns a selector that looks at the same time as all those of an expression, if they agree.
func infoSelector(expr parser.Expr) *parser.VectorSelector {
	times := timesOf(expr)
	if len(times) == 0 || slices.ContainsFunc(times, func(t lookup) bool { return t != times[0] || t.isUnknown }) {
		return &parser.VectorSelector{}
	}
	if times[0].isFixed {
		return &parser.VectorSelector{Timestamp: new(times[0].shift)}
	}
	return &parser.VectorSelector{OriginalOffset: -time.Duration(times[0].shift) * time.Millisecond}
}

// lookup is the time at which a selector looks: shift after the step or, if it is fixed, after 0.
type lookup struct {
	shift              int64
	isFixed, isUnknown bool
}

func (l lookup) within(at *int64, offset time.Duration) lookup {
	if !l.isFixed {
		l.shift -= offset.Milliseconds()
		if at != nil {
			l.shift, l.isFixed = l.shift+*at, true
		}
	}
	return l
}

// timesOf returns the lookups of the selectors whose series an expression passes on.
func timesOf(expr parser.Expr) (times []lookup) {
	if expr.Type() != parser.ValueTypeVector && expr.Type() != parser.ValueTypeMatrix {
		return nil
	}
	if selector, ok := expr.(*parser.VectorSelector); ok {
		return []lookup{lookup{}.within(selector.Timestamp, selector.OriginalOffset)}
	}
	if call, ok := expr.(*parser.Call); ok && call.Func.Name == "info" {
		return timesOf(call.Args[0])
	}
	for child := range parser.ChildrenIter(expr) {
		times = append(times, timesOf(child.(parser.Expr))...)
	}
	if subquery, ok := expr.(*parser.SubqueryExpr); ok {
		for i := range times {
			times[i] = times[i].within(subquery.Timestamp, subquery.OriginalOffset)
		}
	}
	if len(times) == 0 {
		return []lookup{{isUnknown: true}}
	}
	return times
}

func (o *info) list(demand) []series {
	n, e := o.node, o.node.e
	input, infos := n.inputs[0], n.inputs[1]
	inputs := input.open(demand{})
	o.infos = infos.open(partnersOf(inputs, identity))
	groups, keys := groupsOf(e.keys(o.infos, identity.bytes)), e.keys(inputs, identity.bytes)

	members := make([][]int32, len(inputs))
	isNeeded := make([]bool, len(o.infos))
	for i, s := range inputs {
		group := groups.find(keys[i])
		if group >= 0 && !index.Matches(s.labels, o.names) && (s.labels.Has(model.JobLabel) || s.labels.Has(model.InstanceLabel)) {
			members[i] = groups.members[group]
		}
		for _, member := range members[i] {
			isNeeded[member] = true
		}
	}
	o.times = make([]column.Column, len(o.infos))
	e.eachSeries(len(o.infos), func(w *worker, i int) {
		if isNeeded[i] {
			b := w.borrow()
			infos.read(w, i, &b.Column)
			o.times[i] = n.keep(&b.Column)
			w.giveBack(b)
		}
	})

	results := make([]precomputed, len(inputs))
	input.each(func(_ *worker, i int, c *column.Column) {
		if index.Matches(inputs[i].labels, o.names) {
			results[i].add(inputs[i], n.keep(c))
		} else {
			results[i] = o.enrich(inputs[i], c, members[i])
		}
	})
	o.addAll(results)
	n.closeInputs()
	n.mayClash = true
	return o.series
}

// enrich cuts a column into a series for each stretch of steps that has the same info series.
func (o *info) enrich(s series, c *column.Column, members []int32) (result precomputed) {
	isInfoNeeded := !index.Matches(labels.EmptyLabels(), o.data)
	var current []int32
	var part column.Column
	finishPart := func() {
		if len(part.Values) > 0 && (len(current) > 0 || !isInfoNeeded) {
			ls := o.labelsWith(s.labels, current)
			o.node.e.charge(seriesBytes + int64(ls.ByteSize()))
			result.add(series{labels: ls, dropsName: s.dropsName}, o.node.keep(&part))
		}
		part.Reset()
	}
	for step := c.First; step < c.End(); step++ {
		if !column.Has(c.At(step)) {
			continue
		}
		if newest := o.newest(members, step); !slices.Equal(newest, current) {
			finishPart()
			current = newest
		}
		part.Cover(step, step+1)
		part.Set(step, c.At(step), c.HistogramAt(step))
	}
	finishPart()
	return result
}

// newest returns, of each info metric, the series with the latest sample at a step.
func (o *info) newest(members []int32, step int) (newest []int32) {
	for _, member := range members {
		t := o.times[member].At(step)
		if !column.Has(t) {
			continue
		}
		ls := o.infos[member].labels
		i := slices.IndexFunc(newest, func(other int32) bool {
			return o.infos[other].labels.Get(model.MetricNameLabel) == ls.Get(model.MetricNameLabel)
		})
		switch {
		case i < 0:
			newest = append(newest, member)
		case o.times[newest[i]].At(step) < t:
			newest[i] = member
		case o.times[newest[i]].At(step) == t:
			fail(fmt.Errorf("found duplicate series for info metric: existing %s @ %d, new %s @ %[2]d", o.infos[newest[i]].labels, int64(t), ls))
		}
	}
	return newest
}

func (o *info) labelsWith(own labels.Labels, infos []int32) labels.Labels {
	builder := labels.NewBuilder(own)
	for _, member := range infos {
		o.infos[member].labels.Range(func(l labels.Label) {
			isWanted := len(o.data) == 0 || slices.ContainsFunc(o.data, func(m *labels.Matcher) bool { return m.Name == l.Name })
			if !isWanted || schema.IsMetadataLabel(l.Name) || own.Has(l.Name) {
				return
			}
			if taken := builder.Get(l.Name); taken != "" && taken != l.Value {
				fail(fmt.Errorf("conflicting label: %s", l.Name))
			}
			builder.Set(l.Name, l.Value)
		})
	}
	return builder.Labels()
}
