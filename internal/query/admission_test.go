package query

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/budget"
)

func asRule(ctx context.Context) context.Context {
	return promql.NewOriginContext(ctx, map[string]any{"ruleGroup": map[string]string{"name": "shop"}})
}

// wide has 100 series of 5,000 steps, which take 4 MB as a table.
func wide(t *testing.T, engine *Engine, source storage.Queryable) *Query {
	return request{text: "x_total", start: 100_000, end: 599_900, step: 100}.prepare(t, engine, source).(*Query)
}

func budgetedEngine(limit int64) (*Engine, *budget.Budget) {
	options, memory := testOptions(), budget.New(limit)
	options.MaxSamples, options.Timeout = 1e8, time.Minute
	return NewEngine(Options{EngineOpts: options, Memory: memory}), memory
}

func states(reports []Report) (all []string) {
	for _, report := range reports {
		all = append(all, report.State)
	}
	return all
}

func TestRulesGetASlotWhileOthersWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		engine := NewEngine(Options{EngineOpts: testOptions(), MaxConcurrency: 1})
		release, err := engine.AcquireQuerySlot(t.Context(), "")
		require.NoError(t, err)
		run := func(ctx context.Context) error {
			q := instant("1", 60).prepare(t, engine, &memory{})
			defer q.Close()
			return q.Exec(ctx).Err
		}
		require.NoError(t, run(asRule(t.Context())))
		require.ErrorIs(t, run(t.Context()), promql.ErrQueryTimeout("query queue"))

		waiting := make(chan error)
		go func() { waiting <- run(t.Context()) }()
		synctest.Wait()
		require.Equal(t, []string{queued}, states(engine.Activity().Active))
		require.EqualValues(t, 1, testutil.ToFloat64(engine.metrics.current))
		release()
		require.NoError(t, <-waiting)
	})
}

func TestAResultIsChargedUntilItsQueryIsClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		engine, memory := budgetedEngine(10e6)
		source := counters(100, 1)
		first := wide(t, engine, source)
		result, _ := first.ExecTable(t.Context(), false)
		require.NoError(t, result.Err)
		require.InEpsilon(t, 4e6, memory.Querying(), 0.05)

		result, _ = wide(t, engine, source).ExecTable(t.Context(), false)
		require.ErrorIs(t, result.Err, errNoRoomInTime)
		require.ErrorAs(t, result.Err, new(promql.ErrQueryTimeout))
		require.EqualValues(t, 1, testutil.ToFloat64(engine.metrics.refusals.WithLabelValues(timedOut)))

		time.AfterFunc(time.Second, func() {
			require.Equal(t, []string{replying, waitingForMemory}, states(engine.Activity().Active))
			first.Close()
		})
		second := wide(t, engine, source)
		result, _ = second.ExecTable(t.Context(), false)
		require.NoError(t, result.Err)
		second.Close()
		require.Zero(t, memory.Querying())
		require.EqualValues(t, 2, testutil.ToFloat64(engine.metrics.waits))

		// As a matrix it would take three times as much.
		require.ErrorAs(t, wide(t, engine, source).Exec(t.Context()).Err, new(*budget.TooLargeError))
		require.Zero(t, memory.Querying())
	})
}

func TestADisplacedQueryStartsAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		engine, memory := budgetedEngine(10e6)
		earlier := memory.OpenAccount(t.Context(), false)
		require.NoError(t, earlier.Charge(3.3e6))
		q := wide(t, engine, counters(100, 1))
		var running sync.WaitGroup
		running.Go(func() {
			synctest.Wait()
			require.NoError(t, earlier.Charge(3e6))
			earlier.Close()
		})
		result, _ := q.ExecTable(t.Context(), false)
		running.Wait()
		require.NoError(t, result.Err)
		require.EqualValues(t, 1, testutil.ToFloat64(engine.metrics.restarts))
		require.EqualValues(t, 100*5000, q.Stats().Samples.TotalSamples)
		require.EqualValues(t, 100, q.Stats().Samples.TotalSeries)
	})
}

func TestALookupIsChargedForItsSeries(t *testing.T) {
	for limit, fits := range map[int64]bool{1e6: true, 50e3: false} {
		engine, memory := budgetedEngine(limit)
		querier, err := engine.ForLookups(counters(1000, 1)).Querier(0, 600_000)
		require.NoError(t, err)
		set := querier.Select(t.Context(), false, &storage.SelectHints{End: 600_000}, labels.MustNewMatcher(labels.MatchNotEqual, "job", ""))
		found := 0
		for ; set.Next(); found++ {
			require.True(t, set.At().Labels().Has("job"))
		}
		require.Equal(t, fits, found == 1000)
		require.Equal(t, !fits, errors.As(set.Err(), new(*budget.TooLargeError)))
		require.Positive(t, memory.Querying())
		require.NoError(t, querier.Close())
		require.Zero(t, memory.Querying())
	}
}

func TestActivityKeepsTheCostliestForAWhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		engine := exactEngine()
		for run := range 200 {
			q := instant(fmt.Sprint(run%50, strings.Repeat(" ", maxShownBytes)), 60).prepare(t, engine, &memory{})
			require.NoError(t, q.Exec(t.Context()).Err)
			time.Sleep(time.Duration(run) * 10 * time.Millisecond)
			q.Close()
		}
		slowest := engine.Activity().Slowest
		require.Len(t, slowest, maxCostliest)
		for i, report := range slowest {
			require.Equal(t, fmt.Sprint(49-i), strings.TrimRight(report.Query, " …"))
			require.Len(t, report.Query, maxShownBytes+len("…"))
			require.InDelta(t, float64(199-i)/100, report.Seconds, 1e-9)
		}

		time.Sleep(recentMinutes * time.Minute)
		remote := storage.QueryableFunc(func(int64, int64) (storage.Querier, error) {
			return nil, errors.New("reading https://user:hunter2@far.example/read?token=hunter2 failed")
		})
		require.Error(t, instant("x", 60).run(t, engine, remote).Err)
		activity := engine.Activity()
		require.Empty(t, activity.Active)
		require.Len(t, activity.Largest, 1)
		require.Equal(t, failed, activity.Largest[0].State)
		require.Contains(t, activity.Largest[0].Error, "far.example")
		require.NotContains(t, activity.Largest[0].Error, "hunter2")
	})
}

// Times are left out, and so is how often the queue is entered, which Prometheus does twice for a query.
func TestMetricsAreThoseOfPrometheus(t *testing.T) {
	for _, hasCost := range []bool{false, true} {
		var pages [2][]string
		for i := range pages {
			registry, options := prometheus.NewRegistry(), testOptions()
			options.Reg, options.EnableQueryCost = registry, hasCost
			var engine interface {
				promql.QueryEngine
				SetQueryLimits(maxSeries, maxSamplesRead uint64, maxQueryDuration time.Duration)
			}
			if i == 0 {
				engine = promql.NewEngine(options)
			} else {
				engine = NewEngine(Options{EngineOpts: options, Increase: Prometheus})
			}
			engine.SetQueryLimits(5, 0, 0)
			tenSteps("sum(rate(x_total[2m]))").run(t, engine, counters(5, 1))
			instant("x_total", 60).run(t, engine, counters(6, 1))
			engine.SetQueryLimits(0, 0, time.Nanosecond)
			_, _ = engine.NewInstantQuery(t.Context(), &memory{}, nil, "1", time.Now())
			pages[i] = engineMetrics(t, registry)
		}
		require.NotEmpty(t, pages[0])
		require.Equal(t, pages[0], pages[1])
	}
}

func engineMetrics(t *testing.T, registry *prometheus.Registry) (lines []string) {
	families, err := registry.Gather()
	require.NoError(t, err)
	for _, family := range families {
		for _, m := range family.GetMetric() {
			line := fmt.Sprint(family.GetName(), family.GetType(), m.GetLabel(), len(m.GetHistogram().GetBucket()), len(m.GetSummary().GetQuantile()))
			if !strings.Contains(line, "queue_time") {
				line += fmt.Sprint(" ", m.GetCounter().GetValue(), m.GetGauge().GetValue(), m.GetHistogram().GetSampleCount(), m.GetSummary().GetSampleCount())
			}
			if strings.HasPrefix(line, "prometheus_") {
				lines = append(lines, line)
			}
		}
	}
	return lines
}
