package otlp

import (
	"net/http"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/promql"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/onset-metrics/onset/internal/budget"
	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/query"
	"github.com/onset-metrics/onset/internal/store"
)

const second = time.Second

// server is a receiver with the real store and query engine.
type server struct {
	memory *budget.Budget
	*Receiver
	t      *testing.T
	dir    string
	limits store.Limits
	store  *store.Store
}

func newServer(t *testing.T, limits store.Limits) *server {
	s := &server{t: t, dir: t.TempDir(), limits: limits}
	s.restart()
	t.Cleanup(func() { require.NoError(t, s.store.Close()) })
	return s
}

func (s *server) restart() {
	if s.store != nil {
		require.NoError(s.t, s.store.Close())
	}
	var err error
	s.store, err = store.Open(store.Options{Dir: s.dir, Limits: s.limits, Memory: s.memory})
	require.NoError(s.t, err)
	s.Receiver = New(Options{Store: s.store, Gate: push.NewGate(push.DefaultGateBytes, nil)})
}

func (s *server) send(requests ...pmetric.Metrics) {
	s.t.Helper()
	for _, m := range requests {
		sendAll(s.t, s.Receiver, m)
	}
}

// check requires one result, with no warning, four minutes after the epoch.
func (s *server) check(text string, want float64) {
	s.t.Helper()
	engine := query.NewEngine(query.Options{EngineOpts: promql.EngineOpts{MaxSamples: 1e6, Timeout: time.Minute}})
	q, err := engine.NewInstantQuery(s.t.Context(), s.store, nil, text, epoch.Add(4*time.Minute))
	require.NoError(s.t, err)
	defer q.Close()
	result := q.Exec(s.t.Context())
	vector, err := result.Vector()
	require.NoError(s.t, err)
	warnings, _ := result.Warnings.AsStrings(text, 0, 0)
	require.Empty(s.t, warnings, text)
	require.Len(s.t, vector, 1, text)
	require.InDelta(s.t, want, vector[0].F, 1e-9, text)
}

// everyKind reports n events as a counter and as both kinds of histogram.
func everyKind(temporality pmetric.AggregationTemporality, start, end time.Duration, n uint64) pmetric.Metrics {
	r := newRequest("shop")
	r.resource().PutStr("region", "north")
	r.counter("events", temporality, start, end, int64(n))
	r.histogram("wait", temporality, start, end, [3]uint64{0, n, 0})
	r.exponential("size", temporality, start, end, 0, 2, n)
	return r.Metrics
}

func (s *server) checkEveryKind(n float64) {
	s.t.Helper()
	s.check(`increase(events_total[5m]) * on(job) group_left(region) target_info`, n)
	s.check(`increase(wait_count[5m])`, n)
	s.check(`increase(wait_sum[5m])`, 1.5*n)
	s.check(`increase(wait_bucket{le="1"}[5m])`, 0)
	s.check(`histogram_quantile(0.5, rate(wait_bucket[5m]))`, 1.5)
	s.check(`histogram_count(increase(size[5m]))`, n)
	s.check(`histogram_quantile(1, rate(size[5m]))`, 8)
}

func TestDeltasCountOnceInAnyOrder(t *testing.T) {
	s := newServer(t, store.Limits{})
	requests := []pmetric.Metrics{
		everyKind(delta, 60*second, 120*second, 1),
		everyKind(delta, 0, 60*second, 2),
		everyKind(delta, 120*second, 120*second+100, 4),
		everyKind(delta, 120*second+100, 120*second+200, 4),
	}
	s.send(requests...)
	s.send(requests...)
	s.checkEveryKind(11)
	s.restart()
	s.send(requests...)
	s.checkEveryKind(11)
}

func TestFlushAndShutdownInOneMillisecond(t *testing.T) {
	reports := func() []pmetric.Metrics {
		return []pmetric.Metrics{
			everyKind(cumulative, 0, second+100, 1), everyKind(cumulative, 0, second+200, 3), everyKind(cumulative, 0, second+300, 7),
		}
	}
	t.Run("apart", func(t *testing.T) {
		s := newServer(t, store.Limits{})
		for _, report := range reports() {
			s.send(report, report)
		}
		s.checkEveryKind(7)
		require.NotZero(t, testutil.ToFloat64(s.shifted))
		// A late retry of an earlier report must not look like a restart.
		send(t, s.Receiver, reports()[1])
		s.restart()
		for _, report := range reports() {
			send(t, s.Receiver, report)
		}
		s.checkEveryKind(7)
	})
	t.Run("batched", func(t *testing.T) {
		s, batch := newServer(t, store.Limits{}), pmetric.NewMetrics()
		for _, report := range reports()[1:] {
			report.ResourceMetrics().MoveAndAppendTo(batch.ResourceMetrics())
		}
		s.send(batch, batch)
		s.checkEveryKind(7)
	})
	t.Run("out of order", func(t *testing.T) {
		s := newServer(t, store.Limits{})
		s.send(reports()[2])
		partial := send(t, s.Receiver, reports()[0])
		require.EqualValues(t, 3, partial.RejectedDataPoints())
		require.Contains(t, partial.ErrorMessage(), `"events" as events_total{job="shop"}: a different value`)
		s.checkEveryKind(7)
	})
}

func TestOnlyALaterReadingIsMoved(t *testing.T) {
	refused := func(s *server, m pmetric.Metrics) {
		require.Contains(s.t, send(s.t, s.Receiver, m).ErrorMessage(), `events_total{job="shop"}: a different value`)
	}
	for name, gap := range map[string]time.Duration{"a moved point": 100, "a point that stayed": 2 * time.Millisecond} {
		t.Run("a second value for "+name, func(t *testing.T) {
			s := newServer(t, store.Limits{})
			s.send(oneCounter("shop", cumulative, 0, second, 100), oneCounter("shop", cumulative, 0, second+gap, 103))
			refused(s, oneCounter("shop", cumulative, 0, second+gap, 102))
			s.send(oneCounter("shop", cumulative, 0, second+gap, 103))
			s.check(`increase(events_total[5m])`, 103)
			s.check(`count_over_time(events_total[5m])`, 2)
		})
	}
	t.Run("two metrics of one name", func(t *testing.T) {
		s := newServer(t, store.Limits{})
		for _, end := range []time.Duration{second, 2 * second} {
			r := newRequest("shop")
			r.counter("events", cumulative, 0, end, 1000)
			r.counter("events.total", cumulative, 0, end+5000, 3)
			refused(s, r.Metrics)
		}
		s.check(`increase(events_total[5m])`, 1000)
	})
	t.Run("two points of one metric", func(t *testing.T) {
		s, m := newServer(t, store.Limits{}), oneCounter("shop", cumulative, 0, second, 1)
		points := m.ResourceMetrics().At(0).ScopeMetrics().At(0).Metrics().At(0).Sum().DataPoints()
		during(points.AppendEmpty(), 0, second+100).SetIntValue(3)
		s.send(m, m)
		s.check(`increase(events_total[5m])`, 3)
	})
}

func TestSeriesChangesTemporality(t *testing.T) {
	s := newServer(t, store.Limits{})
	s.send(
		everyKind(cumulative, 0, 20*second, 3), everyKind(cumulative, 0, 40*second, 5),
		everyKind(delta, 50*second, 60*second, 2), everyKind(delta, 60*second, 80*second, 2),
		everyKind(cumulative, 90*second, 100*second, 10), everyKind(cumulative, 90*second, 120*second, 11),
	)
	s.checkEveryKind(20)
}

func TestSeriesChangesKind(t *testing.T) {
	s := newServer(t, store.Limits{})
	before, after := newRequest("shop"), newRequest("shop")
	during(before.metric("size").SetEmptyGauge().DataPoints().AppendEmpty(), 0, 20*second).SetDoubleValue(9)
	after.exponential("size", delta, 120*second, 180*second, 0, 2, 4)
	s.send(before.Metrics, after.Metrics)
	s.check(`size offset 3m`, 9)
	s.check(`histogram_count(increase(size[2m]))`, 4)
}

func TestNegativeDeltaIsJustNegative(t *testing.T) {
	s := newServer(t, store.Limits{})
	r := newRequest("shop")
	sum := r.metric("queued").SetEmptySum()
	sum.SetAggregationTemporality(delta)
	during(sum.DataPoints().AppendEmpty(), 0, 10*second).SetIntValue(3)
	during(sum.DataPoints().AppendEmpty(), 10*second, 20*second).SetIntValue(-5)
	s.send(r.Metrics)
	s.check(`increase(queued[5m])`, -2)
}

func TestNewSeriesOfAnOldProcess(t *testing.T) {
	const day = 24 * time.Hour
	s := newServer(t, store.Limits{})
	s.send(oneCounter("shop", cumulative, -day, 0, 5000))
	r := newRequest("shop")
	r.counter("events", cumulative, -day, 60*second, 5002)
	r.counter("errors", cumulative, -day+time.Millisecond, 60*second, 3)
	r.histogram("wait", cumulative, -day, 60*second, [3]uint64{1, 1, 2})
	s.send(r.Metrics)
	s.check(`increase(events_total[5m])`, 2)
	s.check(`increase(errors_total[5m])`, 3)
	s.check(`increase(wait_count[5m])`, 4)
}

func TestOldCounterThatIsNewToTheStoreIsNoSpike(t *testing.T) {
	report := func(end time.Duration) pmetric.Metrics {
		r := newRequest("shop")
		r.counter("events", cumulative, -24*time.Hour, end, 5000).Attributes().PutStr("kind", "a")
		r.counter("events", cumulative, -24*time.Hour, end, 7000).Attributes().PutStr("kind", "b")
		return r.Metrics
	}
	t.Run("the series limit is lifted", func(t *testing.T) {
		s := newServer(t, store.Limits{MaxSeries: 1})
		require.EqualValues(t, 1, send(t, s.Receiver, report(0)).RejectedDataPoints())
		s.store.SetLimits(store.Limits{})
		s.send(report(60*second), report(120*second))
		s.check(`sum(increase(events_total[5m]))`, 0)
	})
	t.Run("memory is freed", func(t *testing.T) {
		s := newServer(t, store.Limits{})
		const limit = 256 << 10
		s.memory = budget.New(limit)
		s.restart()
		s.memory.Charge(limit)
		require.EqualValues(t, 1, send(t, s.Receiver, report(0)).RejectedDataPoints())
		s.memory.Charge(-s.memory.Used())
		s.send(report(60*second), report(120*second))
		s.check(`sum(increase(events_total[5m]))`, 0)
	})
	t.Run("the naming changes", func(t *testing.T) {
		s := newServer(t, store.Limits{})
		s.send(report(0))
		cfg := config.Config{OTLPConfig: config.DefaultOTLPConfig}
		cfg.OTLPConfig.PromoteResourceAttributes = []string{otlpmap.ServiceNameKey}
		require.NoError(t, s.ApplyConfig(&cfg))
		s.send(report(60*second), report(120*second))
		s.check(`sum(increase(events_total{service_name="shop"}[5m]))`, 0)
	})
}

func TestRetryOfARequestThatWasStoredInPart(t *testing.T) {
	const points = 3 * maxQueued
	r := newRequest("shop")
	for i := range time.Duration(points) {
		r.counter("events", delta, i*time.Millisecond, (i+1)*time.Millisecond, 1)
	}
	s := newServer(t, store.Limits{Overlap: starts.Interpolate})
	failing := New(Options{Store: &failingStore{Store: s.store, batches: 2}, Gate: s.gate})
	require.Equal(t, http.StatusServiceUnavailable, post(failing, marshal(t, r.Metrics), protobufType, "").Code)
	s.restart()
	s.check(`increase(events_total[5m])`, 2*maxQueued)
	s.send(r.Metrics)
	s.check(`increase(events_total[5m])`, points)
}

// failingStore takes only so many batches.
type failingStore struct {
	push.Store
	batches int
}

func (s *failingStore) Append(b *metric.Batch) error {
	if s.batches--; s.batches < 0 {
		return metric.ErrUnavailable
	}
	return s.Store.Append(b)
}

func TestStoreRefusalsAreCountedInPoints(t *testing.T) {
	s := newServer(t, store.Limits{Overlap: starts.Drop})
	s.send(everyKind(delta, 0, 60*second, 1))
	for reason, request := range map[string]pmetric.Metrics{
		"too_new":         everyKind(delta, 0, 1000*time.Hour, 1),
		"overlap_dropped": everyKind(delta, 30*second, 90*second, 1),
	} {
		partial := send(t, s.Receiver, request)
		require.EqualValues(t, 3, partial.RejectedDataPoints())
		require.Contains(t, partial.ErrorMessage(), "3 "+reason)
	}
	s.checkEveryKind(1)
}

func TestNoRecordedValueEndsASeries(t *testing.T) {
	s := newServer(t, store.Limits{})
	s.send(everyKind(cumulative, 0, 60*second, 2))
	r, gone := newRequest("shop"), pmetric.DefaultDataPointFlags.WithNoRecordedValue(true)
	r.counter("events", cumulative, 0, 90*second, 0).SetFlags(gone)
	r.histogram("wait", cumulative, 0, 90*second, [3]uint64{}).SetFlags(gone)
	r.exponential("size", cumulative, 0, 90*second, 0, 0).SetFlags(gone)
	s.send(r.Metrics)
	s.check(`absent({__name__=~"events.*|wait.*|size.*"})`, 1)
	s.checkEveryKind(2)
}
