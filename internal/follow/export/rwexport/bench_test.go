package rwexport

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// BenchmarkSample measures the CPU from a record of the log to compressed requests.
func BenchmarkSample(b *testing.B) {
	const targets, perTarget = 10, 2000
	for _, c := range []struct {
		name, message string
		flags         metric.Flags
	}{{"1.0", v1, 0}, {"2.0", v2, 0}, {"2.0 of deltas", v2, metric.Delta}} {
		b.Run(c.name, func(b *testing.B) {
			p, records := open(b, nowhere, "", "protobuf_message: "+c.message), make([]metric.Record, targets)
			luck := rand.New(rand.NewPCG(1, 1))
			var table metric.SeriesTable
			var m *metric.Metadata
			for i := range targets * perTarget {
				if i%20 == 0 {
					m = &metric.Metadata{Family: fmt.Sprintf("http_handler_%d_requests_total", i%perTarget/20), Type: model.MetricTypeCounter, Help: "Requests that were served."}
				}
				s := table.Add(labels.FromStrings(
					"__name__", m.Family, "job", "shop", "instance", fmt.Sprintf("10.0.0.%d:8080", i/perTarget), "code", fmt.Sprint(200+i%5), "path", fmt.Sprint("/api/v1/", i%20/5),
				), m)
				sample := metric.Sample{Start: 1.7e12, Time: 1.7e12, Value: float64(luck.IntN(1e6)), Flags: c.flags}
				records[i/perTarget].Entries = append(records[i/perTarget].Entries, metric.Entry{Series: s, Sample: sample})
			}
			size := 0
			for b.Loop() {
				for i := range records {
					for j := range records[i].Entries {
						records[i].Entries[j].Sample.Time += 15_000
					}
					p.Add(&records[i])
				}
				for _, lane := range p.Take().Lanes {
					for _, r := range lane {
						size += len(encode(r.(*request), p.isV2()))
					}
				}
			}
			samples := float64(b.N * targets * perTarget)
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/samples, "ns/sample")
			b.ReportMetric(float64(size)/samples, "bytes/sample")
		})
	}
}
