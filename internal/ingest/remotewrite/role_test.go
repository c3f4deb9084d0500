package remotewrite

import (
	"encoding/binary"
	"net/http"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	writev2 "github.com/prometheus/prometheus/prompb/io/prometheus/write/v2"
	"github.com/prometheus/prometheus/tsdb/tsdbutil"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/ingest/push/pushtest"
	"github.com/onset-metrics/onset/internal/model/metric"
)

const (
	partKind    = metric.Cumulative | metric.Part
	sumKind     = partKind | metric.Sum
	countKind   = partKind | metric.Count
	guessedKind = metric.Cumulative | metric.Guessed
	followKind  = partKind | metric.Follows
)

func kindsOf(rows []pushtest.Row) (kinds []metric.Kind) {
	for _, row := range rows {
		kinds = append(kinds, row.Kind)
	}
	return kinds
}

func TestKindsOfFloats(t *testing.T) {
	for _, c := range []struct {
		series             labels.Labels
		typ                writev2.Metadata_MetricType
		without, withStart metric.Kind
	}{
		{named("a_total"), counterType, metric.Cumulative, metric.Cumulative},
		{named("a_sum"), counterType, metric.Cumulative, metric.Cumulative},
		{named("a_count"), gaugeType, metric.Plain, metric.Plain},
		{named("a"), untyped, metric.Plain, metric.Cumulative},
		{named("a_total"), untyped, guessedKind, metric.Cumulative},
		{named("a", "__type__", "counter"), untyped, metric.Cumulative, metric.Cumulative},
		{named("a_bucket", "le", "1"), histogramType, partKind, partKind},
		{named("a_count"), summaryType, countKind, countKind},
		{named("a_sum"), summaryType, sumKind, sumKind},
		{named("a_sum"), untyped, sumKind | metric.Guessed, sumKind},
		{named("a", "quantile", "0.5"), summaryType, metric.Plain, metric.Plain},
		{named("a", "quantile", "0.5"), untyped, metric.Plain, metric.Plain},
		{named("a_bucket", "le", "1"), writev2.Metadata_METRIC_TYPE_GAUGEHISTOGRAM, metric.Plain, metric.Plain},
		{named("a", "__temporality__", "delta"), gaugeType, metric.Interval, metric.Interval},
		{named("a_count", "__temporality__", "delta"), untyped, metric.Interval | metric.Part | metric.Count, metric.Interval | metric.Part | metric.Count},
		{named("a", "__temporality__", "cumulative"), counterType, metric.Cumulative, metric.Cumulative},
	} {
		r, b := newRig(t, Options{}), newBuilder()
		b.add(c.series, c.typ, oneSample, writev2.Sample{Timestamp: epoch + 1, StartTimestamp: 5},
			writev2.Sample{Timestamp: epoch + 2, StartTimestamp: 5, Value: metric.StaleMarker()})
		for range 2 {
			kinds := kindsOf(r.write(b.request()))
			for i := range kinds {
				kinds[i] &^= metric.Follows
			}
			require.Equal(t, []metric.Kind{c.without, c.withStart, metric.Plain}, kinds, "%s %s", c.typ, c.series)
		}
	}
}

func TestKindsOfHistograms(t *testing.T) {
	counting, gauged := tsdbutil.GenerateTestHistogram(1), tsdbutil.GenerateTestGaugeHistogram(1)
	b := newBuilder()
	add := func(series labels.Labels, typ writev2.Metadata_MetricType, start int64, h *histogram.Histogram) {
		b.add(series, typ).Histograms = []writev2.Histogram{writev2.FromIntHistogram(start, epoch, h)}
	}
	add(named("a_sum"), untyped, 0, counting)
	add(named("b"), untyped, 0, gauged)
	add(named("c"), untyped, 5, gauged)
	add(named("d"), writev2.Metadata_METRIC_TYPE_GAUGEHISTOGRAM, 5, gauged)
	add(named("e", "__temporality__", "delta"), untyped, 0, gauged)
	add(named("f"), histogramType, 5, &histogram.Histogram{Sum: metric.StaleMarker()})
	r := newRig(t, Options{})
	require.Equal(t, "0 6 0", confirmed(r.post(b.request())))
	rows := r.store.Take()
	require.Equal(t, []metric.Kind{metric.Cumulative, metric.Plain, metric.Cumulative, metric.Plain, metric.Interval, metric.Plain}, kindsOf(rows))
	require.True(t, (&metric.Sample{Value: rows[5].Value}).IsStale())
	require.Zero(t, rows[5].Histogram)
}

func TestPartsOfOnePointFollowEachOther(t *testing.T) {
	sets := []labels.Labels{
		named("a_bucket", "le", "1", "path", "/"), named("a_bucket", "le", "+Inf", "path", "/"), named("a_sum", "path", "/"), named("a_count", "path", "/"),
		named("a_count", "path", "/other"),
		named("b_sum", "path", "/other"),
		named("b_count", "path", "/other"), // at another time
	}
	want := []metric.Kind{partKind, followKind | metric.Count, followKind | metric.Sum, followKind | metric.Count, countKind, sumKind, countKind}

	first, b := oneSampleEach(sets...), newBuilder()
	first.Metadata = []prompb.MetricMetadata{
		{MetricFamilyName: "a", Type: prompb.MetricMetadata_HISTOGRAM}, {MetricFamilyName: "b", Type: prompb.MetricMetadata_SUMMARY},
	}
	for _, set := range sets {
		b.add(set, histogramType, oneSample)
	}
	first.Timeseries[6].Samples[0].Timestamp++
	b.series[6].Samples[0].Timestamp++
	r := newRig(t, Options{})
	for _, request := range []marshaler{first, first, b.request(), b.request()} {
		require.Equal(t, want, kindsOf(r.write(request)))
	}
}

func TestStartOfEarlySenders(t *testing.T) {
	b := newBuilder()
	b.add(named("a_total"), counterType, oneSample, writev2.Sample{Timestamp: epoch + 9, StartTimestamp: epoch + 5}).
		XXX_unrecognized = binary.AppendUvarint([]byte{6<<3 | protobuf.Varint}, epoch-100)
	b.add(named("b_total"), counterType, oneSample)
	rows := newRig(t, Options{}).write(b.request())
	require.Equal(t, []int64{epoch - 100, epoch + 5, 0}, []int64{rows[0].Start, rows[1].Start, rows[2].Start})
}

func TestTypeAndUnitLabels(t *testing.T) {
	b := newBuilder()
	b.add(named("a", "__type__", "gauge", "__unit__", "bytes"), counterType, oneSample).Metadata.UnitRef = b.symbols.Symbolize("seconds")
	b.add(named("a"), gaugeType, oneSample)
	b.add(named("a"), counterType, oneSample)
	b.add(named("a", "__type__", "info"), untyped, oneSample)
	r := newRig(t, Options{TypeAndUnitLabels: true})
	for range 2 {
		rows := r.write(b.request())
		for i, want := range []labels.Labels{
			named("a", "__type__", "counter", "__unit__", "seconds"), named("a", "__type__", "gauge"),
			named("a", "__type__", "counter"), named("a", "__type__", "info"),
		} {
			require.Equal(t, want.String(), rows[i].Series)
			require.Equal(t, r.store.Syncs() == 1, rows[i].Labelled)
		}
	}
}

func TestTooFineHistogramsAreReduced(t *testing.T) {
	fine := &histogram.Histogram{
		Schema: 10, Count: 6, Sum: 6, PositiveSpans: []histogram.Span{{Offset: 3, Length: 3}}, PositiveBuckets: []int64{1, 1, 1},
	}
	want := metric.Histogram{Int: &histogram.Histogram{
		Schema: 8, Count: 6, Sum: 6, PositiveSpans: []histogram.Span{{Offset: 1, Length: 2}}, PositiveBuckets: []int64{3, 0},
	}}
	beyond := fine.Copy()
	beyond.Schema = 53
	b := newBuilder()
	b.add(named("a"), histogramType).Histograms = []writev2.Histogram{
		writev2.FromIntHistogram(0, epoch, fine), writev2.FromFloatHistogram(0, epoch, fine.ToFloat(nil)), writev2.FromIntHistogram(0, epoch, beyond),
	}
	r := newRig(t, Options{})
	reply := r.post(b.request())
	require.Equal(t, http.StatusBadRequest, reply.Code)
	require.Contains(t, reply.Body.String(), "53")
	rows := r.store.Take()
	require.Len(t, rows, 2)
	require.True(t, want.Equal(rows[0].Histogram), rows[0].Histogram.Int)
	require.True(t, want.Equal(rows[1].Histogram), rows[1].Histogram.Float)
}
