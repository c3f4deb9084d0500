package otlpexport

import (
	"fmt"
	"testing"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
)

func orders(books, lamps int) string {
	return fmt.Sprintf("# HELP orders_total Orders taken.\n# TYPE orders_total counter\n"+
		"orders_total{kind=\"book\"} %d\norders_total{kind=\"lamp\"} %d\n", books, lamps)
}

func TestCounterStartsAtItsFirstScrape(t *testing.T) {
	b := newBridge(t, "")
	b.scrape(10, orders(640, 9))
	request := b.expect("cumulative counter orders_total[kind:book] 10..10 640", "cumulative counter orders_total[kind:lamp] 10..10 9")
	resource := request.ResourceMetrics().At(0)
	require.Equal(t, map[string]any{"service.name": "shop", "service.instance.id": "till:8080", "server.address": "till", "server.port": int64(8080)},
		resource.Resource().Attributes().AsRaw())
	require.Equal(t, ownScope, resource.ScopeMetrics().At(0).Scope().Name())
	require.Equal(t, "Orders taken.", onlyMetric(request).Description())
	require.Equal(t, map[string]any{"prometheus.type": "counter"}, onlyMetric(request).Metadata().AsRaw())

	b.scrape(20, orders(644, 11))
	b.expect("cumulative counter orders_total[kind:book] 10..20 644", "cumulative counter orders_total[kind:lamp] 10..20 11")
	b.scrape(30, "")
	b.expect("cumulative counter orders_total[kind:book] 10..30 none", "cumulative counter orders_total[kind:lamp] 10..30 none")
	b.scrape(40, orders(2, 11))
	b.expect("cumulative counter orders_total[kind:book] 20.001..40 2", "cumulative counter orders_total[kind:lamp] 10..40 11")
}

func TestOtherTypesBecomeGauges(t *testing.T) {
	b := newBridge(t, "")
	b.scrape(10, `# TYPE shelf gauge
shelf{aisle="3",side="left"} 4.5
shelf{aisle="4",side=""} NaN
# TYPE build info
build_info{version="2"} 1
# TYPE door stateset
door{door="open"} 0
# TYPE queue gaugehistogram
queue_bucket{le="+Inf"} 7
queue_gcount 7
loose_total 6
# EOF
`)
	b.expect("gauge shelf[aisle:3 side:left] ..10 4.5", "gauge shelf[aisle:4] ..10 NaN", "cumulative updown build_info[version:2] ..10 1",
		"cumulative updown door[door:open] ..10 0", "gauge queue_bucket[le:+Inf] ..10 7", "gauge queue_gcount ..10 7", "gauge loose_total ..10 6")
}

func waits(till string, fast, slow, all int, sum float64) string {
	return fmt.Sprintf("wait_bucket{till=%[1]q,le=\"5\"} %d\nwait_bucket{till=%[1]q,le=\"30\"} %[3]d\nwait_bucket{till=%[1]q,le=\"+Inf\"} %[4]d\n"+
		"wait_sum{till=%[1]q} %[5]g\nwait_count{till=%[1]q} %[4]d\n", till, fast, slow, all, sum)
}

const waitType = "# TYPE wait histogram\n"

func TestClassicHistogramIsOnePoint(t *testing.T) {
	b := newBridge(t, "")
	b.scrape(10, waitType+waits("a", 2, 6, 11, 310)+waits("b", 40, 45, 45, 90))
	b.expect("cumulative histogram wait[till:a] 10..10 count=11 [5 30] [2 4 5] sum=310", "cumulative histogram wait[till:b] 10..10 count=45 [5 30] [40 5 0] sum=90")
	b.scrape(20, waitType+waits("a", 3, 9, 15, 420.5))
	b.expect("cumulative histogram wait[till:a] 10..20 count=15 [5 30] [3 6 6] sum=420.5", "cumulative histogram wait[till:b] 10..20 none")
}

func pauses(most, sum float64, count int) string {
	return fmt.Sprintf("# TYPE pause summary\npause{quantile=\"0\"} 0.25\npause{quantile=\"0.5\"} 0.5\npause{quantile=\"1\"} %g\npause_sum %g\npause_count %d\n", most, sum, count)
}

func TestSummaryIsOnePointInEitherTemporality(t *testing.T) {
	for _, settings := range []string{"", "temporality: delta"} {
		b := newBridge(t, settings)
		b.scrape(10, pauses(2, 71.5, 130))
		b.scrape(20, pauses(3, 74.5, 131))
		b.expect("summary pause 10..10 count=130 sum=71.5 0:0.25 0.5:0.5 1:2", "summary pause 10..20 count=131 sum=74.5 0:0.25 0.5:0.5 1:3")
	}
}

func TestMissingPartsLoseNothingElse(t *testing.T) {
	const summaryType = "# TYPE wait summary\n"
	for text, want := range map[string]string{
		waitType + "wait_bucket{le=\"5\"} 2\nwait_sum 40\nwait_count 3\n":                "cumulative histogram wait 1..1 count=3 [5] [2 1] sum=40",
		waitType + "wait_bucket{le=\"5\"} 2\nwait_bucket{le=\"+Inf\"} 3\nwait_count 3\n": "cumulative histogram wait 1..1 count=3 [5] [2 1]",
		waitType + "wait_bucket{le=\"+Inf\"} 3\nwait_bucket{le=\"5\"} 2\nwait_sum 4\n":   "cumulative histogram wait 1..1 count=3 [5] [2 1] sum=4",
		waitType + "wait_sum 40\nwait_count 3\n":                                         "cumulative histogram wait 1..1 count=3 [] [3] sum=40",
		// Buckets that fall, or pass the count, were read while observations came in.
		waitType + "wait_bucket{le=\"1\"} 2\nwait_bucket{le=\"2\"} 1\nwait_bucket{le=\"3\"} 9\nwait_count 4\n": "cumulative histogram wait 1..1 count=4 [1 2 3] [2 0 2 0]",

		summaryType + "wait_sum 40\nwait_count 3\n":              "summary wait 1..1 count=3 sum=40",
		summaryType + "wait{quantile=\"0.9\"} 7\nwait_count 3\n": "summary wait 1..1 count=3 sum=0 0.9:7",
		summaryType + "wait{quantile=\"0.9\"} NaN\n":             "summary wait 1..1 count=0 sum=0 0.9:NaN",
	} {
		b := newBridge(t, "")
		b.scrape(1, text)
		b.expect(want)
	}
}

func TestBucketThatGoesDoesNotEndItsHistogram(t *testing.T) {
	b := newBridge(t, "")
	b.scrape(10, waitType+"wait_bucket{le=\"5\"} 2\nwait_bucket{le=\"+Inf\"} 3\nwait_count 3\n")
	b.scrape(20, waitType+"wait_bucket{le=\"+Inf\"} 4\nwait_count 4\n")
	b.expect("cumulative histogram wait 10..10 count=3 [5] [2 1]", "cumulative histogram wait 10..20 count=4 [] [4]")
}

func TestSubtractingTheFirstPoint(t *testing.T) {
	b := newBridge(t, "unknown_start: subtract")
	b.scrape(10, orders(640, 9)+waitType+waits("a", 2, 6, 11, 310)+pauses(2, 71.5, 130))
	b.expect()
	require.Equal(t, map[string]int{subtracted: 4}, b.skipped)
	b.scrape(20, orders(644, 1)+waitType+waits("a", 3, 9, 15, 420)+pauses(3, 74.5, 131))
	b.expect("cumulative counter orders_total[kind:book] 10..20 4", "cumulative counter orders_total[kind:lamp] 10.001..20 1",
		"cumulative histogram wait[till:a] 10..20 count=4 [5 30] [1 2 1] sum=110", "summary pause 10..20 count=1 sum=3 0:0.25 0.5:0.5 1:3")
}

func TestScrapesAsDeltas(t *testing.T) {
	b := newBridge(t, "temporality: delta")
	b.scrape(10, orders(640, 9)+waitType+waits("a", 2, 6, 11, 310)+"shelf 4\n")
	b.expect("gauge shelf ..10 4")
	b.scrape(20, orders(644, 1)+waitType+waits("a", 3, 9, 15, 420))
	b.expect("delta counter orders_total[kind:book] 10..20 4", "delta counter orders_total[kind:lamp] 10.001..20 1",
		"delta histogram wait[till:a] 10..20 count=4 [5 30] [1 2 1] sum=110", "gauge shelf ..20 none")
	b.scrape(30, "")
	b.expect("delta counter orders_total[kind:book] 20..30 none", "delta counter orders_total[kind:lamp] 20..30 none", "delta histogram wait[till:a] 20..30 none")
}

func TestTargetInfoScopeUnitAndExemplars(t *testing.T) {
	b := newBridge(t, "", "global: {external_labels: {site: north}}")
	b.scrape(10, `# TYPE wait_seconds histogram
# UNIT wait_seconds seconds
wait_seconds_bucket{otel_scope_name="tills",otel_scope_version="3",otel_scope_team="front",le="5"} 2 # {trace_id="0102030405060708090a0b0c0d0e0f10",span_id="1112131415161718",user="7"} 1.5 1700000009
wait_seconds_bucket{otel_scope_name="tills",otel_scope_version="3",otel_scope_team="front",le="+Inf"} 3 # {trace_id="no hex"} 8
wait_seconds_count{otel_scope_name="tills",otel_scope_version="3",otel_scope_team="front"} 3
wait_seconds_created{otel_scope_name="tills",otel_scope_version="3",otel_scope_team="front"} 1700000002
# TYPE target info
target_info{host_arch="arm64"} 1
# EOF
`)
	request := b.expect("cumulative histogram wait_seconds[site:north] 2..10 count=3 [5] [2 1]")
	resource := request.ResourceMetrics().At(0)
	attributes := resource.Resource().Attributes().AsRaw()
	require.Equal(t, "arm64", attributes["host_arch"])
	scope := resource.ScopeMetrics().At(0).Scope()
	require.Equal(t, "tills 3 map[team:front]", fmt.Sprint(scope.Name(), " ", scope.Version(), " ", scope.Attributes().AsRaw()))
	require.Equal(t, "s", onlyMetric(request).Unit())
	var exemplars []string
	for _, e := range onlyMetric(request).Histogram().DataPoints().At(0).Exemplars().All() {
		exemplars = append(exemplars, fmt.Sprintf("%g %d %s/%s %v", e.DoubleValue(), e.Timestamp().AsTime().Unix()-epoch, e.TraceID(), e.SpanID(), e.FilteredAttributes().AsRaw()))
	}
	require.Equal(t, []string{"1.5 9 0102030405060708090a0b0c0d0e0f10/1112131415161718 map[user:7]", "8 10 / map[trace_id:no hex]"}, exemplars)

	b.scrape(20, "")
	request = b.expect("cumulative histogram wait_seconds[site:north] 2..20 none")
	require.Equal(t, attributes, request.ResourceMetrics().At(0).Resource().Attributes().AsRaw())
}

func TestRelabellingSeesPrometheusSeries(t *testing.T) {
	b := newBridge(t, `write_relabel_configs: [
  {source_labels: [__name__, le], regex: 'orders_total;|wait_bucket;5.0', action: drop},
  {source_labels: [__name__], regex: 'wait(.*)', target_label: __name__, replacement: 'queue$1'}]`)
	b.scrape(10, orders(1, 1)+waitType+waits("a", 2, 6, 11, 310))
	b.expect("cumulative histogram queue[till:a] 10..10 count=11 [30] [6 5] sum=310")
	require.Equal(t, map[string]int{relabelled: 3}, b.skipped)
}

func TestNativeHistograms(t *testing.T) {
	spans := []histogram.Span{{Offset: -1, Length: 2}, {Offset: 2, Length: 1}}
	for want, h := range map[string]metric.Histogram{
		"exponential h 1..2 count=10 scale=1 zero=1@0.001 +[2 3 0 0 1]@-2 -[3]@0 sum=7": {Int: &histogram.Histogram{
			Schema: 1, Count: 10, Sum: 7, ZeroCount: 1, ZeroThreshold: 0.001, PositiveSpans: spans, PositiveBuckets: []int64{2, 1, -2},
			NegativeSpans: []histogram.Span{{Offset: 1, Length: 1}}, NegativeBuckets: []int64{3},
		}},
		"exponential h 1..2 count=5 scale=0 zero=0@0 +[2 0 0 3]@-1 -[]@0 sum=7": {Float: &histogram.FloatHistogram{
			Count: 4.5, Sum: 7, PositiveSpans: spans, PositiveBuckets: []float64{0.25, 1.75, 2.5},
		}},
		"histogram h 1..2 count=5 [1 2 4] [0 4 0 1] sum=7": {Int: &histogram.Histogram{
			Schema: histogram.CustomBucketsSchema, Count: 5, Sum: 7, CustomValues: []float64{1, 2, 4},
			PositiveSpans: []histogram.Span{{Offset: 1, Length: 1}, {Offset: 1, Length: 1}}, PositiveBuckets: []int64{4, -3},
		}},
	} {
		b, meta := newBridge(t, ""), metric.Metadata{Family: "h", Type: model.MetricTypeHistogram}
		b.write(metric.RemoteWrite, meta, row{series: "h", kind: metric.Cumulative, start: millis(1), time: millis(2), histogram: h})
		kind := onlyMetric(b.expect("cumulative " + want)).Type()
		b.write(metric.RemoteWrite, meta, row{series: "h", time: millis(3), value: metric.StaleMarker()})
		require.Equal(t, kind, onlyMetric(b.export()).Type(), "of the stale marker")
	}
}

func TestWideNativeHistogramIsMadeCoarser(t *testing.T) {
	b := newBridge(t, "")
	b.write(metric.Verbatim, metric.Metadata{}, row{series: "h", kind: metric.Cumulative, start: millis(1), time: millis(2), histogram: metric.Histogram{Int: &histogram.Histogram{
		Schema: 8, Count: 2, PositiveSpans: []histogram.Span{{Offset: -200_000, Length: 1}, {Offset: 400_000, Length: 1}}, PositiveBuckets: []int64{1, 0},
	}}})
	p := onlyMetric(b.export()).ExponentialHistogram().DataPoints().At(0)
	require.EqualValues(t, 3, p.Scale())
	require.EqualValues(t, 2, p.Count())
	require.Equal(t, 12_502, p.Positive().BucketCounts().Len())
}

func TestWhatOTLPCannotCarryIsCounted(t *testing.T) {
	b := newBridge(t, "")
	b.write(metric.Verbatim, metric.Metadata{},
		row{series: "old", time: -5, value: 1},
		row{series: "rate", time: millis(1), histogram: metric.Histogram{Float: &histogram.FloatHistogram{CounterResetHint: histogram.GaugeType}}})
	b.scrape(2, waitType+"wait_sum 3\n")
	b.expect()
	require.Equal(t, map[string]int{before1970: 1, gaugeHistogram: 1, incomplete: 1}, b.skipped)
}

func TestUnitCodes(t *testing.T) {
	for unit, want := range map[string]string{"": "", "ratio": "1", "bytes_per_second": "By/s", "crates_per_minute": "crates/min", "crates": "crates"} {
		require.Equal(t, want, unitCode(unit))
	}
}
