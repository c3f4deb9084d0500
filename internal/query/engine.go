package query

import (
	"cmp"
	"context"
	"sync/atomic"
	"time"

	"github.com/prometheus/common/promslog"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
)

// Options configure an Engine. Increase decides whether start timestamps are on, and a nil Parser is NewParser's.
type Options struct {
	promql.EngineOpts
	Increase Increase
}

// Engine answers PromQL. SetQueryLogger, AcquireQuerySlot and Close are those of the general engine.
type Engine struct {
	*promql.Engine
	options  Options
	ceilings atomic.Pointer[costLimits]
}

var (
	_ promql.QueryEngine       = (*Engine)(nil)
	_ promql.QuerySlotAcquirer = (*Engine)(nil)
)

// NewEngine returns an engine.
func NewEngine(options Options) *Engine {
	options.UseStartTimestamps = true
	if options.Parser == nil {
		options.Parser = NewParser(parser.Options{})
	}
	if options.Logger == nil {
		options.Logger = promslog.NewNopLogger()
	}
	engine := &Engine{Engine: promql.NewEngine(options.EngineOpts), options: options}
	engine.ceilings.Store(&costLimits{})
	return engine
}

// SetQueryLimits sets the limits that hold when EnableQueryCost is set. Zero means none.
func (e *Engine) SetQueryLimits(maxSeries, maxSamplesRead uint64, maxQueryDuration time.Duration) {
	e.Engine.SetQueryLimits(maxSeries, maxSamplesRead, maxQueryDuration)
	e.ceilings.Store(&costLimits{series: maxSeries, samplesRead: maxSamplesRead})
}

// NewInstantQuery prepares a query for one time.
func (e *Engine) NewInstantQuery(ctx context.Context, source storage.Queryable, options promql.QueryOpts, text string, at time.Time) (promql.Query, error) {
	return e.newQuery(ctx, source, options, func(source storage.Queryable, options promql.QueryOpts) (promql.Query, error) {
		return e.Engine.NewInstantQuery(ctx, source, options, text, at)
	})
}

// NewRangeQuery prepares a query for each step from start to end.
func (e *Engine) NewRangeQuery(ctx context.Context, source storage.Queryable, options promql.QueryOpts, text string, start, end time.Time, step time.Duration) (promql.Query, error) {
	return e.newQuery(ctx, source, options, func(source storage.Queryable, options promql.QueryOpts) (promql.Query, error) {
		return e.Engine.NewRangeQuery(ctx, source, options, text, start, end, step)
	})
}

func (e *Engine) newQuery(ctx context.Context, source storage.Queryable, options promql.QueryOpts, prepare func(storage.Queryable, promql.QueryOpts) (promql.Query, error)) (promql.Query, error) {
	if options == nil {
		options = &promql.PrometheusQueryOpts{}
	}
	asked, ok := options.(promql.QueryCostOpts)
	if !ok {
		asked = &promql.PrometheusQueryOpts{}
	}
	q := &query{engine: e, source: source, increase: increaseOf(ctx, e.options.Increase)}
	if e.options.EnableQueryCost {
		// The general engine refuses a query that asks for more than a ceiling.
		ceilings := e.ceilings.Load()
		q.limits = costLimits{cmp.Or(asked.MaxSeries(), ceilings.series), cmp.Or(asked.MaxSamplesRead(), ceilings.samplesRead)}
	}
	// The mode alone decides whether starts are used.
	options = promql.NewPrometheusQueryOptsWithLimits(options.EnablePerStepStats(), options.LookbackDelta(),
		asked.MaxSeries(), asked.MaxSamplesRead(), asked.MaxQueryDuration(), new(q.increase != Classic))

	var err error
	if q.Query, err = prepare(source, options); err != nil {
		return nil, err
	}
	if err := checkSubqueries(q.statement(), e.options.NoStepSubqueryIntervalFn); err != nil {
		q.Close()
		return nil, err
	}
	return q, nil
}
