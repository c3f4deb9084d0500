package temporality

import (
	"fmt"
	"math"
	"testing"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
)

func named(name string, more ...string) metric.LoggedSeries {
	return new(metric.SeriesTable).Add(labels.FromStrings(append(more, "__name__", name)...), nil)
}

func delta(start, time int64, value float64) metric.Sample {
	return metric.Sample{Start: start, Time: time, Value: value, Flags: metric.Delta}
}

func show(entries []metric.Entry) (texts []string) {
	for _, e := range entries {
		value := fmt.Sprint(e.Sample.Value)
		if h := e.Sample.Histogram; !h.IsZero() {
			value = h.AsFloat().String()
		}
		texts = append(texts, fmt.Sprintf("%d..%d %s", e.Sample.Start, e.Sample.Time, value))
	}
	return texts
}

// sumUp converts one series' samples, each in a record of its own and after a restart.
func sumUp(t *testing.T, strict bool, samples ...metric.Sample) (out []metric.Entry) {
	var state []byte
	var previous *metric.Sample
	for _, s := range samples {
		e := metric.Entry{Series: named("d"), Sample: s, Previous: previous}
		if previous != nil && s.Time <= previous.Time {
			e.Arrival, e.Previous = metric.Between, nil
		} else if s.HasValue() {
			previous = &s
		}
		c := ToCumulative{Strict: strict}
		require.NoError(t, c.Restore(state))
		out = append(out, c.Convert([]metric.Entry{e})...)
		state = c.State()
	}
	return out
}

func TestSums(t *testing.T) {
	const later = 2 * idleLimit
	stale := func(time int64) metric.Sample { return metric.Sample{Time: time, Value: metric.StaleMarker()} }
	for name, c := range map[string]struct {
		strict bool
		in     []metric.Sample
		want   []string
	}{
		"gap and overlap": {false, []metric.Sample{delta(10, 20, 1), delta(30, 40, 2), delta(35, 50, 4)}, []string{"10..20 1", "10..40 3", "10..50 7"}},
		"strict": {true, []metric.Sample{delta(10, 20, 1), delta(20, 25, 1), delta(30, 40, 2), delta(35, 50, 4), delta(50, 60, 1)},
			[]string{"10..20 1", "10..25 2", "30..40 2", "41..50 4", "41..60 5"}},
		"strict and late": {true, []metric.Sample{delta(10, 20, 1), delta(1, 5, 2), delta(20, 30, 4)}, []string{"10..20 1", "21..22 2", "21..30 6"}},
		"late and same time": {false, []metric.Sample{delta(10, 20, 1), delta(1, 5, 2), delta(10, 20, 4), delta(20, 21, 8)},
			[]string{"10..20 1", "10..21 3", "10..22 7", "10..23 15"}},
		"no start":      {false, []metric.Sample{delta(0, 20, 1), delta(0, 30, -2)}, []string{"19..20 1", "19..30 -1"}},
		"idle":          {false, []metric.Sample{delta(10, 20, 1), delta(20, later, 2)}, []string{"10..20 1", fmt.Sprint("21..", later, " 2")}},
		"not a number":  {false, []metric.Sample{delta(10, 20, 1), delta(20, 30, math.NaN()), delta(30, 40, math.Inf(1)), delta(40, 50, 2)}, []string{"10..20 1", "10..30 1", "10..40 +Inf", "41..50 2"}},
		"stale markers": {false, []metric.Sample{delta(10, 20, 1), stale(30), delta(1, 5, 2), stale(31)}, []string{"10..20 1", "0..30 NaN", "10..31 3"}},
		"forwarded":     {false, []metric.Sample{{Start: 10, Time: 20, Value: 5}, delta(20, 30, 1)}, []string{"10..20 5", "10..30 6"}},
		"changes kind":  {false, []metric.Sample{delta(10, 20, 1), {Start: 25, Time: 30, Value: 9}, delta(35, 40, 2)}, []string{"10..20 1", "25..30 9", "35..40 2"}},
	} {
		t.Run(name, func(t *testing.T) { require.Equal(t, c.want, show(sumUp(t, c.strict, c.in...))) })
	}
}

func TestIdleSumsAreFreedAndALateDeltaStillCounts(t *testing.T) {
	var c ToCumulative
	c.Convert([]metric.Entry{{Series: named("d"), Sample: delta(10, 20, 1)}})
	c.Convert([]metric.Entry{{Series: named("gauge"), Sample: metric.Sample{Time: 2 * idleLimit}}})
	require.Empty(t, c.streams)
	out := c.Convert([]metric.Entry{{Series: named("d"), Arrival: metric.Between, Sample: delta(1, 5, 2)}})
	require.Equal(t, []string{fmt.Sprint(2*idleLimit+1, "..", 2*idleLimit+2, " 2")}, show(out))
}

func TestNativeHistogramsOfChangingLayouts(t *testing.T) {
	at := func(time int64, schema, offset int32, bounds ...float64) metric.Sample {
		s := delta(time-10, time, 0)
		s.Histogram.Int = &histogram.Histogram{
			CounterResetHint: histogram.GaugeType, Schema: schema, Count: 2, Sum: 1, CustomValues: bounds,
			PositiveSpans: []histogram.Span{{Offset: offset, Length: 1}}, PositiveBuckets: []int64{2},
		}
		return s
	}
	const custom = histogram.CustomBucketsSchema
	out := sumUp(t, false, at(20, 1, 2), at(30, 0, 3), at(40, 2, 4), at(50, custom, 0, 1), at(60, custom, 1, 1), at(70, custom, 0, 5))
	require.Equal(t, []string{
		"10..20 {count:2, sum:1, (1.414213562373095,2]:2}", "10..30 {count:4, sum:2, (1,2]:2, (4,8]:2}", "10..40 {count:6, sum:3, (1,2]:4, (4,8]:2}",
		"41..50 {count:2, sum:1, [-Inf,1]:2}", "41..60 {count:4, sum:2, [-Inf,1]:2, (1,+Inf]:2}", "61..70 {count:2, sum:1, [-Inf,5]:2}",
	}, show(out))
	for _, e := range out {
		require.NoError(t, e.Sample.Histogram.Int.Validate())
		require.Equal(t, histogram.UnknownCounterReset, e.Sample.Histogram.Int.CounterResetHint)
	}
}

func TestClassicPartsRestartTogether(t *testing.T) {
	var c ToCumulative
	point := func(time int64, le string) (entries []metric.Entry) {
		for i, s := range []metric.LoggedSeries{named("h_bucket", "le", le), named("h_bucket", "le", "+Inf"), named("h_count")} {
			s = s.Table().Add(s.Labels(), &metric.Metadata{Family: "h", Type: model.MetricTypeHistogram, Source: metric.OTLP})
			entries = append(entries, metric.Entry{Series: s, Sample: delta(time-10, time, float64(min(i+1, 2)))})
		}
		return entries
	}
	require.Equal(t, []string{"10..20 1", "10..20 2", "10..20 2", "10..21 2", "10..21 4", "10..21 4"},
		show(c.Convert(append(point(20, "1"), point(20, "1")...))))
	require.Equal(t, []string{"22..30 1", "22..30 2", "22..30 2"}, show(c.Convert(point(30, "5"))))
}

func FuzzRestore(f *testing.F) {
	var c ToCumulative
	entries := []metric.Entry{{Series: named("d"), Sample: delta(10, 20, 1)}}
	c.Convert(entries)
	f.Add(c.State())
	f.Fuzz(func(t *testing.T, state []byte) {
		var c ToCumulative
		_ = c.Restore(state)
		require.Len(t, c.Convert(entries), 1)
	})
}

func TestAWideZeroBucketCountsNothingTwice(t *testing.T) {
	wide, fine := delta(10, 20, 0), delta(20, 30, 0)
	wide.Histogram.Int = &histogram.Histogram{ZeroThreshold: 1.5}
	fine.Histogram.Int = &histogram.Histogram{
		Schema: 3, Count: 2, Sum: 3, PositiveSpans: []histogram.Span{{Offset: 2, Length: 1}, {Offset: 5, Length: 1}}, PositiveBuckets: []int64{1, 0},
	}
	require.NoError(t, sumUp(t, false, wide, fine)[1].Sample.Histogram.Int.Validate())
}
