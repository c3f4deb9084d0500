package query

import (
	"context"
	"errors"
	"fmt"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/query/kernel"
)

// evaluation is the series set of a stand-in. It runs the plan when the general engine asks for
// the first series.
type evaluation struct {
	ctx      context.Context
	query    *query
	plan     *plan
	selected storage.SeriesSet

	started  bool
	results  []promql.Series
	next     int
	warnings annotations.Annotations
	err      error
}

// input is a selected series.
type input struct {
	series storage.Series
	labels labels.Labels
}

// newEvaluation selects at once, as some queriers want all selections before the first read.
func newEvaluation(ctx context.Context, q *query, p *plan, source storage.Querier, hints storage.SelectHints) *evaluation {
	hints.Start = p.call.ReadsFrom(hints.Start)
	hints.Range, hints.Func = p.call.Range.Milliseconds(), p.call.Function.Name
	if p.call.Function == kernel.Selector {
		hints.Range, hints.Func = 0, p.fold.op.String()
	}
	p.call.Mint, p.call.Maxt = hints.Start, hints.End
	p.call.Earlier = (&earlierSamples{ctx: ctx, query: q, plan: p}).find
	return &evaluation{ctx: ctx, query: q, plan: p, selected: source.Select(ctx, false, &hints, p.matchers...)}
}

func (e *evaluation) Next() bool {
	if !e.started {
		e.started = true
		e.query.takeBack()
		e.err = asQueryError(e.run())
		e.query.lent, e.query.failure = e.results, e.err
	}
	e.next++
	return e.next <= len(e.results)
}

func (e *evaluation) At() storage.Series { return promql.NewStorageSeries(e.results[e.next-1]) }

func (e *evaluation) Err() error { return e.err }

func (e *evaluation) Warnings() annotations.Annotations { return e.warnings }

func (e *evaluation) run() error {
	inputs, err := e.expand()
	if err != nil || len(inputs) == 0 {
		return err
	}
	scopes := e.query.scopesOf(e.plan)
	innermost := scopes[len(scopes)-1]
	e.plan.call.Grid = innermost.grid
	e.plan.call.Grid.Start -= e.plan.standIn.Offset.Milliseconds()

	attempt := newPass(e.query, e.plan, inputs, innermost)
	err = attempt.fold(e.ctx)
	if errors.Is(err, errCannotFold) {
		attempt = newPass(e.query, e.plan, inputs, innermost)
		err = attempt.keepApart(e.ctx)
	}
	if err != nil {
		return err
	}
	e.results = attempt.results
	e.warnings.Merge(attempt.annotations)
	e.query.cost.samplesRead += attempt.read.Load()
	attempt.correction.IncrementSeries(int64(len(inputs) - len(e.results)))
	e.query.correct(scopes, attempt.correction)
	return nil
}

func (e *evaluation) expand() ([]input, error) {
	var inputs []input
	cost := &e.query.cost
	for e.selected.Next() {
		cost.series++
		if err := e.query.limits.check(cost.series, cost.samplesRead); err != nil {
			return nil, err
		}
		if err := e.ctx.Err(); err != nil {
			return nil, err
		}
		series := e.selected.At()
		inputs = append(inputs, input{series, series.Labels()})
	}
	e.warnings.Merge(e.selected.Warnings())
	if err := e.selected.Err(); err != nil {
		return nil, fmt.Errorf("expanding series: %w", err)
	}
	return inputs, nil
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
