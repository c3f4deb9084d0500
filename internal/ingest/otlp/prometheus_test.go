package otlp

import (
	"fmt"
	"io"
	"log"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/storage"
	prw "github.com/prometheus/prometheus/storage/remote/otlptranslator/prometheusremotewrite"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// converted collects what Prometheus's converter appends.
type converted struct {
	storage.AppenderV2
	rows []recordedRow
}

func (c *converted) Append(_ storage.SeriesRef, series labels.Labels, start, time int64, v float64, h *histogram.Histogram, _ *histogram.FloatHistogram, o storage.AOptions) (storage.SeriesRef, error) {
	row := recordedRow{
		labels: series.WithoutEmpty(), start: start, time: time, value: v, histogram: metric.Histogram{Int: h}, exemplars: slices.Clone(o.Exemplars),
		metadata: metric.Metadata{Family: o.MetricFamilyName, Type: o.Metadata.Type, Unit: o.Metadata.Unit, Help: o.Metadata.Help},
	}
	if h != nil && value.IsStaleNaN(h.Sum) {
		row.value, row.histogram = h.Sum, metric.Histogram{}
	}
	if value.IsStaleNaN(row.value) {
		row.exemplars = nil
	}
	c.rows = append(c.rows, row)
	return 0, nil
}

// convertAsPrometheus gives Prometheus every metric as cumulative, since it has no type for a delta.
func convertAsPrometheus(t *testing.T, request pmetric.Metrics, cfg config.OTLPConfig, o Options) []recordedRow {
	all := pmetric.NewMetrics()
	request.CopyTo(all)
	eachMetric(all, func(_ pmetric.ResourceMetrics, _ pmetric.ScopeMetrics, m pmetric.Metric) {
		switch m.Type() {
		case pmetric.MetricTypeSum:
			m.Sum().SetAggregationTemporality(cumulative)
		case pmetric.MetricTypeHistogram:
			m.Histogram().SetAggregationTemporality(cumulative)
		case pmetric.MetricTypeExponentialHistogram:
			m.ExponentialHistogram().SetAggregationTemporality(cumulative)
		}
	})
	var out converted
	_, err := prw.NewPrometheusConverter(&out).FromMetrics(t.Context(), all, prw.Settings{
		AddMetricSuffixes: cfg.TranslationStrategy.ShouldAddSuffixes(), AllowUTF8: !cfg.TranslationStrategy.ShouldEscape(),
		PromoteResourceAttributes:            prw.NewPromoteResourceAttributes(cfg),
		KeepIdentifyingResourceAttributes:    cfg.KeepIdentifyingResourceAttributes,
		ConvertHistogramsToNHCB:              cfg.ConvertHistogramsToNHCB,
		PromoteScopeMetadata:                 cfg.PromoteScopeMetadata,
		LabelNameUnderscoreSanitization:      cfg.LabelNameUnderscoreSanitization,
		LabelNamePreserveMultipleUnderscores: cfg.LabelNamePreserveMultipleUnderscores,
		LookbackDelta:                        o.LookbackDelta, EnableTypeAndUnitLabels: o.TypeAndUnitLabels,
	})
	require.NoError(t, err)
	return out.rows
}

func eachMetric(request pmetric.Metrics, visit func(pmetric.ResourceMetrics, pmetric.ScopeMetrics, pmetric.Metric)) {
	for _, resource := range request.ResourceMetrics().All() {
		for _, scope := range resource.ScopeMetrics().All() {
			for _, m := range scope.Metrics().All() {
				visit(resource, scope, m)
			}
		}
	}
}

func describeRows(rows []recordedRow) []string {
	var lines []string
	for _, r := range rows {
		m := r.metadata
		line := fmt.Sprintf("%s %d %d %x %s %s %q %q", r.labels, r.start, r.time, math.Float64bits(r.value), m.Family, m.Type, m.Unit, m.Help)
		if h := r.histogram; !h.IsZero() {
			line += fmt.Sprint(" ", h.AsFloat().Compact(0), h.Int.Schema, h.Int.ZeroThreshold, h.Int.CustomValues, h.Int.CounterResetHint)
		}
		for _, e := range r.exemplars {
			line += fmt.Sprint(" # ", e.Labels.String(), e.Value, e.Ts, e.HasTs)
		}
		lines = append(lines, line)
	}
	slices.Sort(lines)
	return slices.Compact(lines)
}

func TestSeriesAreThoseOfPrometheus(t *testing.T) {
	// Prometheus's converter logs each label that it overwrites.
	defer log.SetOutput(log.Writer())
	log.SetOutput(io.Discard)
	for seed := range uint64(400) {
		g := newGenerator(seed)
		options := Options{TypeAndUnitLabels: g.flip(), LookbackDelta: pick(g, 0, 7*time.Minute)}
		receiver, store := newRecorded(options)
		request := g.request()
		asJSON, err := new(pmetric.JSONMarshaler).MarshalMetrics(request)
		require.NoError(t, err)
		// The second settings must find nothing that was cached under the first.
		for _, cfg := range []*config.Config{g.config(), g.config()} {
			require.NoError(t, receiver.ApplyConfig(cfg))
			want := describeRows(convertAsPrometheus(t, request, cfg.OTLPConfig, options))
			sendAll(t, receiver, request)
			require.Equal(t, want, describeRows(store.take()), "seed %d", seed)

			require.JSONEq(t, "{}", post(receiver, asJSON, jsonType, "").Body.String())
			cached := store.take()
			require.Equal(t, want, describeRows(cached), "seed %d, cached", seed)
			require.False(t, slices.ContainsFunc(cached, func(r recordedRow) bool { return r.described }), "seed %d", seed)
		}
	}
}

func TestDefaultSettingsAreThoseOfPrometheus(t *testing.T) {
	receiver, store := newRecorded(Options{})
	request := newRequest("shop")
	request.counter("http.requests", delta, 0, time.Second, 1).Attributes().PutStr("_a..b", "c")
	sendAll(t, receiver, request.Metrics)
	row := only(t, store.take())
	require.Equal(t, `{__name__="http_requests_total", job="shop", key_a__b="c"}`, row.labels.String())
	require.Equal(t, model.MetricTypeCounter, row.metadata.Type)
}
