package query

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"sync"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/query/kernel"
)

// errCannotFold says that the general engine is to aggregate the results itself.
var errCannotFold = errors.New("the results cannot be folded")

// group is the inputs that fold into one result. Tasks fold parts of it, in any order, and the
// parts are joined in the order of the inputs, so that the result is always the same.
type group struct {
	mutex  sync.Mutex
	parts  []*aggregate
	joined int

	result promql.Series
	// first is the first input with a result, or -1.
	first int
}

// fold makes a result of each group.
func (p *pass) fold(ctx context.Context) error {
	folding := p.plan.fold
	if folding == nil || p.plan.call.Grid.Steps > kernel.ManySteps || folding.hidesDuplicates(p.inputs) {
		return errCannotFold
	}
	members := folding.groups(p.inputs)
	if len(members) == len(p.inputs) {
		return errCannotFold
	}

	type task struct {
		group  *group
		part   int
		inputs []int
	}
	var tasks []task
	groups := make([]*group, len(members))
	for i := range groups {
		g := &group{first: -1}
		for inputs := range slices.Chunk(members[i], p.taskSize()) {
			tasks, g.parts = append(tasks, task{g, len(g.parts), inputs}), append(g.parts, nil)
		}
		groups[i] = g
	}
	err := p.share(ctx, len(tasks), func(w *worker, i int) error {
		part := newAggregate(folding.op, p.plan.call.Grid.Steps)
		for _, input := range tasks[i].inputs {
			if err := w.evaluate(input, func(points []kernel.Point) error { return part.add(input, points) }); err != nil {
				return err
			}
		}
		return w.finishPart(tasks[i].group, tasks[i].part, part)
	})
	if err != nil {
		return err
	}

	// Groups come in the order in which the general engine would have met them.
	groups = slices.DeleteFunc(groups, func(g *group) bool { return g.first < 0 })
	slices.SortFunc(groups, func(a, b *group) int { return cmp.Compare(a.first, b.first) })
	for _, g := range groups {
		p.results = append(p.results, g.result)
	}
	return nil
}

// finishPart joins the parts that are ready, and makes the group's result after the last.
func (w *worker) finishPart(g *group, index int, part *aggregate) error {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	g.parts[index] = part
	for ; g.joined < len(g.parts) && g.parts[g.joined] != nil; g.joined++ {
		if g.joined > 0 {
			g.parts[0].join(g.parts[g.joined])
			aggregates.Put(g.parts[g.joined])
			g.parts[g.joined] = nil
		}
	}
	if g.joined < len(g.parts) {
		return nil
	}
	whole := g.parts[0]
	defer aggregates.Put(whole)
	g.first = whole.first
	if g.first < 0 {
		return nil
	}
	// The result has the labels of a member, from which the general engine takes the group's.
	g.result, w.points = w.pass.newResult(g.first), whole.appendPoints(w.points[:0])
	return w.hand(&g.result, w.points)
}

// aggregate is the state of an aggregation at each step.
type aggregate struct {
	op    parser.ItemType
	cells []cell
	// first is the first input with a result, or -1.
	first int
}

type cell struct {
	count float64
	sum   metric.FloatSum
	// extreme is the maximum of the values or, for min, of their negatives.
	extreme float64
}

var aggregates = sync.Pool{New: func() any { return new(aggregate) }}

func newAggregate(op parser.ItemType, steps int) *aggregate {
	a := aggregates.Get().(*aggregate)
	*a = aggregate{op: op, cells: slices.Grow(a.cells[:0], steps)[:steps], first: -1}
	for i := range a.cells {
		a.cells[i] = cell{extreme: math.NaN()}
	}
	return a
}

// add folds in the results of an input. Histograms, and floats whose sum could overflow, have
// rules of their own in the general engine.
func (a *aggregate) add(input int, points []kernel.Point) error {
	op, cells, found := a.op, a.cells, false
	for i := range points {
		point := &points[i]
		if !point.Found {
			continue
		}
		found = true
		c, v := &cells[point.Step], point.Value
		c.count++
		switch {
		case op == parser.COUNT:
		case point.Histogram != nil:
			return errCannotFold
		case op == parser.MAX:
			c.extreme = kernel.Larger(c.extreme, v)
		case op == parser.MIN:
			c.extreme = kernel.Larger(c.extreme, -v)
		case kernel.IsHuge(v):
			return errCannotFold
		default:
			c.sum = c.sum.Plus(v)
		}
	}
	if found && a.first < 0 {
		a.first = input
	}
	return nil
}

// join folds in the aggregate of later inputs.
func (a *aggregate) join(later *aggregate) {
	for step, other := range later.cells {
		c := &a.cells[step]
		*c = cell{count: c.count + other.count, sum: c.sum.Join(other.sum), extreme: kernel.Larger(c.extreme, other.extreme)}
	}
	if a.first < 0 {
		a.first = later.first
	}
}

func (a *aggregate) appendPoints(points []kernel.Point) []kernel.Point {
	for step, c := range a.cells {
		if c.count > 0 {
			points = append(points, kernel.Point{Step: step, Found: true, Value: c.value(a.op)})
		}
	}
	return points
}

func (c cell) value(op parser.ItemType) float64 {
	switch op {
	case parser.COUNT:
		return c.count
	case parser.MAX:
		return c.extreme
	case parser.MIN:
		return -c.extreme
	case parser.AVG:
		return c.sum.Mean(c.count)
	default:
		return c.sum.Total()
	}
}
