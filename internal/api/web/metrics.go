package web

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

type requestMetrics struct {
	requests  *prometheus.CounterVec
	durations *prometheus.HistogramVec
}

func newRequestMetrics(reg prometheus.Registerer, gate *Gate) *requestMetrics {
	with := promauto.With(reg)
	with.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "onset_ready",
		Help: "1 while the server takes queries and data; 0 while it starts or stops.",
	}, func() float64 {
		if gate.IsOpen() {
			return 1
		}
		return 0
	})
	return &requestMetrics{
		requests: with.NewCounterVec(prometheus.CounterOpts{
			Name: "onset_http_requests_total",
			Help: "HTTP requests answered, by route and status.",
		}, []string{"handler", "code"}),
		durations: with.NewHistogramVec(prometheus.HistogramOpts{
			Name:                           "onset_http_request_duration_seconds",
			Help:                           "Time taken to answer an HTTP request, by route.",
			Buckets:                        []float64{0.005, 0.025, 0.1, 0.5, 2.5, 10, 60},
			NativeHistogramBucketFactor:    1.1,
			NativeHistogramMaxBucketNumber: 100,
		}, []string{"handler"}),
	}
}

func (m *requestMetrics) measure(route string, h http.Handler) http.HandlerFunc {
	label := prometheus.Labels{"handler": route}
	return promhttp.InstrumentHandlerCounter(m.requests.MustCurryWith(label),
		promhttp.InstrumentHandlerDuration(m.durations.MustCurryWith(label), h))
}
