package otlp

import (
	"fmt"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	prw "github.com/prometheus/prometheus/storage/remote/otlptranslator/prometheusremotewrite"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"
)

const benchPoints = 1000

// benchRequest has 50 metrics of 20 points with four attributes each.
func benchRequest(temporality pmetric.AggregationTemporality, histograms bool) pmetric.Metrics {
	r := newRequest("shop")
	for i := range 10 {
		r.resource().PutStr(fmt.Sprint("resource.attribute.", i), "a value of some length")
	}
	label := func(attributes pcommon.Map, n int) {
		attributes.PutStr("http.request.method", "GET")
		attributes.PutInt("http.response.status_code", 200)
		attributes.PutStr("http.route", fmt.Sprint("/api/v1/items/", n))
		attributes.PutStr("url.scheme", "https")
	}
	for i := range benchPoints / 20 {
		m := r.metric(fmt.Sprint("http.server.metric.", i))
		m.SetDescription("What the server measured of its requests.")
		if histograms {
			m.SetEmptyHistogram().SetAggregationTemporality(temporality)
		} else {
			m.SetEmptySum().SetAggregationTemporality(temporality)
			m.Sum().SetIsMonotonic(true)
		}
		for n := range 20 {
			if !histograms {
				p := during(m.Sum().DataPoints().AppendEmpty(), 0, time.Second)
				p.SetIntValue(int64(n))
				label(p.Attributes(), n)
				continue
			}
			p := during(m.Histogram().DataPoints().AppendEmpty(), 0, time.Second)
			p.ExplicitBounds().Append(0, 5, 10, 25, 50, 75, 100, 250, 500, 750, 1000, 2500, 5000, 7500, 10000)
			p.BucketCounts().Append(make([]uint64, 16)...)
			p.SetSum(0)
			label(p.Attributes(), n)
		}
	}
	return r.Metrics
}

type nowhere struct{ storage.AppenderV2 }

func (nowhere) Append(storage.SeriesRef, labels.Labels, int64, int64, float64, *histogram.Histogram, *histogram.FloatHistogram, storage.AOptions) (storage.SeriesRef, error) {
	return 0, nil
}

// BenchmarkPoint measures the way from a body to rows, without a store, beside Prometheus's.
func BenchmarkPoint(b *testing.B) {
	run := func(name string, once func()) {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				once()
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*benchPoints), "ns/point")
		})
	}
	for name, histograms := range map[string]bool{"counter": false, "histogram": true} {
		body, deltas := marshal(b, benchRequest(cumulative, histograms)), marshal(b, benchRequest(delta, histograms))
		asJSON, err := new(pmetric.JSONMarshaler).MarshalMetrics(benchRequest(cumulative, histograms))
		require.NoError(b, err)
		receiver, _ := newDiscarding()
		run(name+"/known", func() { post(receiver, body, protobufType, "") })
		run(name+"/known-delta", func() { post(receiver, deltas, protobufType, "") })
		run(name+"/known-json", func() { post(receiver, asJSON, jsonType, "") })
		run(name+"/new", func() {
			fresh, _ := newDiscarding()
			post(fresh, body, protobufType, "")
		})
		run(name+"/pdata-decode-only", func() { _, _ = new(pmetric.ProtoUnmarshaler).UnmarshalMetrics(body) })
		run(name+"/prometheus", func() {
			decoded, _ := new(pmetric.ProtoUnmarshaler).UnmarshalMetrics(body)
			_, _ = prw.NewPrometheusConverter(nowhere{}).FromMetrics(b.Context(), decoded, prw.Settings{AddMetricSuffixes: true})
		})
	}
}
