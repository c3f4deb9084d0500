package operator

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/promql/parser/posrange"
	"github.com/prometheus/prometheus/storage"

	"github.com/onset-metrics/onset/internal/query/column"
	"github.com/onset-metrics/onset/internal/query/kernel"
)

// reader runs a kernel over stored series. It is an instant selector, or a function of a range selector.
type reader struct {
	node      *node
	call      *kernel.Call
	selection *selection
	// keepsNames is set if the series are listed as they are stored.
	keepsNames bool
	stored     []series
	// isCounted marks the series whose samples are in the statistics, which count each once.
	isCounted []atomic.Bool
}

// reading is what a reader is made from.
type reading struct {
	function *kernel.Function
	selector *parser.VectorSelector
	// width is that of a window, of which ahead lies after the step.
	width, ahead time.Duration
	args         parser.Expressions
	position     posrange.PositionRange
	hints        storage.SelectHints
	keepsNames   bool
}

// addReader plans a reader. The recipe's inputs are the function's scalar arguments.
func (e *evaluation) addReader(r recipe, how reading) *node {
	selector := how.selector
	ends := e.shifted(r.scope.grid, selector.Timestamp, selector.StartOrEnd, selector.OriginalOffset.Milliseconds()-how.ahead.Milliseconds())
	r.details = fmt.Sprint(selector.LabelMatchers, ends, how.width, selector.Anchored, selector.Smoothed, selector.SkipHistogramBuckets)
	return e.add(r, func(n *node) operator {
		call := e.newCall(n, how.function, ends, how.width, how.args, how.position)
		call.Exact, call.SkipBuckets = e.Exact && how.function.Counts(), selector.SkipHistogramBuckets
		call.Mint, call.Maxt = call.ReadsFrom(ends.Start), ends.Last()
		call.Earlier = (&earlierSamples{node: n, call: call, matchers: selector.LabelMatchers}).find
		how.hints.Start, how.hints.End = call.Mint, call.Maxt
		how.hints.Step = e.Statement.Interval.Milliseconds()
		if r.scope.subquery != nil {
			how.hints.Step = r.scope.grid.Interval
		}
		selection := e.newSelection(n, selector.LabelMatchers, how.hints)
		call.MetricName = selection.metricName()
		return &reader{node: n, call: call, selection: selection, keepsNames: how.keepsNames || how.function.KeepsName}
	})
}

func (e *evaluation) newCall(n *node, function *kernel.Function, ends column.Grid, width time.Duration, args parser.Expressions, position posrange.PositionRange) *kernel.Call {
	return &kernel.Call{
		Function: function, Grid: ends, Clock: n.scope.grid, Range: width, Args: args, Position: position,
		IgnoresStarts: e.IgnoresStarts, Lookback: e.Statement.LookbackDelta, MaxSamples: e.MaxSamples, TypeLabels: e.TypeLabels,
		Foreign: &e.foreign,
	}
}

func (o *reader) list(d demand) []series {
	o.call.Scalars = scalarsOf(o.node.inputs)
	o.stored = o.selection.open(d)
	o.isCounted = make([]atomic.Bool, len(o.stored))
	if o.keepsNames {
		return o.stored
	}
	return o.node.withoutNames(o.stored)
}

func (o *reader) compute(w *worker, i int, dst *column.Column) {
	n, evaluator := o.node, w.evaluator
	isNew := !o.isCounted[i].Swap(true)
	usage := n.scope.usageOf(w)
	evaluator.Usage = kernel.Usage{}
	if isNew {
		evaluator.Usage.InWindow, evaluator.Usage.New = usage.InWindow, usage.New
	}
	err := evaluator.Evaluate(o.call, o.selection.stored[i], o.stored[i].labels, dst)
	if isNew {
		usage.Total += evaluator.Usage.Total
		usage.Read += evaluator.Usage.Read
		n.countRead(evaluator.Usage.Read)
	}
	n.afterKernel(w, err)
	n.e.pass(evaluator.Usage.Widest)
}

func (n *node) countRead(samples int64) {
	if n.e.Analyze {
		n.work.samplesRead.Add(samples)
	}
	n.e.countRead(samples)
}

// afterKernel takes over what a worker's evaluator found and used.
func (n *node) afterKernel(w *worker, err error) {
	n.annotateAll(w.evaluator.Annotations)
	w.evaluator.Annotations = nil
	check(err)
	check(n.e.ctx.Err())
	w.chargeUpTo(&w.evaluatorBytes, w.evaluator.Bytes())
}

func (e *evaluation) planSelector(selector *parser.VectorSelector, s *scope, hints storage.SelectHints) *node {
	if selector.Smoothed {
		return e.planSmoothed(selector, s)
	}
	return e.addReader(recipe{name: "selector", expr: selector, scope: s}, e.instantReading(kernel.Selector, selector, hints))
}

// planSampleTime plans timestamp() or start_timestamp() of a selector, which see its samples as they are stored.
func (e *evaluation) planSampleTime(call *parser.Call, selector *parser.VectorSelector, s *scope) *node {
	function := kernel.Timestamp
	if call.Func.Name == kernel.StartTimestamp.Name {
		function = kernel.StartTimestamp
	}
	return e.addReader(recipe{name: function.Name, expr: call, scope: s}, e.instantReading(function, selector, storage.SelectHints{Func: function.Name}))
}

func (e *evaluation) instantReading(function *kernel.Function, selector *parser.VectorSelector, hints storage.SelectHints) reading {
	return reading{function: function, selector: selector, width: e.Statement.LookbackDelta, position: selector.PositionRange(), hints: hints}
}

// planRangeFunction plans a call whose argument at some index is a range selector or a subquery.
func (e *evaluation) planRangeFunction(call *parser.Call, index int, s *scope) *node {
	r := recipe{name: call.Func.Name, expr: call, scope: s}
	for i, arg := range call.Args {
		if i != index {
			r.inputs = append(r.inputs, e.plan(arg, s))
		}
	}
	function := kernel.Lookup(call.Func.Name)
	isAbsent := function.Name == "absent_over_time"
	if isAbsent {
		function = kernel.Lookup("present_over_time")
	}

	var n *node
	switch window := unwrap(call.Args[index]).(type) {
	case *parser.MatrixSelector:
		how := reading{function: function, selector: window.VectorSelector.(*parser.VectorSelector), width: window.Range, keepsNames: isAbsent}
		how.args, how.position = slices.Clone(call.Args), window.PositionRange()
		how.args[index] = window
		how.hints = storage.SelectHints{Func: call.Func.Name, Range: window.Range.Milliseconds()}
		e.extend(&how, call.Func.Name)
		n = e.addReader(r, how)
	case *parser.SubqueryExpr:
		n = e.addSubquery(r, function, call, index, window, isAbsent)
	}
	if isAbsent {
		return e.addAbsent(call, n, s)
	}
	return n
}

// extend adds to the windows of an anchored or smoothed range the lookback in which it finds its edges.
func (e *evaluation) extend(how *reading, function string) {
	modifier, allowed := "anchored", promql.AnchoredSafeFunctions
	lookback := e.Statement.LookbackDelta.Truncate(time.Millisecond)
	switch {
	case how.selector.Smoothed:
		modifier, allowed = "smoothed", promql.SmoothedSafeFunctions
		how.ahead = lookback
	case !how.selector.Anchored:
		return
	}
	if _, ok := allowed[function]; !ok {
		fail(fmt.Errorf("%s modifier can only be used with: %s - not with %s", modifier, strings.Join(slices.Sorted(maps.Keys(allowed)), ", "), function))
	}
	how.function, how.width = how.function.Extended(), how.width+lookback+how.ahead
}

func (o *reader) isUniqueIn(g grouping) bool {
	return o.selection.metricName() != "" && g.refines(newGrouping(nil, true))
}
