package temporality

import (
	"context"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/follow/export/exporttest"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// throughStore stores cumulative samples of one series, and converts what the log then holds.
func throughStore(t *testing.T, samples ...metric.Sample) (out []metric.Entry) {
	s := exporttest.Start(t).Store
	follower, err := s.Follow("test")
	require.NoError(t, err)
	defer follower.Close()
	for _, sample := range samples {
		b := &metric.Batch{Source: metric.OTLP, Series: []metric.SeriesRow{{Labels: named("c").Labels()}}}
		if b.Add(0, metric.Cumulative, sample.Start, sample.Time, sample.Value); !sample.Histogram.IsZero() {
			b.Histograms = []metric.HistogramRow{{Histogram: sample.Histogram}}
		}
		require.NoError(t, s.Append(b))
	}
	require.NoError(t, s.Sync())
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	c := ToDelta{Converts: func(metric.LoggedSeries) bool { return true }}
	for {
		r, err := follower.Next(ended)
		if err != nil {
			require.ErrorIs(t, err, context.Canceled)
			return out
		}
		out = append(out, c.Convert(r.Entries)...)
	}
}

func TestDeltasOfCounters(t *testing.T) {
	const month = 30 * 24 * 3600_000
	at := func(start, time int64, value float64) metric.Sample {
		return metric.Sample{Start: start, Time: time, Value: value}
	}
	for name, c := range map[string]struct {
		in   []metric.Sample
		want []string
	}{
		"birth and reset":   {[]metric.Sample{at(10, 20, 3), at(10, 30, 5), at(35, 40, 1)}, []string{"10..20 3", "20..30 2", "35..40 1"}},
		"baseline":          {[]metric.Sample{at(0, 20, 3), at(0, 30, 5)}, []string{"20..30 2"}},
		"history":           {[]metric.Sample{at(10, month, 1e6), at(10, month+10, 1e6+2)}, []string{"2592000000..2592000010 2"}},
		"late in history":   {[]metric.Sample{at(10, month, 1e6), at(10, month-10, 1e6-2)}, []string{"2591999989..2591999990 2"}},
		"long gap":          {[]metric.Sample{at(10, 20, 3), at(10, month, 5)}, []string{"10..20 3", "20..2592000000 2"}},
		"late adds nothing": {[]metric.Sample{at(10, 20, 0.5), at(10, 40, 1.5), at(10, 30, 0.7)}, []string{"10..20 0.5", "20..40 1"}},
		"late ends a life":  {[]metric.Sample{at(10, 20, 3), at(35, 40, 1), at(10, 30, 7)}, []string{"10..20 3", "35..40 1", "29..30 4"}},
	} {
		t.Run(name, func(t *testing.T) { require.Equal(t, c.want, show(throughStore(t, c.in...))) })
	}
}

func TestDeltasConserveTotalsInAnyOrder(t *testing.T) {
	for seed := range uint64(60) {
		luck := rand.New(rand.NewPCG(seed, 0))
		now := time.Now().Add(-20 * time.Minute).UnixMilli()
		var samples []metric.Sample
		start, count, events := now, int64(0), int64(0)
		for i := range int64(20) {
			if now += 10_000; luck.IntN(5) == 0 {
				start, count = now-3000-200*i, 0 // Lives of equal age would pass for stamps.
			}
			more := 1 + luck.Int64N(9)
			count, events = count+more, events+more
			s := metric.Sample{Start: start, Time: now, Value: float64(count)}
			if seed%2 == 1 {
				s.Value, s.Histogram.Int = 0, &histogram.Histogram{Count: uint64(count), PositiveSpans: []histogram.Span{{Length: 1}}, PositiveBuckets: []int64{count}}
			}
			samples = append(samples, s)
		}
		luck.Shuffle(len(samples), func(i, j int) { samples[i], samples[j] = samples[j], samples[i] })
		var total float64
		for _, e := range throughStore(t, samples...) {
			if total += e.Sample.Value; !e.Sample.Histogram.IsZero() {
				total += e.Sample.Histogram.Count()
			}
		}
		require.EqualValues(t, events, total, "seed %d", seed)
	}
}
