package remotewrite

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"testing"

	"github.com/klauspost/compress/snappy"
	"github.com/prometheus/prometheus/prompb"
	writev2 "github.com/prometheus/prometheus/prompb/io/prometheus/write/v2"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// nullStore gives each series a ref, and keeps nothing.
type nullStore struct{}

func (nullStore) Sync() error { return nil }

func (nullStore) Append(b *metric.Batch) error {
	for _, series := range b.Series {
		b.Refs[series.Row] = 1
	}
	return nil
}

const benchSeries, benchRequestSamples = 200_000, 2000

// benchRequests returns compressed requests that hold each series once. Half are parts of histograms.
func benchRequests(b *testing.B, message string, samples int, from int64) (bodies [][]byte) {
	random := rand.New(rand.NewPCG(7, 8))
	first, second := &prompb.WriteRequest{}, newBuilder()
	for n := range benchSeries {
		common := []string{
			"cluster", "production", "namespace", "payments", "job", "api-server",
			"instance", fmt.Sprintf("10.0.%d.17:9100", n/2000), "pod", fmt.Sprintf("api-server-5d8f7c9b4-%05d", n/2000),
		}
		set, typ := named(fmt.Sprintf("app_events_%d_total", n%10), append(common, "path", fmt.Sprint("/api/", n%2000/20))...), counterType
		if n%20 >= 10 {
			set, typ = named("app_duration_seconds_bucket", append(common, "path", fmt.Sprint("/api/", n%2000/20), "le", fmt.Sprint(n%10))...), histogramType
		}
		one, two := prompb.TimeSeries{Labels: prompb.FromLabels(set, nil)}, second.add(set, typ)
		for i := range int64(samples) {
			at := from + i*15_000
			v := float64((at-epoch)/1000*int64(n%7) + random.Int64N(10))
			one.Samples = append(one.Samples, prompb.Sample{Timestamp: at, Value: v})
			two.Samples = append(two.Samples, writev2.Sample{Timestamp: at, Value: v, StartTimestamp: epoch - 1000})
		}
		if first.Timeseries = append(first.Timeseries, one); len(first.Timeseries)*samples == benchRequestSamples {
			if n < benchRequestSamples {
				first.Metadata = []prompb.MetricMetadata{{MetricFamilyName: "app_duration_seconds", Type: prompb.MetricMetadata_HISTOGRAM}}
			}
			_, body := encode(b, map[string]marshaler{MessageV1: first, MessageV2: second.request()}[message])
			bodies = append(bodies, snappy.Encode(nil, body))
			first, second = &prompb.WriteRequest{}, newBuilder()
		}
	}
	return bodies
}

// BenchmarkReceive measures all but the store and the network, for series that are known.
func BenchmarkReceive(b *testing.B) {
	for _, message := range []string{MessageV1, MessageV2} {
		for _, samples := range []int{1, 8} {
			b.Run(fmt.Sprintf("%s/%d", message, samples), func(b *testing.B) {
				r, bodies := newRig(b, Options{Store: nullStore{}}), benchRequests(b, message, samples, epoch)
				for _, body := range bodies {
					r.postCompressed(message, body)
				}
				b.ReportAllocs()
				n := 0
				for ; b.Loop(); n++ {
					if reply := r.postCompressed(message, bodies[n%len(bodies)]); reply.Code != http.StatusNoContent {
						b.Fatal(reply.Body)
					}
				}
				b.ReportMetric(float64(b.Elapsed())/float64(n*benchRequestSamples), "ns/sample")
			})
		}
	}
}
