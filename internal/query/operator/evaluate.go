package operator

import (
	"context"
	"errors"
	"fmt"
	"math"
	"runtime"
	"runtime/debug"
	"sync"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"
	"github.com/prometheus/prometheus/util/stats"
)

// evaluation is one run of a request. One goroutine plans it and opens its operators, and lends the work of
// reading columns to the workers.
type evaluation struct {
	Request
	account

	ctx     context.Context
	querier storage.Querier
	// foreign protects the querier while it is read through iterators.
	foreign sync.Mutex
	workers []*worker

	// nodes are in the order in which Prometheus would evaluate them, and alike finds one by what it computes.
	nodes []*node
	alike map[string]*node
	// scopes has the statement's first, and each other after the one around it.
	scopes     []*scope
	selections []*selection
	// root is the node of the result, and opening the one that is being opened.
	root, opening *node
}

// Evaluate answers a request. The result has annotations even if there is an error.
func Evaluate(ctx context.Context, r Request) (Result, error) {
	e := &evaluation{Request: r, ctx: ctx, alike: map[string]*node{}}
	e.request = &e.Request
	e.workers = make([]*worker, runtime.GOMAXPROCS(0))
	statement := r.Statement
	start, end := milliseconds(statement.Start), milliseconds(statement.End)
	outermost := e.newScope(nil, nil, start, end, max(statement.Interval.Milliseconds(), 1))
	r.Samples.InitStepTracking(start, max(start, end), outermost.grid.Interval)

	var result Result
	err := e.guard(func() { result.Value = e.run(outermost) })
	if err == nil {
		err = ctx.Err()
	}
	if r.Analyze && e.root != nil {
		result.Analysis = e.root.analysis(map[*node]bool{})
	}
	result.Annotations = e.finish()
	if err != nil {
		result.Value = nil
	}
	return result, asQueryError(err)
}

func (e *evaluation) run(s *scope) parser.Value {
	switch expr := unwrap(e.Statement.Expr).(type) {
	case *parser.StringLiteral:
		return promql.String{T: s.grid.Start, V: expr.Val}
	case *parser.MatrixSelector:
		return e.rawSamples(expr, s)
	case *parser.SubqueryExpr:
		inner := e.subqueryScope(expr, s)
		return e.table(e.start(expr.Expr, inner), inner.grid)
	}
	root := e.start(e.Statement.Expr, s)
	switch {
	case e.Statement.Interval > 0 || !e.Statement.Start.Equal(e.Statement.End):
		return e.table(root, s.grid)
	case e.Statement.Expr.Type() == parser.ValueTypeScalar:
		return promql.Scalar{T: s.grid.Start, V: root.scalar().At(0)}
	default:
		return e.vector(root, s.grid.Start)
	}
}

// start plans an expression, opens the storage for it, and returns the root of its tree.
func (e *evaluation) start(expr parser.Expr, s *scope) *node {
	root := e.plan(expr, s)
	if e.DelaysNameRemoval && expr.Type() == parser.ValueTypeVector && s.grid.Steps > 0 {
		root = e.planNameRemoval(root)
	}
	e.root = root
	root.countUsers()
	e.openStorage()
	return root
}

func (e *evaluation) openStorage() {
	var mint, maxt int64
	if len(e.selections) > 0 {
		mint, maxt = math.MaxInt64, math.MinInt64
	}
	for _, s := range e.selections {
		mint, maxt = min(mint, s.hints.Start), max(maxt, s.hints.End)
	}
	querier, err := e.Source.Querier(mint, maxt)
	check(err)
	e.querier = querier
	for _, s := range e.selections {
		s.prefetch()
	}
	e.Begin(stats.InnerEvalTime)
}

// finish lets go of all but the result, settles the statistics, and returns the annotations.
func (e *evaluation) finish() (all annotations.Annotations) {
	for _, n := range e.nodes {
		all.Merge(n.annotations)
	}
	if e.querier != nil {
		all.Merge(lateWarnings(e.querier))
		_ = e.querier.Close() // The answer does not depend on it.
	}
	for _, w := range e.workers {
		if w != nil {
			w.release()
		}
	}
	e.settleStatistics()
	e.keepOnlyResult()
	return all
}

// lateWarnings returns the damage that a querier found while its series were read.
func lateWarnings(querier storage.Querier) annotations.Annotations {
	if late, ok := querier.(interface {
		Warnings() annotations.Annotations
	}); ok {
		return late.Warnings()
	}
	return nil
}

// fail ends the query. Any step of any operator can fail, if only for memory, so errors travel as panics, as
// they do in Prometheus's functions. Each goroutine of a query runs under guard.
func fail(err error) { panic(err) }

func check(err error) {
	if err != nil {
		fail(err)
	}
}

// guard returns what a task fails with.
func (e *evaluation) guard(task func()) (err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case runtime.Error:
			e.Logger.Error("A query failed unexpectedly", "query", e.Text, "err", cause, "stacktrace", string(debug.Stack()))
			err = fmt.Errorf("unexpected error: %w", cause)
		case error:
			err = cause
		default:
			err = fmt.Errorf("%v", cause)
		}
	}()
	task()
	return nil
}

// asQueryError gives the end of a context the types that the HTTP API knows it by.
func asQueryError(err error) error {
	const stage = "expression evaluation"
	switch {
	case errors.Is(err, context.Canceled):
		return promql.ErrQueryCanceled(stage)
	case errors.Is(err, context.DeadlineExceeded):
		return promql.ErrQueryTimeout(stage)
	default:
		return err
	}
}

func unwrap(expr parser.Expr) parser.Expr {
	for {
		inner, ok := expr.(*parser.ParenExpr)
		if !ok {
			return expr
		}
		expr = inner.Expr
	}
}

// milliseconds rounds towards zero, as Prometheus's engine does and UnixMilli does not.
func milliseconds(t time.Time) int64 { return t.UnixNano() / int64(time.Millisecond) }
