package query

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/stats"

	"github.com/onset-metrics/onset/internal/budget"
	"github.com/onset-metrics/onset/internal/query/column"
	"github.com/onset-metrics/onset/internal/query/operator"
)

// Query is a parsed statement that is run once. Its result is charged to the memory budget until it is closed.
type Query struct {
	engine    *Engine
	source    storage.Queryable
	text      string
	statement *parser.EvalStmt
	increase  Increase
	limits    costLimits
	created   time.Time
	stats     *stats.Statistics

	// These are set when the query begins to run.
	cancel   atomic.Pointer[context.CancelFunc]
	account  *budget.Account
	progress *progress
}

// Statement implements promql.Query.
func (q *Query) Statement() parser.Statement { return q.statement }

// Stats implements promql.Query.
func (q *Query) Stats() *stats.Statistics { return q.stats }

func (q *Query) String() string { return q.text }

// Cancel ends the query if it is running.
func (q *Query) Cancel() {
	if cancel := q.cancel.Load(); cancel != nil {
		(*cancel)()
	}
}

// Close gives back the memory of the result, which stays valid.
func (q *Query) Close() {
	if q.account == nil {
		return
	}
	q.account.Close()
	q.engine.activity.finish(q.progress)
	q.account = nil
}

// Exec runs the query. The result is one of promql's values.
func (q *Query) Exec(ctx context.Context) *promql.Result {
	result, _ := q.run(ctx, form{})
	return result
}

// ExecTable is Exec, except that a matrix may be a *column.Table. The analysis is nil unless it is asked for.
func (q *Query) ExecTable(ctx context.Context, analyze bool) (*promql.Result, *operator.Analysis) {
	return q.run(ctx, form{takesTable: true, analyze: analyze})
}

// form is how the caller wants the result.
type form struct{ takesTable, analyze bool }

// run does all that surrounds the evaluation.
func (q *Query) run(ctx context.Context, f form) (*promql.Result, *operator.Analysis) {
	e, from := q.engine, originOf(ctx)
	e.metrics.current.Inc()
	defer e.metrics.current.Dec()
	ctx, cancel := context.WithDeadline(ctx, q.deadline())
	defer cancel()
	q.cancel.Store(&cancel)
	q.account = e.options.Memory.OpenAccount(ctx, from.isRule())
	q.progress = e.activity.begin(q, from)

	total := q.stats.Timers.GetTimer(stats.ExecTotalTime).Start()
	result, err := q.evaluateInSlot(ctx, f, from.isRule())
	total.Stop()
	if refusal := e.settle(q.account); refusal != nil {
		result.Value, err = nil, refusal
	}

	e.activity.evaluated(q.progress, q.stats, err)
	e.metrics.countSamples(q.stats.Samples)
	e.metrics.countRejection(err, q.isPastItsDuration())
	e.log.write(q, from, err)
	if err != nil {
		// No result is held, and not every caller closes a query that failed.
		q.Close()
	}
	return &promql.Result{Value: result.Value, Warnings: result.Annotations, Err: err}, result.Analysis
}

func (q *Query) evaluateInSlot(ctx context.Context, f form, isRule bool) (operator.Result, error) {
	e := q.engine
	watch := &stopwatch{metrics: e.metrics, timers: q.stats.Timers}
	watch.begin(stats.ExecQueueTime)
	release, err := e.slots.acquire(ctx, isRule)
	defer release()
	watch.end()
	if err != nil || ctx.Err() != nil {
		return operator.Result{}, endedIn(ctx, "query queue")
	}

	e.activity.admitted(q.progress)
	defer q.stats.Timers.GetTimer(stats.EvalTotalTime).Start().Stop()
	for {
		result, err := q.evaluate(ctx, f, watch)
		_, refusal := q.account.Outcome()
		if !errors.Is(refusal, budget.ErrDisplaced) {
			return result, err
		}
		e.metrics.restarts.Inc()
		*q.stats.Samples = *stats.NewQuerySamples(q.stats.Samples.EnablePerStepStats)
		if err := q.account.Restart(); err != nil {
			return operator.Result{}, err
		}
	}
}

func (q *Query) evaluate(ctx context.Context, f form, watch *stopwatch) (operator.Result, error) {
	o := &q.engine.options
	watch.begin(stats.QueryPreparationTime)
	result, err := operator.Evaluate(ctx, operator.Request{
		Statement: q.statement, Text: q.text, Source: q.source,
		Exact: q.increase == Exact, IgnoresStarts: q.increase == Classic,
		DelaysNameRemoval: o.EnableDelayedNameRemoval, TypeLabels: o.EnableTypeAndUnitLabels,
		SubqueryStep: o.NoStepSubqueryIntervalFn, General: q.engine.general,
		MaxSamples: o.MaxSamples, MaxSeries: signed(q.limits.series), MaxSamplesRead: signed(q.limits.samplesRead), CountsCost: o.EnableQueryCost,
		Memory: q.account, Samples: q.stats.Samples, Begin: watch.begin, Analyze: f.analyze, Logger: o.Logger,
	})
	watch.end()
	table, isTable := result.Value.(*column.Table)
	if isTable && !f.takesTable {
		result.Value, err = q.asMatrix(table)
	}
	return result, err
}

// asMatrix charges for a matrix in the place of a table. The two share labels and histograms.
func (q *Query) asMatrix(table *column.Table) (parser.Value, error) {
	const valueBytes, pointBytes = 8, 16
	var steps int64
	for i := range table.Series {
		steps += int64(len(table.Series[i].Values))
	}
	if err := q.account.Charge(pointBytes * steps); err != nil {
		return nil, err
	}
	defer q.account.Free(valueBytes * steps)
	return table.Matrix(), nil
}

// endedIn gives the end of a context the type that the HTTP API knows it by.
func endedIn(ctx context.Context, stage string) error {
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return promql.ErrQueryTimeout(stage)
	}
	return promql.ErrQueryCanceled(stage)
}
