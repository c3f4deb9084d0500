package query

import (
	"context"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"

	"github.com/onset-metrics/onset/internal/query/column"
	"github.com/onset-metrics/onset/internal/query/operator"
)

type costLimits struct{ series, samplesRead uint64 }

// query is a statement that the general engine has parsed, and that operators evaluate.
type query struct {
	promql.Query
	engine   *Engine
	source   storage.Queryable
	limits   costLimits
	increase Increase
}

// Exec runs the query.
func (q *query) Exec(ctx context.Context) *promql.Result {
	o := &q.engine.options
	ctx, cancel := context.WithTimeout(ctx, o.Timeout)
	defer cancel()
	result, err := operator.Evaluate(ctx, operator.Request{
		Statement: q.statement(), Text: q.String(), Source: q.source,
		Exact: q.increase == Exact, IgnoresStarts: q.increase == Classic,
		DelaysNameRemoval: o.EnableDelayedNameRemoval, TypeLabels: o.EnableTypeAndUnitLabels,
		SubqueryStep: o.NoStepSubqueryIntervalFn, General: q.engine.Engine,
		MaxSamples: o.MaxSamples, MaxSeries: int64(q.limits.series), MaxSamplesRead: int64(q.limits.samplesRead), CountsCost: o.EnableQueryCost,
		Samples: q.Stats().Samples, Logger: o.Logger,
	})
	if table, ok := result.Value.(*column.Table); ok {
		result.Value = table.Matrix()
	}
	return &promql.Result{Value: result.Value, Warnings: result.Annotations, Err: err}
}

func (q *query) statement() *parser.EvalStmt { return q.Statement().(*parser.EvalStmt) }
