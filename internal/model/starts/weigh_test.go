package starts

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
)

const weighedAt = 1_800_000_000_000

// weighAll settles reports that come ten seconds apart, and gives each one's increment and any reason.
// A report is a value, or start:value with a start in seconds that holds until the next. "old" is a day ago.
func weighAll(t *testing.T, flags metric.Flags, reports string) string {
	var series settledSeries
	var results []string
	var claim int64
	for i, report := range strings.Fields(strings.ReplaceAll(reports, "old", "-86400")) {
		if start, value, ok := strings.Cut(report, ":"); ok {
			seconds, err := strconv.ParseFloat(start, 64)
			require.NoError(t, err)
			claim, report = weighedAt+int64(seconds*1000), value
		}
		value, err := strconv.ParseFloat(report, 64)
		require.NoError(t, err)
		prev := series.last()
		s, reason := series.settle(metric.Sample{Claim: claim, Time: weighedAt + int64(i)*10_000, Value: value, Flags: flags | metric.Weighed})
		result := strconv.FormatFloat(IncrementOf(prev, &s).Value, 'g', 10, 64)
		if reason != metric.Ordinary {
			result += ":" + reason.String()
		}
		if i > 0 {
			results = append(results, result)
		}
	}
	return strings.Join(results, " ")
}

func TestWeighing(t *testing.T) {
	otlp, remote, scrape := metric.OTLP.Flags(), metric.RemoteWrite.Flags(), metric.Scrape.Flags()
	sdk, onset := otlp|metric.FromSDK, remote|metric.FromOnset
	for _, c := range []struct {
		name          string
		flags         metric.Flags
		reports, want string
	}{
		{"a burst", otlp, "old:500 501 900501", "1 900000"},
		{"a fall with a young start", otlp, "old:12000 12000 15:11900", "0 11900:new_life"},
		{"a fall on a slow clock", scrape, "old:12000 12000 -60:11900", "0 11900:start_skewed"},
		{"a fall to within reach", remote, "1000 1060 500", "60 500:value_fell"},
		{"a fall to an eighth", remote, "80000 80001 10000", "1 10000:value_fell"},
		{"a deep fall to near reach", remote, "9000 9060 5000", "60 5000:value_fell"},
		{"a deep fall to far beyond reach", remote, "90000 90060 50000 50010", "60 0:value_dipped 10"},
		{"a dip", remote, "90000 90060 90050 90120", "60 0:value_dipped 60:value_recovered"},
		{"two dips count no ghost", remote, "90000 90060 90050 90120 90110 90180", "60 0:value_dipped 60:value_recovered 0:value_dipped 60:value_recovered"},
		{"a fraction is rounded down", remote, "12.5 12.501 12.5 12.502", "0.001 0:value_dipped 0.001:value_recovered"},
		{"a slight fall with no pace", remote, "90000 89000", "0:value_dipped"},
		{"a false zero", remote, "1000 1050 0 0 1150", "50 0:value_fell 0 100:value_recovered"},
		{"a false zero of a young counter", remote, "300 350 400 0 450", "50 50 0:value_fell 50:value_recovered"},
		{"a false zero for longer than the pace lasts", remote, "3000 3100 " + strings.Repeat("0 ", 25) + "5600",
			"100 0:value_fell " + strings.Repeat("0 ", 24) + "2500:value_recovered"},
		{"a true zero, and a slow climb past the old value", remote, "20 30 0 12 24 36", "10 0:value_fell 12 12 12"},
		{"a true restart, and a burst far past the old value", remote, "20 30 2 9000", "10 2:value_fell 8998"},
		{"a mirror", otlp, "old:73000000 73000020 15:73000040 73000060", "20 20:start_doubted 20"},
		{"a small value with a young start", otlp, "old:4 4 15:6", "0 6:new_life"},
		{"a doubled value with a young start", otlp, "old:274 274 15:548", "0 548:new_life"},
		{"short jobs", otlp, "-3:500 6:450 15:460 28:700", "450:new_life 460:new_life 700:new_life"},
		{"a start that is the time", otlp, "0:5 10:6 20:7", "1:start_stamped 1:start_stamped"},
		{"a start that trails the time", remote, "-1:5 9:6 19:7", "1:start_stamped 1:start_stamped"},
		{"a stamped start and a false zero", otlp, "0:900 10:910 20:0 30:930", "10:start_stamped 0:value_fell 20:value_recovered"},
		{"a start that wobbles", scrape, "old:900 -86399:905 old:910", "5:start_wobbled 5:start_wobbled"},
		{"a boot time that drifts", otlp, "old:86400 86410 -86396:86420 86430", "10 10:start_moved 10"},
		{"two collectors of one counter", otlp, "old:86400 -5000:86410 old:86420 -5000:86430", "10:start_moved 10:start_moved 10:start_moved"},
		{"two old writers", otlp, "old:50000 -86000:40000 old:50020 -86000:40030", "0:other_writer 20:overlap 30:overlap"},
		{"a third, far above", otlp, "old:50000 -86000:40000 -85000:90000 old:50020", "0:other_writer 0:other_writer 20:overlap"},
		{"a hand-over", otlp, "old:1000 1010 15:2 old:1013 15:5", "10 2:new_life 3:overlap 3:overlap"},
		{"two observers of one restart", remote, "500 500 12:40 8:40 12:45", "0 40:new_life 0:restart_seen_twice 5:restart_seen_twice"},
		{"two writers with no starts", remote, "40000 52000 40030 52030 40060", "12000 30:overlap 30:overlap 30:overlap"},
		{"young workers in step", sdk, "-5:100 -4.9:100 -5:200 -4.9:200", "100:new_life 100:overlap 100:overlap"},
		{"a worker that reports at once", sdk, "-5:1 10:3 -5:2 10:4", "2:start_stamped 1:overlap 2:start_confirmed"},
		{"an SDK that mirrors", sdk, "old:73000000 73000020 5:73000040", "20 20:start_doubted"},
		{"forwarded deltas", remote, "-10:50 0:52 10:48", "52 48"},
		{"a cumulative value with the starts of deltas", remote, "old:864000 0:864100 10:864200", "100:start_stamped 100:start_stamped"},
		{"a summary of each interval", otlp | metric.OfSummary, "-10:5 0:5 10:7", "5 7"},
		{"another Onset's restart", onset, "old:1000 1000 15:1001", "0 1001:new_life"},
		{"another Onset's second writer, just above", onset, "old:1000 1010 -86000:1030 old:1020", "10 0:other_writer 10:overlap"},
		{"another Onset's second writer, which began lately", onset, "old:1000 1010 -60:40", "10 0:other_writer"},
		{"another Onset's dip", onset, "old:30 31 15 40", "1 0:value_dipped 9:value_recovered"},
		{"a negative reading", remote, "9000 9010 -1 9030", "10 0:value_dipped 20:value_returned"},
		{"a counter that is set afresh each time, and dips", otlp, "old:9000 9010 14:9020 27:9030 33:9025 46:9050",
			"10 10:start_doubted 10:start_doubted 0:value_dipped 20:value_recovered"},
		{"a counter that is set afresh each time, and reads zero", otlp, "old:9000 9010 14:9020 27:9030 33:0 46:9050",
			"10 10:start_doubted 10:start_doubted 0:new_life 20:value_recovered"},
		{"a boot time that keeps drifting, and a burst", otlp, "old:900 -86396:910 -86392:920 -86388:930 -86384:940 -86380:9940",
			"10:start_moved 10:start_moved 10:start_moved 10:start_moved 9000:start_moved"},
		{"a writer with a start joins one with none", otlp, "9000 9010 old:4000", "10 0:other_writer"},
		{"an SDK's workers with one start", sdk, "old:1000 1010 100 1020 110", "10 100:value_fell 10:value_returned 10:overlap"},
		{"another Onset's second writer, with no pace", onset, "1000 old:90000", "0:other_writer"},
		{"a sum of negative observations", remote | metric.SumPart, "old:700 720 650 -5", "20 -70 -655"},
	} {
		if got := weighAll(t, c.flags, c.reports); got != c.want {
			t.Errorf("%s: %s gave\n%s, want\n%s", c.name, c.reports, got, c.want)
		}
	}
}

func TestANativeBucketThatFallsAloneAddsNoEvents(t *testing.T) {
	var series settledSeries
	var got []string
	for i, buckets := range [][]float64{{90, 259_910}, {94, 259_910}, {12, 259_996}, {16, 259_996}} {
		h := &histogram.FloatHistogram{Count: buckets[0] + buckets[1], PositiveSpans: []histogram.Span{{Length: 2}}, PositiveBuckets: buckets}
		prev := series.last()
		s, reason := series.settle(metric.Sample{Time: weighedAt + int64(i)*10_000, Histogram: metric.Histogram{Float: h}, Flags: metric.Scrape.Flags() | metric.Weighed})
		if added := IncrementOf(prev, &s).Histogram; added != nil {
			got = append(got, fmt.Sprint(added.Count, added.PositiveBuckets, " ", reason))
		}
	}
	require.Equal(t, []string{"4 [4 0] ordinary", "4 [0 4] bucket_fell", "4 [4 0] ordinary"}, got)
}

func TestAPastIsBounded(t *testing.T) {
	var series settledSeries
	past := new(Past)
	for i := range int64(1000) {
		s, _ := series.settle(metric.Sample{Claim: 1 + 5_000*i, Time: weighedAt + 100*i, Value: float64(1e9 - 1e5*i), Flags: metric.OTLP.Flags() | metric.Weighed})
		past.Add(&s)
	}
	require.Len(t, past.remembered, maxRemembered)
}

func TestUnits(t *testing.T) {
	for name, want := range map[string]bool{"sent_bytes_total": true, "cpu.seconds": true, "deadlocks_total": false, "timeouts_total": false} {
		require.Equal(t, want, HasUnit(name, ""), name)
	}
	require.True(t, HasUnit("spent_total", "francs"))
}
