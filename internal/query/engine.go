package query

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/prometheus/common/promslog"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/stats"

	"github.com/onset-metrics/onset/internal/budget"
)

// Options configure an Engine. Increase decides whether start timestamps are on, a nil Parser is NewParser's,
// and ActiveQueryTracker is not used.
type Options struct {
	promql.EngineOpts
	Increase Increase
	// MaxConcurrency is how many queries run at once, beside some rules. Zero means any number.
	MaxConcurrency int
	// Memory may be nil.
	Memory *budget.Budget
}

// Engine answers PromQL. It is safe for concurrent use.
type Engine struct {
	options Options
	// general parses and checks queries, and evaluates the little that operators do not.
	general  *promql.Engine
	ceilings atomic.Pointer[costLimits]
	slots    slots
	metrics  *metrics
	log      queryLog
	activity activity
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
	general := options.EngineOpts
	general.Reg, general.ActiveQueryTracker = nil, nil
	engine := &Engine{options: options, general: promql.NewEngine(general), slots: newSlots(options.MaxConcurrency), metrics: newMetrics(options)}
	engine.ceilings.Store(&costLimits{})
	return engine
}

// General returns Prometheus's engine with the same options. Its queries are not queued, budgeted or logged.
func (e *Engine) General() *promql.Engine { return e.general }

// SetQueryLimits sets the limits that hold when EnableQueryCost is set. Zero means none.
func (e *Engine) SetQueryLimits(maxSeries, maxSamplesRead uint64, maxQueryDuration time.Duration) {
	e.general.SetQueryLimits(maxSeries, maxSamplesRead, maxQueryDuration)
	e.ceilings.Store(&costLimits{series: maxSeries, samplesRead: maxSamplesRead, duration: maxQueryDuration})
}

// SetQueryLogger closes the query log, and goes on with another or with none.
func (e *Engine) SetQueryLogger(logger promql.QueryLogger) {
	if err := e.log.replace(logger); err != nil {
		e.options.Logger.Warn("The previous query log could not be closed", "err", err)
	}
	if logger == nil {
		e.metrics.logEnabled.Set(0)
	} else {
		e.metrics.logEnabled.Set(1)
	}
}

// Close closes the query log.
func (e *Engine) Close() error { return e.log.replace(nil) }

// AcquireQuerySlot lends a slot to other work, such as a cost estimate. The function is never nil.
func (e *Engine) AcquireQuerySlot(ctx context.Context, _ string) (release func(), err error) {
	return e.slots.acquire(ctx, originOf(ctx).isRule())
}

// NewInstantQuery prepares a query for one time. It is a *Query.
func (e *Engine) NewInstantQuery(ctx context.Context, source storage.Queryable, options promql.QueryOpts, text string, at time.Time) (promql.Query, error) {
	return e.newQuery(ctx, source, options, func() (promql.Query, error) {
		return e.general.NewInstantQuery(ctx, source, options, text, at)
	})
}

// NewRangeQuery prepares a query for each step from start to end. It is a *Query.
func (e *Engine) NewRangeQuery(ctx context.Context, source storage.Queryable, options promql.QueryOpts, text string, start, end time.Time, step time.Duration) (promql.Query, error) {
	return e.newQuery(ctx, source, options, func() (promql.Query, error) {
		return e.general.NewRangeQuery(ctx, source, options, text, start, end, step)
	})
}

func (e *Engine) newQuery(ctx context.Context, source storage.Queryable, options promql.QueryOpts, parse func() (promql.Query, error)) (promql.Query, error) {
	q := &Query{engine: e, source: source, increase: increaseOf(ctx, e.options.Increase), created: time.Now()}
	if e.options.EnableQueryCost {
		q.limits = e.ceilings.Load().loweredBy(options)
	}
	// This also refuses options that ask for more than a ceiling.
	parsed, err := parse()
	if err != nil {
		e.metrics.countRejection(err, q.isPastItsDuration())
		return nil, err
	}
	q.text, q.statement = parsed.String(), parsed.Statement().(*parser.EvalStmt)
	q.stats = &stats.Statistics{Timers: stats.NewQueryTimers(), Samples: parsed.Stats().Samples}
	if err := checkSubqueries(q.statement, e.options.NoStepSubqueryIntervalFn); err != nil {
		return nil, err
	}
	return q, nil
}
