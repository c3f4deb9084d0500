package scrape

import (
	"errors"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/textparse"
)

// prometheusAccept is what Prometheus sends by default.
const prometheusAccept = "application/openmetrics-text;version=1.0.0;escaping=allow-utf-8;q=0.7,application/openmetrics-text;version=0.0.1;q=0.6," +
	"text/plain;version=1.0.0;escaping=allow-utf-8;q=0.5,text/plain;version=0.0.4;q=0.4,*/*;q=0.3"

func goProgram() *prometheus.Registry {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewBuildInfoCollector())
	with := promauto.With(registry)
	with.NewCounterVec(prometheus.CounterOpts{Name: "orders_total"}, []string{"le", "empty"}).WithLabelValues("1", "").Add(3)
	with.NewCounter(prometheus.CounterOpts{Name: "bare"}).Inc()
	with.NewCounterVec(prometheus.CounterOpts{Name: "shop.visits_total"}, []string{"http.route"}).WithLabelValues("/é\n").Inc()
	with.NewUntypedFunc(prometheus.UntypedOpts{Name: "loose"}, func() float64 { return 1 })
	with.NewSummary(prometheus.SummaryOpts{Name: "size", Objectives: map[float64]float64{0.5: 0.05, 1: 0}}).Observe(2)
	with.NewHistogram(prometheus.HistogramOpts{Name: "classic", Buckets: []float64{-1, 0, 1e-7, 1, 2.5, 1e6, 1e21}}).Observe(2)
	with.NewHistogram(prometheus.HistogramOpts{Name: "native", NativeHistogramBucketFactor: 1.1}).Observe(2)
	with.NewHistogram(prometheus.HistogramOpts{Name: "both", NativeHistogramBucketFactor: 1.1, Buckets: []float64{1}}).Observe(2)
	return registry
}

// prometheusSeries returns the series that Prometheus would store of a handler, sorted.
func prometheusSeries(r *rig, handler http.Handler, targetLabels ...string) []string {
	request, response := httptest.NewRequest(http.MethodGet, "/metrics", nil), httptest.NewRecorder()
	request.Header.Set("Accept", prometheusAccept)
	handler.ServeHTTP(response, request)
	parser, err := textparse.New(response.Body.Bytes(), response.Header().Get("Content-Type"), labels.NewSymbolTable(), textparse.ParserOptions{})
	r.must(err)
	var series []string
	for {
		entry, err := parser.Next()
		if errors.Is(err, io.EOF) {
			slices.Sort(series)
			return series
		}
		r.must(err)
		if entry == textparse.EntrySeries {
			var own labels.Labels
			parser.Labels(&own)
			builder := labels.NewBuilder(own)
			labels.FromStrings(targetLabels...).Range(func(l labels.Label) { builder.Set(l.Name, l.Value) })
			series = append(series, builder.Labels().String())
		}
	}
}

func TestDefaultsGiveStartsAndTheSeriesOfPrometheus(t *testing.T) {
	for name, openMetrics := range map[string]bool{"text": false, "openmetrics": true} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			handler := promhttp.HandlerFor(goProgram(), promhttp.HandlerOpts{EnableOpenMetrics: openMetrics})
			s := newSite(t, "")
			s.answer(handler.ServeHTTP)
			r.apply(s.job("app", "scrape_interval: 500ms"))
			r.awaitValue("orders_total", 3)

			got := slices.Sorted(maps.Keys(r.series(`{__name__!~"up|scrape_.*", job="app"}`)))
			want := prometheusSeries(r, handler, "job", "app", "instance", s.address)
			for _, series := range append(slices.Clone(got), want...) {
				if ours, theirs := slices.Contains(got, series), slices.Contains(want, series); ours != theirs {
					t.Errorf("%s: in Onset %v, in Prometheus %v", series, ours, theirs)
				}
			}
			for _, selector := range []string{"orders_total", "size_count", `classic_bucket{le="+Inf"}`, `{"shop.visits_total"}`} {
				if samples := r.samples(selector); len(samples) == 0 || samples[0].Start == 0 {
					t.Errorf("%s has no start: %+v", selector, samples)
				}
			}
		})
	}
}

func TestHistogramLabelsOfATarget(t *testing.T) {
	r := newRig(t)
	s := newSite(t, "")
	s.answer(promhttp.HandlerFor(goProgram(), promhttp.HandlerOpts{}).ServeHTTP)
	set := func(label string) string {
		return "scrape_interval: 500ms, relabel_configs: [{target_label: " + label + ", replacement: 'true'}]"
	}
	r.apply(s.job("native", set(nativeHistogramsLabel)), s.job("converted", set(convertClassicLabel)))
	r.awaitValue(`both_count{job="native"}`, 1)
	r.awaitValue(`bare{job="converted"}`, 1)
	for _, selector := range []string{`both{job="native"}`, `classic{job="converted"}`} {
		if samples := r.samples(selector); len(samples) == 0 || samples[0].Histogram.IsZero() {
			t.Errorf("%s is no histogram: %+v", selector, samples)
		}
	}
	if found := r.series(`classic_count{job="converted"}`); len(found) > 0 {
		t.Errorf("kept %v", found)
	}
}
