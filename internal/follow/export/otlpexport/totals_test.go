package otlpexport

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

const (
	delta      = pmetric.AggregationTemporalityDelta
	cumulative = pmetric.AggregationTemporalityCumulative
)

// report has a counter, a histogram and an exponential histogram of n events of the given size.
func report(temporality pmetric.AggregationTemporality, from, to int, n uint64, size float64) pmetric.Metrics {
	request := pmetric.NewMetrics()
	resource := request.ResourceMetrics().AppendEmpty()
	// The map gives the attributes in a new order each time, as some senders do.
	_ = resource.Resource().Attributes().FromRaw(map[string]any{"service.namespace": "front", "service.name": "shop", "host.name": "till"})
	metrics := resource.ScopeMetrics().AppendEmpty().Metrics()
	named := func(name string) pmetric.Metric {
		m := metrics.AppendEmpty()
		m.SetName(name)
		return m
	}
	sum, explicit, exponential := named("a.sum").SetEmptySum(), named("an.explicit").SetEmptyHistogram(), named("an.exponential").SetEmptyExponentialHistogram()
	sum.SetIsMonotonic(true)
	sum.SetAggregationTemporality(temporality)
	explicit.SetAggregationTemporality(temporality)
	exponential.SetAggregationTemporality(temporality)
	s, h, e := sum.DataPoints().AppendEmpty(), explicit.DataPoints().AppendEmpty(), exponential.DataPoints().AppendEmpty()
	s.SetIntValue(int64(n))
	s.Attributes().PutInt("http.status", 200)
	h.SetCount(n)
	h.ExplicitBounds().Append(100)
	h.BucketCounts().Append(n, 0)
	e.SetCount(n)
	e.Positive().BucketCounts().Append(n)
	for _, p := range []anyHistogram{h, e} {
		p.SetSum(float64(n) * size)
		p.SetMin(size)
		p.SetMax(size)
	}
	for _, p := range []anyPoint{s, h, e} {
		p.SetStartTimestamp(nanos(millis(from)))
		p.SetTimestamp(nanos(millis(to)))
	}
	return request
}

// totalsOf counts events as a receiver would: each delta, and the highest value since each start.
func totalsOf(t *testing.T, request pmetric.Metrics, want pmetric.AggregationTemporality) map[string]uint64 {
	totals, lives := map[string]uint64{}, map[string]uint64{}
	for _, single := range singles(request) {
		var p anyPoint
		var n uint64
		var temporality pmetric.AggregationTemporality
		m := onlyMetric(single)
		switch m.Type() {
		case pmetric.MetricTypeSum:
			s := m.Sum().DataPoints().At(0)
			require.GreaterOrEqual(t, s.IntValue(), int64(0))
			p, n, temporality = s, uint64(s.IntValue()), m.Sum().AggregationTemporality()
		case pmetric.MetricTypeHistogram:
			h := m.Histogram().DataPoints().At(0)
			p, n, temporality = h, h.BucketCounts().At(0), m.Histogram().AggregationTemporality()
		default:
			h := m.ExponentialHistogram().DataPoints().At(0)
			p, n, temporality = h, h.Count(), m.ExponentialHistogram().AggregationTemporality()
		}
		require.Equal(t, want, temporality)
		require.Less(t, p.StartTimestamp(), p.Timestamp())
		if life := fmt.Sprint(m.Name(), uint64(p.StartTimestamp())); want == cumulative {
			n, lives[life] = n-min(n, lives[life]), max(n, lives[life])
		}
		totals[m.Name()] += n
	}
	return totals
}

func TestConversionsConserveTotals(t *testing.T) {
	for _, c := range []struct {
		in, out  pmetric.AggregationTemporality
		settings string
	}{
		{delta, cumulative, ""}, {delta, cumulative, "strict_deltas: true"}, {delta, delta, "temporality: delta"}, {cumulative, delta, "temporality: delta"},
	} {
		for seed := range uint64(5) {
			random, b := rand.New(rand.NewPCG(seed, 2)), newBridge(t, c.settings)
			var reports []pmetric.Metrics
			var total, value uint64
			start := 0
			for now := 10; now <= 200; now += 10 {
				if random.IntN(5) == 0 {
					start, value = now-2-now/10%7, 0 // A restart leaves a gap. Equal ones would pass for stamps.
				}
				n := 1 + random.Uint64N(9)
				total, value = total+n, value+n
				if reports = append(reports, report(c.in, start, now, value, 2)); c.in == delta {
					start, value = now, 0
				}
			}
			for range 4 {
				i := random.IntN(len(reports) - 3)
				reports[i], reports[i+3] = reports[i+3], reports[i]
			}
			for _, r := range reports {
				b.push(r)
			}
			require.Equal(t, map[string]uint64{"a.sum": total, "an.explicit": total, "an.exponential": total}, totalsOf(t, b.export(), c.out), "%v, seed %d", c, seed)
		}
	}
}

func TestSummedDeltasKeepTheirExtremes(t *testing.T) {
	b := newBridge(t, "write_relabel_configs: [{source_labels: [__name__], regex: an_explicit.*, action: keep}]")
	b.push(report(delta, 0, 10, 1, 5))
	b.push(report(delta, 20, 30, 2, 9))
	b.push(report(delta, 10, 20, 1, 3))
	b.expect("cumulative histogram an.explicit 0..10 count=1 [100] [1 0] sum=5 min=5 max=5",
		"cumulative histogram an.explicit 0..30 count=3 [100] [3 0] sum=23 min=5 max=9",
		"cumulative histogram an.explicit 0..30.001 count=4 [100] [4 0] sum=26 min=3 max=9")
}

func TestSumRestartsForAnotherProcessOfTheSameLabels(t *testing.T) {
	b := newBridge(t, "")
	for i, to := range []int{10, 20, 15} {
		request := report(delta, to-5, to, uint64(1+i), 1)
		request.ResourceMetrics().At(0).Resource().Attributes().PutInt("process.pid", int64(i))
		b.push(request)
		// Whether or not the destination tells resources apart, it gets only this process's events.
		n := uint64(1 + i)
		require.Equal(t, map[string]uint64{"a.sum": n, "an.explicit": n, "an.exponential": n}, totalsOf(t, b.export(), cumulative))
	}
}

func TestDeltasOfCumulativeHistogramsHaveNoExtremes(t *testing.T) {
	b := newBridge(t, "temporality: delta, write_relabel_configs: [{source_labels: [__name__], regex: an_explicit.*, action: keep}]")
	b.push(report(cumulative, 0, 10, 1, 5))
	b.push(report(cumulative, 0, 20, 3, 5))
	b.expect("delta histogram an.explicit 0..10 count=1 [100] [1 0] sum=5", "delta histogram an.explicit 10..20 count=2 [100] [2 0] sum=10")
}

func TestDeltasWithNoOrigin(t *testing.T) {
	for settings, want := range map[string][3]string{
		"":                    {"cumulative %s n 1..2 3", "cumulative %s n 1..3 7", "cumulative %s n 1..9 12"},
		"strict_deltas: true": {"cumulative %s n 1..2 3", "cumulative %s n 1..3 7", "cumulative %s n 8..9 5"},
		"temporality: delta":  {"delta %s n 1..2 3", "delta %s n 2..3 4", "delta %s n 8..9 5"},
	} {
		for typ, kind := range map[model.MetricType]string{model.MetricTypeCounter: "counter", model.MetricTypeUnknown: "counter", model.MetricTypeGauge: "updown"} {
			b := newBridge(t, settings)
			for i, start := range []int{1, 2, 8} {
				b.write(metric.StatsD, metric.Metadata{Family: "n", Type: typ},
					row{series: "n", kind: metric.Interval, start: millis(start), time: millis(start + 1), value: float64(3 + i)})
				b.expect(fmt.Sprintf(want[i], kind))
			}
		}
	}
}

func TestEventsTakenBackStayPending(t *testing.T) {
	t.Run("running on", func(t *testing.T) { takeEventsBack(t, false) })
	t.Run("across an upgrade from format 1", func(t *testing.T) { takeEventsBack(t, true) })
}

func takeEventsBack(t *testing.T, upgrade bool) {
	b := newBridge(t, "temporality: delta")
	b.store.SetStartRules(storetest.ForAll(metric.Trust))
	write := func(start, time int, value float64) {
		b.write(metric.RemoteWrite, metric.Metadata{Family: "n", Type: model.MetricTypeCounter},
			row{series: "n", kind: metric.Cumulative, start: millis(start), time: millis(time), value: value})
	}
	write(0, 10, 5)
	write(0, 30, 50)
	// A newer life shows that the last sample was a second writer's, whose 45 events do not count.
	write(15, 20, 2)
	write(15, 40, 10)
	b.expect("delta counter n 0..10 5", "delta counter n 10..30 45")
	if upgrade {
		b.upgrade("state-1-delta")
	}
	write(15, 50, 60)
	b.expect("delta counter n 40..50 15")
}

func TestObservationsTakenBackStayPendingInTheirBucket(t *testing.T) {
	b := newBridge(t, "temporality: delta")
	b.store.SetStartRules(storetest.ForAll(metric.Trust))
	write := func(start, time int, small, large float64) {
		h := &histogram.FloatHistogram{Count: small + large, PositiveSpans: []histogram.Span{{Length: 2}}, PositiveBuckets: []float64{small, large}}
		b.write(metric.RemoteWrite, waitMetadata, row{series: "wait", kind: metric.Cumulative, start: millis(start), time: millis(time), histogram: metric.Histogram{Float: h}})
	}
	write(0, 10, 5, 0)
	write(0, 30, 50, 0)
	// A newer life takes back 45 small observations. Large ones then make the count positive again.
	write(15, 20, 2, 0)
	write(15, 40, 2, 100)
	write(15, 50, 60, 100)
	require.Equal(t, map[string]uint64{"wait": 5 + 60 + 100}, totalsOf(t, b.export(), delta))
}

func TestRelabellingChangesWhatCameAsOTLP(t *testing.T) {
	b := newBridge(t, `write_relabel_configs: [
  {source_labels: [__name__], regex: a_sum_total, action: keep},
  {target_label: __name__, replacement: renamed},
  {target_label: http_status, replacement: fine},
  {target_label: job, replacement: market},
  {regex: host_name, action: labeldrop}]`,
		"global: {external_labels: {site: north}}", "otlp: {promote_resource_attributes: [host.name]}")
	b.push(report(cumulative, 0, 10, 1, 5))
	request := b.expect("cumulative counter renamed[http.status:fine site:north] 0..10 1")
	require.Equal(t, map[string]any{"service.name": "market"}, request.ResourceMetrics().At(0).Resource().Attributes().AsRaw())
}

func TestDamagedStateBeginsAfresh(t *testing.T) {
	b := newBridge(t, "")
	b.scrape(10, orders(1, 1))
	b.export()
	state := b.steady.State()
	require.Error(t, b.steady.Restore(state[:len(state)/2]))
	require.Empty(t, b.steady.Anchors)
}
