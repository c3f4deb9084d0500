package query

import (
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/query/kernel"
)

// plan is one call in a statement, or one instant selector under an aggregation, that a kernel answers.
type plan struct {
	call kernel.Call
	// matchers are those that the user wrote.
	matchers []*labels.Matcher
	// standIn is the selector that the general engine sees.
	standIn *parser.VectorSelector
	// enclosing are the subqueries and step-invariant expressions around the call, outermost first.
	enclosing []parser.Node
	// fold is the aggregation directly around the call, if the results can be folded for it.
	fold *folding

	// replaced is a *parser.Call or a *parser.VectorSelector, and original a copy of the call.
	replaced parser.Expr
	original parser.Call
}

// makePlans swaps all that has a kernel for stand-ins.
func (q *query) makePlans() {
	var plans []*plan
	parser.Inspect(q.statement().Expr, func(node parser.Node, path []parser.Node) error {
		var p *plan
		switch node := node.(type) {
		case *parser.Call:
			p = q.planCall(node, path)
		case *parser.VectorSelector:
			p = q.planSelector(node, path)
		}
		if p != nil {
			plans = append(plans, p)
		}
		return nil
	})
	q.plans = make(map[*labels.Matcher]*plan, len(plans))
	for _, p := range plans {
		q.plans[p.install()] = p
	}
}

// planCall returns nil for a call that is left to the general engine.
func (q *query) planCall(call *parser.Call, path []parser.Node) *plan {
	function := kernel.Lookup(call.Func.Name)
	if function == nil {
		return nil
	}
	window, ok := call.Args[len(call.Args)-1].(*parser.MatrixSelector)
	if !ok {
		return nil
	}
	quantile := &parser.NumberLiteral{}
	if function.TakesQuantile {
		quantile, ok = call.Args[0].(*parser.NumberLiteral)
		if !ok || !(quantile.Val >= 0 && quantile.Val <= 1) {
			return nil
		}
	}
	p := q.newPlan(function, window.VectorSelector.(*parser.VectorSelector), window.Range, path)
	if p != nil {
		p.replaced, p.original = call, *call
		p.call.Position, p.call.Quantile, p.call.QuantilePosition = window.PositionRange(), quantile.Val, quantile.PosRange
	}
	return p
}

// planSelector returns nil unless the selector's samples can be folded, which is all that a kernel gains.
func (q *query) planSelector(selector *parser.VectorSelector, path []parser.Node) *plan {
	p := q.newPlan(kernel.Selector, selector, q.statement().LookbackDelta, path)
	if p == nil || p.fold == nil {
		return nil
	}
	p.replaced, p.call.Position = selector, selector.PositionRange()
	return p
}

func (q *query) newPlan(function *kernel.Function, selector *parser.VectorSelector, width time.Duration, path []parser.Node) *plan {
	if selector.Anchored || selector.Smoothed {
		return nil
	}
	p := &plan{
		call: kernel.Call{
			Function:      function,
			Exact:         function.Counts() && q.increase == Exact,
			IgnoresStarts: q.increase == Classic,
			Range:         width,
			Lookback:      q.statement().LookbackDelta,
			MaxSamples:    q.options.MaxSamples,
			SkipBuckets:   selector.SkipHistogramBuckets,
			TypeLabels:    q.options.EnableTypeAndUnitLabels,
		},
		matchers: selector.LabelMatchers, standIn: new(*selector),
	}
	for _, node := range path {
		switch node.(type) {
		case *parser.SubqueryExpr, *parser.StepInvariantExpr:
			p.enclosing = append(p.enclosing, node)
		}
	}
	if !p.call.Exact && (p.isOdd() || q.limits != costLimits{}) {
		return nil
	}
	if len(path) > 0 {
		p.fold = newFolding(path[len(path)-1], !function.KeepsName && !q.options.EnableDelayedNameRemoval)
	}
	return p
}

// isOdd reports whether Prometheus's answer has quirks that only the general engine gives. It rounds
// fractions of a millisecond its own way, and in the parameter of an aggregation the edges of a
// window with @ drift from step to step.
func (p *plan) isOdd() bool {
	if p.call.Range%time.Millisecond != 0 || p.standIn.OriginalOffset%time.Millisecond != 0 {
		return true
	}
	if p.standIn.Timestamp == nil {
		return false
	}
	if len(p.enclosing) == 0 {
		return true
	}
	_, once := p.enclosing[len(p.enclosing)-1].(*parser.StepInvariantExpr)
	return !once
}

// install puts the stand-in into the statement, and returns the matcher that it selects with.
// A range of one millisecond holds one step's result and, unlike a bare selector, no older one.
func (p *plan) install() *labels.Matcher {
	matcher := labels.MustNewMatcher(labels.MatchEqual, "__kernel__", p.call.Function.Name)
	p.standIn.LabelMatchers = []*labels.Matcher{matcher}
	p.standIn.SkipHistogramBuckets = false
	call, isCall := p.replaced.(*parser.Call)
	if !isCall {
		call = &parser.Call{PosRange: p.call.Position}
		p.fold.node.Expr = call
	}
	call.Func = parser.Functions["last_over_time"]
	call.Args = parser.Expressions{&parser.MatrixSelector{VectorSelector: p.standIn, Range: time.Millisecond, EndPos: p.call.Position.End}}
	if p.counts() {
		p.fold.node.Op = parser.SUM
	}
	return matcher
}

// restore undoes install.
func (p *plan) restore() {
	if call, isCall := p.replaced.(*parser.Call); isCall {
		*call = p.original
	}
	if p.fold != nil {
		p.fold.node.Op, p.fold.node.Expr = p.fold.op, p.replaced
	}
}

// counts reports whether the results are only counted. The general engine is then handed counts,
// of one series or of a group, and adds them up.
func (p *plan) counts() bool { return p.fold != nil && p.fold.op == parser.COUNT }
