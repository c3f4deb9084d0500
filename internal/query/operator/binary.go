package operator

import (
	"fmt"

	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/query/column"
)

func (e *evaluation) planBinary(expr *parser.BinaryExpr, s *scope) *node {
	left, right := e.plan(expr.LHS, s), e.plan(expr.RHS, s)
	if expr.Op.IsSetOperator() {
		return e.planSetOperator(expr, left, right, s)
	}
	r := recipe{name: expr.Op.String(), details: fmt.Sprint(expr.ReturnBool), inputs: []*node{left, right}, expr: expr, scope: s}
	isLeftScalar, isRightScalar := expr.LHS.Type() == parser.ValueTypeScalar, expr.RHS.Type() == parser.ValueTypeScalar
	switch {
	case isLeftScalar && isRightScalar:
		return e.add(r, func(n *node) operator { return newScalarPair(n, floatOperators[expr.Op]) })
	case isLeftScalar:
		return e.add(r, func(n *node) operator {
			return &withScalar{arithmetic: newArithmetic(n, expr), vector: right, scalar: left}
		})
	case isRightScalar:
		return e.add(r, func(n *node) operator {
			return &withScalar{arithmetic: newArithmetic(n, expr), vector: left, scalar: right}
		})
	}
	m := expr.VectorMatching
	r.details += fmt.Sprintf(" %v %v %q %q", m.Card, m.On, m.MatchingLabels, m.Include)
	for _, fill := range []*float64{m.FillValues.LHS, m.FillValues.RHS} {
		r.details += ","
		if fill != nil {
			r.details += fmt.Sprint(*fill)
		}
	}
	return e.add(r, func(n *node) operator { return newJoin(n, expr) })
}

// withScalar is an operator between a vector and a scalar, in either order.
type withScalar struct {
	arithmetic
	vector, scalar *node
	values         column.Scalar
}

func (o *withScalar) list(d demand) []series {
	if o.keepsRight {
		o.scalar.scalar()
	}
	all := o.vector.open(d)
	o.values = o.scalar.scalar()
	o.borrowToScale()
	if o.keepsNames() {
		return all
	}
	return o.node.withoutNames(all)
}

func (o *withScalar) compute(w *worker, i int, dst *column.Column) {
	vector, constant := w.borrow(), w.borrow()
	o.vector.read(w, i, &vector.Column)
	scalar := &column.Column{Values: o.values}
	if len(o.values) == 1 {
		constant.Fill(vector.First, vector.End(), o.values[0])
		scalar = &constant.Column
	}
	if o.keepsRight {
		o.apply(dst, scalar, &vector.Column)
	} else {
		o.apply(dst, &vector.Column, scalar)
	}
	w.giveBack(constant)
	w.giveBack(vector)
}
