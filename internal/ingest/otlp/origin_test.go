package otlp

import (
	"math"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// originalOf is what Restore should give for a metric's only point, but for the part.
func originalOf(resource pmetric.ResourceMetrics, scope pmetric.ScopeMetrics, m pmetric.Metric) otlpmap.Original {
	o := otlpmap.Original{Resource: pmetric.NewResourceMetrics()}
	resource.Resource().CopyTo(o.Resource.Resource())
	o.Resource.SetSchemaUrl(resource.SchemaUrl())
	s := o.Resource.ScopeMetrics().AppendEmpty()
	scope.Scope().CopyTo(s.Scope())
	s.SetSchemaUrl(scope.SchemaUrl())
	bare := s.Metrics().AppendEmpty()
	m.CopyTo(bare)
	number := func(points pmetric.NumberDataPointSlice) {
		o.Attributes, o.Int = points.At(0).Attributes(), points.At(0).ValueType() == pmetric.NumberDataPointValueTypeInt
	}
	switch m.Type() {
	case pmetric.MetricTypeGauge:
		number(m.Gauge().DataPoints())
		bare.SetEmptyGauge()
	case pmetric.MetricTypeSum:
		number(m.Sum().DataPoints())
		bare.Sum().DataPoints().MoveAndAppendTo(pmetric.NewNumberDataPointSlice())
	case pmetric.MetricTypeHistogram:
		p := m.Histogram().DataPoints().At(0)
		o.Attributes, o.NoSum = p.Attributes(), !p.HasSum()
		bare.SetEmptyHistogram().SetAggregationTemporality(m.Histogram().AggregationTemporality())
	case pmetric.MetricTypeExponentialHistogram:
		p := m.ExponentialHistogram().DataPoints().At(0)
		o.Attributes, o.NoSum = p.Attributes(), !p.HasSum()
		bare.SetEmptyExponentialHistogram().SetAggregationTemporality(m.ExponentialHistogram().AggregationTemporality())
	default:
		o.Attributes = m.Summary().DataPoints().At(0).Attributes()
		bare.SetEmptySummary()
	}
	return o
}

func resourceJSON(t *testing.T, resource pmetric.ResourceMetrics) string {
	request := pmetric.NewMetrics()
	resource.CopyTo(request.ResourceMetrics().AppendEmpty())
	text, err := new(pmetric.JSONMarshaler).MarshalMetrics(request)
	require.NoError(t, err)
	return string(text)
}

func TestRestoreGivesBackWhatCameIn(t *testing.T) {
	for seed := range uint64(200) {
		g := newGenerator(seed)
		receiver, store := newRecorded(Options{TypeAndUnitLabels: g.flip()})
		require.NoError(t, receiver.ApplyConfig(g.config()))
		request := g.request()
		originals := map[string]otlpmap.Original{}
		eachMetric(request, func(resource pmetric.ResourceMetrics, scope pmetric.ScopeMetrics, m pmetric.Metric) {
			originals[m.Description()] = originalOf(resource, scope, m)
		})
		sendAll(t, receiver, request)
		for _, row := range store.take() {
			got, err := otlpmap.Restore(row.labels, &row.metadata)
			require.NoError(t, err)
			if got.Part == otlpmap.TargetInfo {
				require.Equal(t, otlpmap.TargetInfoName, row.metadata.Family)
				require.Zero(t, got.Resource.ScopeMetrics().Len())
				continue
			}
			want := originals[row.metadata.Help]
			require.Equal(t, resourceJSON(t, want.Resource), resourceJSON(t, got.Resource), "seed %d", seed)
			require.Equal(t, want.Attributes.AsRaw(), got.Attributes.AsRaw(), "seed %d", seed)
			require.Equal(t, [3]bool{want.Int, want.NoSum, false}, [3]bool{got.Int, got.NoSum, got.NoBuckets}, "seed %d", seed)
		}
	}
}

func TestRestoreNamesEachPart(t *testing.T) {
	receiver, store := newRecorded(Options{})
	request := newRequest("shop")
	p := request.histogram("wait", delta, 0, time.Second, [3]uint64{1, 2, 3})
	p.BucketCounts().FromRaw(nil)
	p.Attributes().PutDouble("zero", math.Copysign(0, -1))
	sendAll(t, receiver, request.Metrics)
	var parts []otlpmap.Part
	for _, row := range store.take() {
		got, err := otlpmap.Restore(row.labels, &row.metadata)
		require.NoError(t, err)
		require.True(t, got.NoBuckets)
		zero, _ := got.Attributes.Get("zero")
		require.True(t, math.Signbit(zero.Double()))
		parts = append(parts, got.Part)
	}
	require.Equal(t, []otlpmap.Part{otlpmap.Bucket, otlpmap.Count, otlpmap.Sum, otlpmap.Min, otlpmap.Max}, parts)
}

func TestSeriesThatDifferInValuesShareTheirOrigin(t *testing.T) {
	receiver, store := newRecorded(Options{})
	request := newRequest("shop")
	for i, route := range []string{"/a", "/b"} {
		attributes := request.counter("events", delta, 0, time.Second, 1).Attributes()
		attributes.PutStr("http.route", route)
		attributes.PutInt("code", int64(i))
	}
	sendAll(t, receiver, request.Metrics)
	rows := store.take()
	require.Len(t, rows, 2)
	require.Equal(t, rows[0].metadata, rows[1].metadata)
	// This is on disk: a change needs a new version.
	require.Equal(t, metric.Origin{
		Resource:   "\x01\n\x18\n\x16\x12\x06\n\x04shop\n\fservice.name\x1a\x00",
		Scope:      "\x01\n\x00\x1a\x00",
		Metric:     "\x01\x00\xd7\x00\n\x06events\x1a\x00",
		Attributes: "\x01\x1a\x15\nhttp.routehttp_route\"\x05\x04code",
	}, rows[0].metadata.Origin)
}

func TestRestoreRefusesOtherSeries(t *testing.T) {
	_, err := otlpmap.Restore(labels.FromStrings("__name__", "up"), &metric.Metadata{Source: metric.Scrape})
	require.ErrorIs(t, err, otlpmap.ErrBadOrigin)
}

func FuzzRestore(f *testing.F) {
	receiver, store := newRecorded(Options{})
	sendAll(f, receiver, newGenerator(1).request())
	for _, row := range store.take() {
		o := row.metadata.Origin
		f.Add(o.Resource, o.Scope, o.Metric, o.Attributes)
	}
	f.Fuzz(func(t *testing.T, resource, scope, m, attributes string) {
		origin := metric.Origin{Resource: resource, Scope: scope, Metric: m, Attributes: attributes}
		got, err := otlpmap.Restore(labels.FromStrings("a_b", "1"), &metric.Metadata{Origin: origin})
		if err == nil {
			require.NotEqual(t, pcommon.Map{}, got.Attributes)
			require.Equal(t, got.Part != otlpmap.TargetInfo, got.Resource.ScopeMetrics().Len() == 1)
		}
	})
}
