package query

import (
	"context"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"
)

// query is a query of the general engine with kernels in it.
type query struct {
	promql.Query
	options  *Options
	source   storage.Queryable
	limits   costLimits
	increase Increase

	// plans are found by the address of their matcher, which no query's text can name.
	plans map[*labels.Matcher]*plan
	// lent are the results of the latest plan, whose memory is to be reused.
	lent     []promql.Series
	cost     cost
	warnings annotations.Annotations
	// failure is the error of a plan, before the general engine adds words about the stand-in.
	failure error
}

// Exec runs the query.
func (q *query) Exec(ctx context.Context) *promql.Result {
	result := q.Query.Exec(ctx)
	for _, p := range q.plans {
		p.restore()
	}
	q.takeBack()
	result.Warnings.Merge(q.warnings)
	overLimit := q.settleLimitedCost()
	switch {
	case q.failure != nil:
		result.Value, result.Err = nil, q.failure
	case result.Err == nil && overLimit != nil:
		result.Value, result.Err = nil, overLimit
	}
	return result
}

func (q *query) statement() *parser.EvalStmt { return q.Statement().(*parser.EvalStmt) }

// open is called once by the general engine, after it has traced the user's statement and worked out
// its bounds, and before it selects any series. That is the moment to swap the kernels in.
func (q *query) open(mint, maxt int64) (storage.Querier, error) {
	q.makePlans()
	earliest := mint
	for _, p := range q.plans {
		// No window of the plan ends before this, as the bounds hold all of them.
		earliest = min(earliest, p.call.ReadsFrom(mint+p.call.Range.Milliseconds()-1))
	}
	source, err := q.source.Querier(earliest, maxt)
	if err != nil {
		return nil, err
	}
	return &querier{Querier: source, query: q}, nil
}

// takeBack reuses the memory of the latest plan's results. The general engine evaluates one
// selector at a time and copies what it reads, so it is done with them when the next plan runs.
func (q *query) takeBack() {
	for _, series := range q.lent {
		putFloats(series.Floats)
	}
	q.lent = nil
}

// lateWarner is a querier that reports the damage that it found while its series were read.
type lateWarner interface {
	Warnings() annotations.Annotations
}

func (q *query) keepWarnings(source storage.Querier) {
	if late, ok := source.(lateWarner); ok {
		q.warnings.Merge(late.Warnings())
	}
}

// querier answers the selectors of stand-ins, and passes the others on.
type querier struct {
	storage.Querier
	query *query
}

func (r *querier) Select(ctx context.Context, sorted bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	if len(matchers) == 1 {
		if p := r.query.plans[matchers[0]]; p != nil {
			return newEvaluation(ctx, r.query, p, r.Querier, *hints)
		}
	}
	return r.Querier.Select(ctx, sorted, hints, matchers...)
}

// Close is the last call before the general engine logs the query and counts it in its metrics.
func (r *querier) Close() error {
	r.query.keepWarnings(r.Querier)
	r.query.settleCost()
	return r.Querier.Close()
}
