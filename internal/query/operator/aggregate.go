package operator

import (
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/query/column"
)

func (e *evaluation) planAggregation(expr *parser.AggregateExpr, s *scope) *node {
	g := newGrouping(expr.Grouping, expr.Without)
	r := recipe{name: expr.Op.String(), details: g.String(), expr: expr, scope: s}
	if expr.Param != nil && expr.Op != parser.COUNT_VALUES {
		r.inputs = append(r.inputs, e.plan(expr.Param, s))
	}
	hints := storage.SelectHints{Func: expr.Op.String(), By: !expr.Without, Grouping: expr.Grouping}
	r.inputs = slices.Insert(r.inputs, 0, e.planUnder(expr.Expr, s, hints))
	switch expr.Op {
	case parser.TOPK, parser.BOTTOMK, parser.LIMITK:
		return e.add(r, func(n *node) operator { return &ranking{node: n, expr: expr, grouping: g} })
	case parser.LIMIT_RATIO:
		return e.add(r, func(n *node) operator { return &ratioLimit{node: n, expr: expr} })
	case parser.COUNT_VALUES:
		return e.addCountValues(r, expr, g)
	default:
		return e.addAggregate(r, expr.Op, g, expr)
	}
}

// addAggregate plans an aggregation that gives one series a group. The expression is needed only for annotations.
func (e *evaluation) addAggregate(r recipe, op parser.ItemType, g grouping, expr *parser.AggregateExpr) *node {
	return e.add(r, func(n *node) operator {
		switch op {
		case parser.SUM, parser.AVG:
			return newAggregate(n, g, func() *sums { return &sums{node: n, expr: expr} })
		case parser.MIN, parser.MAX:
			return newAggregate(n, g, func() *extremes { return &extremes{node: n, expr: expr} })
		case parser.STDDEV, parser.STDVAR:
			return newAggregate(n, g, func() *spreads { return &spreads{node: n, expr: expr} })
		case parser.QUANTILE:
			return newQuantileAggregate(n, g, expr)
		default:
			return newAggregate(n, g, func() *counts { return &counts{isGroup: op == parser.GROUP} })
		}
	})
}

// reducer is an accumulator that comes to one column.
type reducer[A any] interface {
	accumulator[A]
	result(dst *column.Column)
}

// aggregate gives one series for each group. A small group is folded when its column is read. A large one would
// keep one core busy alone, so it is folded in parts when the operator is opened.
type aggregate[A reducer[A]] struct {
	node     *node
	grouping grouping
	folder   folder[A]
	// prepare, if set, is called first.
	prepare func()

	members [][]int32
	large   map[int]*column.Column
}

func newAggregate[A reducer[A]](n *node, g grouping, newAccumulator func() A) *aggregate[A] {
	return &aggregate[A]{node: n, grouping: g, folder: folder[A]{input: n.inputs[0], newAccumulator: newAccumulator}}
}

func (o *aggregate[A]) isUniqueIn(g grouping) bool { return g.refines(o.grouping) }

func (o *aggregate[A]) list(d demand) []series {
	if o.prepare != nil {
		o.prepare()
	}
	n := o.node
	inputs := n.inputs[0].open(d.withMatchersOn(o.grouping.has))
	// No accumulator keeps a histogram, or cares for empty buckets.
	n.inputs[0].borrowHistograms()
	o.members = groupsOf(n.e.keys(inputs, o.grouping.bytes)).members

	var groups [][]int32
	var results []*column.Column
	o.large = map[int]*column.Column{}
	for group, members := range o.members {
		if len(members) > o.folder.partSize() {
			o.large[group] = new(column.Column)
			groups, results = append(groups, members), append(results, o.large[group])
		}
	}
	o.folder.foldAll(groups, func(w *worker, i int, whole A) {
		b := w.borrow()
		whole.result(&b.Column)
		*results[i] = n.keep(&b.Column)
		w.giveBack(b)
	})
	if len(groups) == len(o.members) {
		n.closeInputs()
	}

	return n.e.relabel(len(o.members), func() func(int) series {
		var builder labels.ScratchBuilder
		return func(group int) series {
			members := o.members[group]
			dropsName := n.e.DelaysNameRemoval && slices.ContainsFunc(members, func(i int32) bool { return inputs[i].dropsName })
			return series{labels: o.grouping.of(inputs[members[0]].labels, &builder), dropsName: dropsName}
		}
	})
}

func (o *aggregate[A]) skip(group int) {
	if o.large[group] == nil {
		for _, member := range o.members[group] {
			o.node.inputs[0].skip(int(member))
		}
	}
}

func (o *aggregate[A]) compute(w *worker, group int, dst *column.Column) {
	if result := o.large[group]; result != nil {
		dst.CopyFrom(result)
		return
	}
	whole := o.folder.fold(w, o.members[group])
	whole.accumulator.result(dst)
	o.folder.giveBack(whole)
}

// ignoreHistograms takes them out of a column for an aggregation that knows only floats.
func (n *node) ignoreHistograms(c *column.Column, expr *parser.AggregateExpr) {
	if !c.DropHistograms() {
		return
	}
	position := expr.Expr.PositionRange()
	if expr.Op == parser.TOPK || expr.Op == parser.BOTTOMK {
		position = expr.PosRange
	}
	n.annotate(annotations.NewHistogramIgnoredInAggregationInfo(expr.Op.String(), position))
}
