package operator

import (
	"fmt"
	"strconv"

	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
)

// plan returns the node of an expression that is a scalar or an instant vector.
func (e *evaluation) plan(expr parser.Expr, s *scope) *node {
	return e.planUnder(expr, s, storage.SelectHints{})
}

// planUnder is plan with hints about the function or aggregation that uses the expression, for remote storage.
func (e *evaluation) planUnder(expr parser.Expr, s *scope, hints storage.SelectHints) *node {
	if s.grid.Steps == 0 {
		return e.add(recipe{name: "nothing", expr: expr, scope: s}, func(*node) operator { return &precomputed{} })
	}
	switch expr := expr.(type) {
	case *parser.ParenExpr:
		return e.planUnder(expr.Expr, s, hints)
	case *parser.StepInvariantExpr:
		return e.planOnce(expr, s, hints)
	case *parser.NumberLiteral:
		return e.planNumber(expr, s)
	case *parser.VectorSelector:
		return e.planSelector(expr, s, hints)
	case *parser.UnaryExpr:
		return e.planUnary(expr, s, hints)
	case *parser.BinaryExpr:
		return e.planBinary(expr, s)
	case *parser.AggregateExpr:
		return e.planAggregation(expr, s)
	case *parser.Call:
		return e.planCall(expr, s)
	default:
		panic(fmt.Errorf("unexpected expression of type %T", expr))
	}
}

// recipe is all that decides what a node computes.
type recipe struct {
	name string
	// details are the settings of the operator, in any form that differs when they do.
	details string
	inputs  []*node
	expr    parser.Expr
	scope   *scope
}

// add returns the node of a recipe. A subexpression that is repeated gets the node that it had before.
func (e *evaluation) add(r recipe, newOperator func(*node) operator) *node {
	description := fmt.Appendf(nil, "%q %q %v %v", r.name, r.details, r.scope.grid, r.scope.isInstant)
	for _, input := range r.inputs {
		description = strconv.AppendInt(append(description, ' '), int64(input.number), 10)
	}
	if earlier := e.alike[string(description)]; earlier != nil {
		return earlier
	}
	n := &node{e: e, scope: r.scope, number: len(e.nodes), name: r.name, expr: r.expr, inputs: r.inputs}
	for _, input := range r.inputs {
		n.narrowness = max(n.narrowness, input.narrowness)
	}
	e.nodes, e.alike[string(description)] = append(e.nodes, n), n
	n.operator = newOperator(n)
	return n
}

func (e *evaluation) planCall(call *parser.Call, s *scope) *node {
	name := call.Func.Name
	for i, arg := range call.Args {
		if arg.Type() == parser.ValueTypeMatrix {
			return e.planRangeFunction(call, i, s)
		}
	}
	switch name {
	case "info":
		return e.planInfo(call, s)
	case "absent":
		return e.addAbsent(call, e.planUnder(call.Args[0], s, storage.SelectHints{Func: name}), s)
	case "timestamp", "start_timestamp":
		if selector, ok := call.Args[0].(*parser.VectorSelector); ok {
			return e.planSampleTime(call, selector, s)
		}
	}

	r := recipe{name: name, expr: call, scope: s}
	var texts []string
	for _, arg := range call.Args {
		if text, ok := unwrap(arg).(*parser.StringLiteral); ok {
			texts = append(texts, text.Val)
		} else {
			r.inputs = append(r.inputs, e.planUnder(arg, s, storage.SelectHints{Func: name}))
		}
	}
	r.details = fmt.Sprintf("%q", texts)
	return e.add(r, func(n *node) operator { return newFunction(n, call, texts) })
}

// newFunction returns the operator of a function that takes no range. The node's inputs are its arguments, but for
// the texts.
func newFunction(n *node, call *parser.Call, texts []string) operator {
	switch name := call.Func.Name; name {
	case "time", "pi", "min_of", "max_of", "scalar":
		return newScalarFunction(n, name)
	case "vector":
		return &scalarOperator{node: n, evaluate: n.inputs[0].scalar}
	case "label_replace":
		return newLabelReplace(n, texts[0], texts[1], texts[2], texts[3])
	case "label_join":
		return newLabelJoin(n, texts[0], texts[1], texts[2:])
	case "sort", "sort_desc", "sort_by_label", "sort_by_label_desc":
		return &sorting{node: n, call: call}
	case "histogram_quantile", "histogram_quantiles", "histogram_fraction":
		return newBucketFunction(n, call, texts)
	default:
		return newValueFunction(n, name)
	}
}
