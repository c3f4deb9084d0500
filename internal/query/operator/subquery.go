package operator

import (
	"fmt"
	"slices"

	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"

	"github.com/onset-metrics/onset/internal/query/column"
	"github.com/onset-metrics/onset/internal/query/kernel"
)

// subquery runs a kernel over the columns of an expression that has a grid of its own.
type subquery struct {
	node, input *node
	call        *kernel.Call
	keepsNames  bool
}

// addSubquery plans a function of a subquery. The recipe's inputs are the function's scalar arguments.
func (e *evaluation) addSubquery(r recipe, function *kernel.Function, call *parser.Call, index int, window *parser.SubqueryExpr, keepsNames bool) *node {
	input := e.planUnder(window.Expr, e.subqueryScope(window, r.scope), storage.SelectHints{Func: call.Func.Name})
	ends := e.shifted(r.scope.grid, window.Timestamp, window.StartOrEnd, window.OriginalOffset.Milliseconds())
	r.inputs, r.details = append([]*node{input}, r.inputs...), fmt.Sprint(ends, window.Range)
	return e.add(r, func(n *node) operator {
		// Prometheus's functions take the subquery for a range selector, which has no place in the text.
		args := slices.Clone(call.Args)
		args[index] = &parser.MatrixSelector{VectorSelector: &parser.VectorSelector{}, Range: window.Range}
		call := e.newCall(n, function, ends, window.Range, args, args[index].PositionRange())
		return &subquery{node: n, input: input, call: call, keepsNames: keepsNames || function.KeepsName}
	})
}

func (o *subquery) list(d demand) []series {
	o.call.Scalars = scalarsOf(o.node.inputs[1:])
	all := o.input.open(d)
	if o.keepsNames {
		return all
	}
	return o.node.withoutNames(all)
}

func (o *subquery) compute(w *worker, i int, dst *column.Column) {
	b := w.borrow()
	o.input.read(w, i, &b.Column)
	o.node.e.pass(b.Samples())
	w.chargeUpTo(&w.evaluatorBytes, kernel.SampleBytes*int64(len(b.Values)))
	w.evaluator.Usage = kernel.Usage{}
	o.node.afterKernel(w, w.evaluator.EvaluateSubquery(o.call, o.input.scope.grid, &b.Column, o.input.series[i].labels, dst))
	w.giveBack(b)
}
