package query

import (
	"fmt"
	"testing"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"

	"github.com/onset-metrics/onset/internal/model/metric"
)

const benchSamples = 10 * 3600 / 15

// benchStorage holds 10 hours of samples, 15 seconds apart: 1,000 counters x_total, some of which
// restart, and 100 each of deltas d, gauges g and histograms h.
func benchStorage() *memory {
	r, source := newRandom(1), &memory{}
	for i := range 1300 {
		name := "x_total"
		if i >= 1000 {
			name = []string{"d", "g", "h"}[i%3]
		}
		samples := make([]metric.Sample, benchSamples)
		start, buckets, total := int64(1), make([]float64, 20), 0.0
		for j := range samples {
			time, events := int64(j+1)*15, float64(r.IntN(20))
			if r.oneIn(10_000) {
				start, buckets, total = time-5, make([]float64, 20), 0
			}
			total += events
			buckets[r.IntN(len(buckets))] += events
			switch samples[j] = at(start, time, total); name {
			case "d":
				samples[j] = delta(time-15, time, events)
			case "g":
				samples[j] = at(0, time, r.Float64())
			case "h":
				samples[j].Value, samples[j].Histogram.Float = 0, newHistogram(3, buckets...)
			}
		}
		source.add(fmt.Sprintf(`%s{instance="%d",path="/%d"}`, name, i%10, i), samples...)
	}
	return source
}

func BenchmarkMemory(b *testing.B) { benchmarkQueries(b, benchStorage()) }

func BenchmarkStore(b *testing.B) { benchmarkQueries(b, stored(b, benchStorage())) }

func benchmarkQueries(b *testing.B, source storage.Queryable) {
	options := testOptions()
	options.EnablePerStepStats = false
	for _, text := range []string{
		"sum by (instance) (rate(x_total[5m]))",
		"sum by (instance) (increase(x_total[1h]))",
		"max by (instance) (max_over_time(x_total[10m]))",
		"rate(x_total[5m])",
		"sum(rate(d[5m]))",
		"max(max_over_time(g[10m]))",
		"avg(avg_over_time(g[1h]))",
		"histogram_quantile(0.9, sum(rate(h[5m])))",
		"sum(increase(h[1h]))",
	} {
		request := request{text: text, end: benchSamples * 15_000, step: 120_000}
		for i, engine := range []promql.QueryEngine{NewEngine(Options{EngineOpts: options}), promql.NewEngine(options)} {
			b.Run(text+[]string{"/onset", "/general"}[i], func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					q := request.prepare(b, engine, source)
					if result := q.Exec(b.Context()); result.Err != nil || len(asMatrix(result)) == 0 {
						b.Fatal(result)
					}
					q.Close()
				}
			})
		}
	}
}
