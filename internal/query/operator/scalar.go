package operator

import (
	"math"
	"strconv"
	"sync"

	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"

	"github.com/onset-metrics/onset/internal/query/column"
)

// scalarOperator is an expression whose value is a scalar. As an operator it has one series, with no labels.
type scalarOperator struct {
	node     *node
	evaluate func() column.Scalar
	values   column.Scalar
}

func (o *scalarOperator) list(demand) []series {
	o.values = o.evaluate()
	return []series{{}}
}

func (o *scalarOperator) compute(_ *worker, _ int, dst *column.Column) {
	dst.Resize(0, o.node.scope.grid.Steps)
	for step := range dst.Values {
		dst.Values[step] = o.values.At(step)
	}
}

// scalar opens a node whose value is a scalar, and returns that.
func (n *node) scalar() column.Scalar {
	n.open(demand{})
	return n.operator.(*scalarOperator).values
}

func scalarsOf(nodes []*node) []column.Scalar {
	scalars := make([]column.Scalar, len(nodes))
	for i, n := range nodes {
		scalars[i] = n.scalar()
	}
	return scalars
}

// newScalar returns a value for each of so many steps.
func (n *node) newScalar(steps int, at func(step int) float64) column.Scalar {
	n.e.charge(8 * int64(steps))
	n.keptBytes.Add(8 * int64(steps))
	values := make(column.Scalar, steps)
	for step := range values {
		values[step] = at(step)
	}
	return values
}

func (e *evaluation) planNumber(number *parser.NumberLiteral, s *scope) *node {
	r := recipe{name: "number", details: strconv.FormatUint(math.Float64bits(number.Val), 16), expr: number, scope: s}
	return e.add(r, func(n *node) operator {
		return &scalarOperator{node: n, evaluate: func() column.Scalar { return column.Scalar{number.Val} }}
	})
}

// newScalarPair returns the operator that combines the two scalar inputs of a node.
func newScalarPair(n *node, combine func(a, b float64) float64) operator {
	return &scalarOperator{node: n, evaluate: func() column.Scalar {
		a, b := n.inputs[0].scalar(), n.inputs[1].scalar()
		values := n.newScalar(max(len(a), len(b)), func(step int) float64 { return combine(a.At(step), b.At(step)) })
		n.closeInputs()
		return values
	}}
}

func newScalarFunction(n *node, name string) operator {
	switch name {
	case "min_of":
		return newScalarPair(n, math.Min)
	case "max_of":
		return newScalarPair(n, math.Max)
	case "pi":
		return &scalarOperator{node: n, evaluate: func() column.Scalar { return column.Scalar{math.Pi} }}
	case "time":
		grid := n.scope.grid
		return &scalarOperator{node: n, evaluate: func() column.Scalar {
			return n.newScalar(grid.Steps, func(step int) float64 { return float64(grid.At(step)) / 1000 })
		}}
	default:
		return &scalarOperator{node: n, evaluate: func() column.Scalar { return onlyFloats(n, n.inputs[0]) }}
	}
}

// onlyFloats is scalar(): at each step the input's only float, or NaN.
func onlyFloats(n, input *node) column.Scalar {
	values := n.newScalar(n.scope.grid.Steps, func(int) float64 { return column.None })
	var mu sync.Mutex
	input.open(demand{})
	input.each(func(_ *worker, _ int, c *column.Column) {
		c.DropHistograms()
		mu.Lock()
		defer mu.Unlock()
		for i, v := range c.Values {
			if !column.Has(v) {
				continue
			}
			if column.Has(values[c.First+i]) {
				v = math.NaN()
			}
			values[c.First+i] = v
		}
	})
	for step, v := range values {
		if !column.Has(v) {
			values[step] = math.NaN()
		}
	}
	n.closeInputs()
	return values
}

// planOnce plans an expression that is the same at all steps.
func (e *evaluation) planOnce(expr *parser.StepInvariantExpr, s *scope, hints storage.SelectHints) *node {
	if s.isInstant {
		return e.planUnder(expr.Expr, s, hints)
	}
	input := e.planUnder(expr.Expr, e.newScope(s, nil, s.grid.Start, s.grid.Start, s.grid.Interval), hints)
	return e.add(recipe{name: "repeat", inputs: []*node{input}, expr: expr, scope: s}, func(n *node) operator {
		if expr.Type() == parser.ValueTypeScalar {
			return &scalarOperator{node: n, evaluate: input.scalar}
		}
		return &repeat{input: input, steps: s.grid.Steps}
	})
}

// repeat gives all steps the value that its input has at its only one.
type repeat struct {
	input *node
	steps int
}

func (o *repeat) list(d demand) []series { return o.input.open(d) }

func (o *repeat) compute(w *worker, i int, dst *column.Column) {
	o.input.read(w, i, dst)
	v, h := dst.At(0), dst.HistogramAt(0)
	if !column.Has(v) {
		return
	}
	dst.Fill(0, o.steps, v)
	if h != nil {
		dst.Histograms = column.Pad(dst.Histograms, 0, o.steps, h)
	}
}
