package otlp

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/value"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
)

func kinds(rows []recordedRow) (all []metric.Kind) {
	for _, r := range rows {
		all = append(all, r.kind)
	}
	return all
}

func TestKindsOfRows(t *testing.T) {
	const plain, follows, summary = metric.Plain, metric.Part | metric.Follows, metric.Cumulative | metric.Summary
	for temporality, counted := range map[pmetric.AggregationTemporality]metric.Kind{cumulative: metric.Cumulative, delta: metric.Interval} {
		receiver, store := newRecorded(Options{})
		request := newRequest("shop")
		request.counter("events", temporality, 0, time.Second, 1)
		request.exponential("size", temporality, 0, time.Second, 0, 0, 1)
		request.histogram("wait", temporality, 0, time.Second, [3]uint64{1, 2, 3})
		level := request.metric("level").SetEmptySum()
		level.SetAggregationTemporality(temporality)
		during(level.DataPoints().AppendEmpty(), 0, time.Second).SetIntValue(-4)
		during(request.metric("heat").SetEmptyGauge().DataPoints().AppendEmpty(), 0, time.Second).SetDoubleValue(1)
		during(request.metric("pause").SetEmptySummary().DataPoints().AppendEmpty(), 0, time.Second).QuantileValues().AppendEmpty()
		sendAll(t, receiver, request.Metrics)

		rows := store.take()
		require.Equal(t, []metric.Kind{
			counted, counted,
			counted | metric.Part, counted | follows, counted | follows, counted | follows | metric.Count, counted | follows | metric.Sum, plain, plain,
			counted & metric.Interval, plain,
			summary | metric.Part | metric.Count, summary | follows | metric.Sum, plain,
		}, kinds(rows))
		for _, r := range rows {
			require.Equal(t, r.kind.Has(metric.Interval), r.fingerprint != 0, r.labels)
		}
		require.Equal(t, histogram.UnknownCounterReset, rows[1].histogram.Int.CounterResetHint)
		require.Equal(t, []any{"wait_max", model.MetricTypeGauge, 8.0}, []any{rows[8].metadata.Family, rows[8].metadata.Type, rows[8].value})
		require.Equal(t, -4.0, rows[9].value)
	}
}

func TestStartStaysBeforeTheTime(t *testing.T) {
	receiver, store := newRecorded(Options{})
	const us = time.Microsecond
	for _, c := range []struct{ start, end, wantStart time.Duration }{
		{100 * us, 900 * us, -time.Millisecond}, {900 * us, 900 * us, 0}, {900 * us, 100 * us, 0}, {-100 * us, 900 * us, -time.Millisecond},
	} {
		sendAll(t, receiver, oneCounter("shop", cumulative, c.start, c.end, 1))
		row := only(t, store.take())
		require.Equal(t, [2]int64{ms(c.wantStart), ms(0)}, [2]int64{row.start, row.time})
	}
}

func TestFingerprintTellsPointsFromRetries(t *testing.T) {
	fingerprint := func(change func(request, pmetric.HistogramDataPoint)) uint32 {
		receiver, store := newRecorded(Options{})
		r := newRequest("shop")
		p := r.histogram("wait", delta, 0, time.Second, [3]uint64{1, 2, 3})
		p.SetStartTimestamp(1e18)
		p.SetTimestamp(2e18)
		p.Attributes().PutStr("a.b", "c")
		p.Attributes().PutStr("d", "e")
		change(r, p)
		sendAll(t, receiver, r.Metrics)
		return store.take()[0].fingerprint
	}
	original := fingerprint(func(request, pmetric.HistogramDataPoint) {})
	require.Equal(t, uint32(0x559a1e37), original, "fingerprints are stored, and must be the same in every version")
	require.Equal(t, original, fingerprint(func(_ request, p pmetric.HistogramDataPoint) {
		p.Attributes().Clear()
		p.Attributes().PutStr("d", "e")
		p.Attributes().PutStr("a.b", "c")
	}))
	for name, change := range map[string]func(request, pmetric.HistogramDataPoint){
		"start":    func(_ request, p pmetric.HistogramDataPoint) { p.SetStartTimestamp(1e18 + 1) },
		"time":     func(_ request, p pmetric.HistogramDataPoint) { p.SetTimestamp(2e18 + 1) },
		"buckets":  func(_ request, p pmetric.HistogramDataPoint) { p.BucketCounts().FromRaw([]uint64{1, 3, 2}) },
		"sum":      func(_ request, p pmetric.HistogramDataPoint) { p.SetSum(1) },
		"max":      func(_ request, p pmetric.HistogramDataPoint) { p.SetMax(1) },
		"resource": func(r request, _ pmetric.HistogramDataPoint) { r.resource().PutInt("process.pid", 1) },
		"scope": func(r request, _ pmetric.HistogramDataPoint) {
			r.ResourceMetrics().At(0).ScopeMetrics().At(0).Scope().SetName("other")
		},
		"key": func(_ request, p pmetric.HistogramDataPoint) {
			p.Attributes().Remove("a.b")
			p.Attributes().PutStr("a_b", "c")
		},
	} {
		require.NotEqual(t, original, fingerprint(change), name)
	}
}

func TestBadPointsAreNamedAndGoodOnesKept(t *testing.T) {
	explicit := func(r request) pmetric.HistogramDataPoint {
		return r.histogram("bad.one", delta, 0, time.Second, [3]uint64{1, 2, 3})
	}
	counter := func(r request) pmetric.NumberDataPoint { return r.counter("bad.one", delta, 0, time.Second, 1) }
	for cause, spoil := range map[string]func(request){
		"has no time":                  func(r request) { counter(r).SetTimestamp(0) },
		"has no value":                 func(r request) { during(r.metric("bad.one").SetEmptyGauge().DataPoints().AppendEmpty(), 0, 1) },
		"neither cumulative nor delta": func(r request) { r.counter("bad.one", 0, 0, time.Second, 1) },
		"label name is empty":          func(r request) { counter(r).Attributes().PutStr("", "x") },
		"not valid UTF-8":              func(r request) { counter(r).Attributes().PutStr("a", "\xff") },
		"longer than 256 KiB":          func(r request) { counter(r).Attributes().PutStr("a", strings.Repeat("x", 1<<20)) },
		"more than 512 labels": func(r request) {
			for p, i := counter(r), 0; i < 600; i++ {
				p.Attributes().PutInt(fmt.Sprint("a", i), 1)
			}
		},
		"do not increase at 1":    func(r request) { explicit(r).ExplicitBounds().SetAt(1, 1) },
		"do not increase at NaN":  func(r request) { explicit(r).ExplicitBounds().SetAt(0, math.NaN()) },
		"need 3 bucket counts":    func(r request) { explicit(r).BucketCounts().Append(0) },
		"more than the count":     func(r request) { explicit(r).BucketCounts().SetAt(0, 100) },
		"more than 16384 buckets": func(r request) { r.exponential("bad.one", delta, 0, 1, 8, 0, make([]uint64, maxBuckets+1)...) },
		"scale -5":                func(r request) { r.exponential("bad.one", delta, 0, 1, -5, 0, 1) },
		"bucket 1025 at scale 0":  func(r request) { r.exponential("bad.one", delta, 0, 1, 0, 1025, 1) },
		"bucket -1076 at scale 0": func(r request) { r.exponential("bad.one", delta, 0, 1, 0, -1076, 1) },
		"bucket 2147483648":       func(r request) { r.exponential("bad.one", delta, 0, 1, 20, math.MaxInt32, 0, 1) },
		"Count field is 9":        func(r request) { r.exponential("bad.one", delta, 0, 1, 0, 0, 1).SetCount(9) },
		"hold more than the count of 1": func(r request) {
			r.exponential("bad.one", delta, 0, 1, 0, 0, math.MaxInt64, math.MaxInt64, 3)
		},
		"zero threshold is -1": func(r request) { r.exponential("bad.one", delta, 0, 1, 0, 0, 1).SetZeroThreshold(-1) },
	} {
		t.Run(cause, func(t *testing.T) {
			receiver, store := newRecorded(Options{})
			request := newRequest("shop")
			spoil(request)
			request.counter("good", delta, 0, time.Second, 1)
			partial := send(t, receiver, request.Metrics)
			require.EqualValues(t, 1, partial.RejectedDataPoints())
			require.Contains(t, partial.ErrorMessage(), `"bad.one"`)
			require.Contains(t, partial.ErrorMessage(), cause)
			require.Equal(t, []string{`{__name__="good_total", job="shop"}`}, names(store.take()))
		})
	}
}

func TestExponentialBucketsAtTheEndsOfTheRange(t *testing.T) {
	receiver, store := newRecorded(Options{})
	for scale := int32(-4); scale <= 20; scale++ {
		for _, exponent := range []float64{-1074, 1024} {
			request := newRequest("shop")
			// This is the bucket whose upper bound is the first at or above 2^exponent.
			index := int32(math.Ceil(math.Ldexp(exponent, int(scale)))) - 1
			request.exponential("size", delta, 0, time.Second, scale, index, 1).SetZeroThreshold(5e-324)
			sendAll(t, receiver, request.Metrics)
			h := only(t, store.take()).histogram.Int
			require.EqualValues(t, math.Ceil(math.Ldexp(exponent, int(min(scale, 8)))), h.PositiveSpans[0].Offset)
			require.Equal(t, 5e-324, h.ZeroThreshold)
		}
	}
}

func TestHistogramsWithOddBuckets(t *testing.T) {
	for name, c := range map[string]struct {
		bounds []float64
		counts []uint64
		want   []float64
	}{
		"none":                    {nil, nil, []float64{6}},
		"+Inf as a bound":         {[]float64{1, math.Inf(1)}, []uint64{2, 4, 0}, []float64{2, 6}},
		"+Inf as the last bucket": {[]float64{1, math.Inf(1)}, []uint64{2, 4}, []float64{2, 6}},
		"fewer than the count":    {[]float64{1}, []uint64{2, 3}, []float64{2, 6}},
	} {
		t.Run(name, func(t *testing.T) {
			receiver, store := newRecorded(Options{})
			request := newRequest("shop")
			p := request.histogram("wait", delta, 0, time.Second, [3]uint64{6})
			p.ExplicitBounds().FromRaw(c.bounds)
			p.BucketCounts().FromRaw(c.counts)
			sendAll(t, receiver, request.Metrics)
			var buckets []float64
			for _, r := range store.take() {
				if r.labels.Has("le") {
					buckets = append(buckets, r.value)
				}
			}
			require.Equal(t, c.want, buckets)

			cfg := &config.Config{OTLPConfig: config.DefaultOTLPConfig}
			cfg.OTLPConfig.ConvertHistogramsToNHCB = true
			require.NoError(t, receiver.ApplyConfig(cfg))
			sendAll(t, receiver, request.Metrics)
			h := store.take()[0].histogram
			require.NoError(t, h.Validate())
			require.Len(t, h.Int.CustomValues, len(c.want)-1)
		})
	}
}

func TestNoRecordedValueEndsEverySeriesOfAPoint(t *testing.T) {
	receiver, store := newRecorded(Options{})
	request := newRequest("shop")
	p := request.histogram("wait", cumulative, 0, time.Second, [3]uint64{1, 2, 3})
	sendAll(t, receiver, request.Metrics)
	live := names(store.take())

	p.SetFlags(pmetric.DefaultDataPointFlags.WithNoRecordedValue(true))
	p.BucketCounts().FromRaw(nil)
	p.RemoveSum()
	p.RemoveMin()
	p.RemoveMax()
	sendAll(t, receiver, request.Metrics)
	rows := store.take()
	require.Equal(t, live, names(rows))
	for _, r := range rows {
		require.True(t, value.IsStaleNaN(r.value) && r.kind == metric.Plain && !r.described, r.labels)
	}
}

func TestExemplarsFindTheirBucketsInAnyOrder(t *testing.T) {
	receiver, store := newRecorded(Options{})
	request := newRequest("shop")
	exemplars := request.histogram("wait", delta, 0, time.Second, [3]uint64{1, 1, 1}).Exemplars()
	exemplars.AppendEmpty().SetIntValue(7)
	exemplars.AppendEmpty()
	exemplars.AppendEmpty().SetDoubleValue(1)
	sendAll(t, receiver, request.Metrics)
	got := map[string]float64{}
	for _, r := range store.take() {
		for _, e := range r.exemplars {
			require.Equal(t, []any{r.time, false}, []any{e.Ts, e.HasTs})
			got[r.labels.Get("le")] = e.Value
		}
	}
	require.Equal(t, map[string]float64{"1": 1, "+Inf": 7}, got)
}

func TestSeriesAreDescribedOnlyWhenNewOrChanged(t *testing.T) {
	receiver, store := newRecorded(Options{})
	described := func(m pmetric.Metrics) bool {
		sendAll(t, receiver, m)
		return only(t, store.take()).described
	}
	first, second := oneCounter("shop", delta, 0, time.Second, 1), oneCounter("shop", cumulative, 0, time.Second, 1)
	require.True(t, described(first))
	require.False(t, described(first))
	require.True(t, described(second))
	require.True(t, described(first))
	first.ResourceMetrics().At(0).ScopeMetrics().At(0).Metrics().At(0).SetDescription("Things that happened.")
	require.True(t, described(first))
	require.False(t, described(first))
	store.expire()
	require.True(t, described(first))
	require.False(t, described(first))
}

func TestLargeRequestGoesInBatches(t *testing.T) {
	receiver, store := newRecorded(Options{})
	request := newRequest("shop")
	const points = 6000
	for i := range points {
		request.histogram("wait", delta, 0, time.Second, [3]uint64{1, 2, 3}).Attributes().PutInt("n", int64(i))
		if i%1000 == 0 {
			request.counter("", delta, 0, time.Second, 1)
		}
	}
	for range 2 {
		require.EqualValues(t, points/1000, send(t, receiver, request.Metrics).RejectedDataPoints())
		require.Len(t, store.take(), 7*points)
		store.expire()
	}
	require.GreaterOrEqual(t, store.batches, 2*7*points/push.BatchRows)
}

func TestTargetInfoSkipsStretchesWithNoPoints(t *testing.T) {
	receiver, store := newRecorded(Options{})
	request := newRequest("shop")
	request.resource().PutStr("host.name", "a")
	request.counter("events", delta, 0, time.Second, 1).SetTimestamp(1e6)
	request.counter("events", delta, 0, time.Second, 1)
	sendAll(t, receiver, request.Metrics)
	rows := store.take()[2:]
	require.LessOrEqual(t, len(rows), 5)
	require.Equal(t, [2]int64{1, ms(time.Second)}, [2]int64{rows[0].time, rows[len(rows)-1].time})
}

func TestBadTargetInfoIsAWarning(t *testing.T) {
	receiver, store := newRecorded(Options{})
	request := newRequest("shop")
	request.resource().PutStr("host.name", "\xff")
	request.counter("events", delta, 0, time.Second, 1)
	partial := send(t, receiver, request.Metrics)
	require.Zero(t, partial.RejectedDataPoints())
	require.Contains(t, partial.ErrorMessage(), `target_info: the value of label "host_name"`)
	require.Len(t, store.take(), 1)
}
