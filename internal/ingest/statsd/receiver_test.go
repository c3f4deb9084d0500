package statsd

import (
	"bytes"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/prometheus/common/model"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/ingest/push/pushtest"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// rig is a receiver with a clock that begins at 1000, in front of a store that records.
type rig struct {
	*receiver
	t     testing.TB
	store *pushtest.Store
}

func newRig(t testing.TB) *rig {
	store := &pushtest.Store{}
	return &rig{receiver: newReceiver(Options{Store: store}, 1000), t: t, store: store}
}

// interval takes text and flushes it.
func (r *rig) interval(text string, end int64) []string {
	r.take([]byte(text))
	require.NoError(r.t, r.flush(end, false))
	return summarize(r.store.Take())
}

func (r *rig) refused(reason string) int {
	return int(testutil.ToFloat64(r.badLines.WithLabelValues(reason)))
}

func summarize(rows []pushtest.Row) (lines []string) {
	for _, row := range rows {
		value, when := fmt.Sprint(row.Value), fmt.Sprint("at ", row.Time)
		if h := row.Histogram; !h.IsZero() {
			value = fmt.Sprintf("count %v sum %v", h.Count(), h.Sum())
		}
		if row.Kind == metric.Interval {
			when = fmt.Sprint("from ", row.Start, " to ", row.Time)
		}
		lines = append(lines, strings.Replace(row.Series, "__name__=", "", 1)+" "+value+" "+when)
	}
	return lines
}

func TestLines(t *testing.T) {
	for text, want := range map[string]string{
		"a:1|c\na:2|c|@0.1\na:-3|c":             `{"a"} 18 from 1000 to 2000`,
		"\uFEFFa:1|c\r\n\r\na:1|c|\r\n":         `{"a"} 2 from 1000 to 2000`,
		"a:1:2:3|c|@0.5":                        `{"a"} 12 from 1000 to 2000`,
		"a:1|c:2|c|@0.5:4|c":                    `{"a"} 9 from 1000 to 2000`,
		"a:9|g\na:5|g|@0.1\na:+2|g\na:-10|g":    `{"a"} -3 at 2000`,
		"a:250|ms\na:500:125|ms|@0.5":           `{"a"} count 5 sum 1.5 from 1000 to 2000`,
		"a:250|h\na:-50|d\na:0|d":               `{"a"} count 3 sum 200 from 1000 to 2000`,
		"a:2|d|@0.4":                            `{"a"} count 2.5 sum 5 from 1000 to 2000`,
		"9.web--app.größe:1|g":                  `{"_9_web_app_gr__e"} 1 at 2000`,
		"a.b:1|c|#x:1,y:2\na-b:1|c|#y:2,x:1":    `{"a_b", x="1", y="2"} 2 from 1000 to 2000`,
		"a:1|g|#u:http://h:1,k.1:a,#k.1:b":      `{"a", k_1="b", u="http://h:1"} 1 at 2000`,
		"a:1|g|#bare,,:v,k:,__name__:b":         `{"a"} 1 at 2000`,
		"a:1|c|c:abc|#x:1|e:it-f|card:low|@0.5": `{"a", container_id="abc", x="1"} 2 from 1000 to 2000`,
		"ab,x=1:1|c\nab#x=1:1|c\na[x=1]b:1|c":   `{"ab", x="1"} 3 from 1000 to 2000`,
		"a:1|c|T7\na:2|c|T7":                    `{"a"} 3 from 0 to 7000`,
		"a:1|g|T7\na:-2|g|T7":                   `{"a"} -2 at 7000`,
		"_e{1,1}:t|x|#a:b\n_sc|db|0\na:1|g":     `{"a"} 1 at 2000`,
	} {
		r := newRig(t)
		require.Equal(t, []string{want}, r.interval(text, 2000), text)
		require.Zero(t, testutil.CollectAndCount(r.badLines), text)
	}
}

func TestBadLinesAreCountedAndFewAreLogged(t *testing.T) {
	bad := []string{
		"a", "a:", ":1|c", "a:1", "a:|c", "a:1|", "a:1|x", "a:x|c", "a:1:|d", "a:NaN|g", "a:Inf|c", "a:1e308|c|@0.1", "a|b:1|c",
		"a:1|c|@0", "a:1|c|@2", "a:1|c|@NaN", "a:1|c|@", "a:1|c|T", "a:1|c|T-1", "a:1|c|T1800000000000", "a:1|c|#k:\xff",
	}
	r := newRig(t)
	var log bytes.Buffer
	r.logger = slog.New(slog.NewTextHandler(&log, nil))
	require.Equal(t, []string{`{"good"} 1 at 2000`}, r.interval(strings.Join(bad, "\n")+"\ngood:1|g", 2000))
	require.Equal(t, len(bad), r.refused("malformed"))
	require.Less(t, strings.Count(log.String(), "\n"), 10)
	require.Contains(t, log.String(), "name:value|type")

	tags := ""
	for n := range 600 {
		tags += fmt.Sprintf("k%d:v,", n)
	}
	require.Empty(t, r.interval("a:1|c|#"+tags+"\n,k=v:1|c", 3000))
	require.Equal(t, 2, r.refused("invalid_labels"))
}

func TestIntervalsMeetAndSilenceSendsNothing(t *testing.T) {
	r := newRig(t)
	require.Equal(t, []string{`{"a"} 1 from 1000 to 2000`, `{"g"} 5 at 2000`}, r.interval("a:1|c\ng:5|g", 2000))
	require.Equal(t, []string{`{"a"} 2 from 2000 to 3010`}, r.interval("a:2|c", 3010))
	require.Empty(t, r.interval("", 4000))
	require.Equal(t, []string{`{"a"} 3 from 4000 to 5000`, `{"g"} 6 at 5000`}, r.interval("a:3|c\ng:+1|g", 5000))
	require.Equal(t, []string{`{"a"} 4 from 5000 to 5001`}, r.interval("a:4|c", 100), "the clock was set back")
}

func TestSilentGaugeStandsUntilItExpires(t *testing.T) {
	r := newRig(t)
	r.interval("g:5|g\nc:1|c\ndated:1|g\ndated:2|g|T1", 2000)
	for _, end := range []int64{2000 + sweepEvery, 2000 + 2*sweepEvery, gaugeLife} {
		require.Equal(t, []string{fmt.Sprint(`{"g"} 5 at `, end)}, r.interval("", end))
		require.Empty(t, r.interval("", end+1000))
	}
	require.Empty(t, r.interval("", gaugeLife+sweepEvery))
}

func TestEqualDatedCountsOfTwoFlushesDiffer(t *testing.T) {
	r := newRig(t)
	for _, end := range []int64{2000, 3000} {
		r.take([]byte("a:1|c|T1"))
		require.NoError(t, r.flush(end, false))
	}
	rows := r.store.Take()
	require.NotZero(t, rows[0].Fingerprint)
	require.NotEqual(t, rows[0].Fingerprint, rows[1].Fingerprint)
}

func TestSetsCountDistinctMembersOfAWindow(t *testing.T) {
	r := newRig(t)
	require.Empty(t, r.interval("u:x|s\nu:y|s", 2000))
	require.Equal(t, []string{`{"u"} 3 at 11000`}, r.interval("u:x|s\nu:a:b|s", 11_000))
	r.take([]byte("u:x|s"))
	require.NoError(t, r.flush(11_500, true))
	require.Equal(t, []string{`{"u"} 1 at 11500`}, summarize(r.store.Take()))
	require.Equal(t, 1, r.store.Syncs())
}

func TestWhatTheStoreCannotTakeIsKept(t *testing.T) {
	r := newRig(t)
	r.store.Fail(metric.ErrUnavailable, nil)
	for _, end := range []int64{2000, 3000, 4000} {
		r.take([]byte("a:1|c"))
		require.ErrorIs(t, r.flush(end, false), metric.ErrUnavailable)
	}
	r.store.Fail(nil, nil)
	require.Equal(t, []string{`{"a"} 1 from 1000 to 2000`, `{"a"} 3 from 2000 to 5000`}, r.interval("a:1|c", 5000))
	r.store.Expire(`{__name__="a"}`)
	require.Equal(t, []string{`{"a"} 1 from 5000 to 6000`}, r.interval("a:1|c", 6000))
}

func TestTypeChangesOnlyAfterSilence(t *testing.T) {
	r := newRig(t)
	require.Equal(t, []string{`{"a"} 7 at 2000`}, r.interval("a:7|g\na:1|c\na:1|s\na:1|ms", 2000))
	require.Equal(t, 3, r.refused("type_conflict"))
	r.interval("", 2000+typeLife)
	r.take([]byte("a:1|ms"))
	require.NoError(t, r.flush(3000+typeLife, false))
	row := r.store.Take()[0]
	require.Equal(t, metric.Metadata{Family: "a", Type: model.MetricTypeHistogram, Unit: "seconds"}, row.Metadata)
	require.Zero(t, row.Value)
}

func TestMemoryIsBoundedAndIdleSeriesLeave(t *testing.T) {
	r := newRig(t)
	r.table.limit = 100 << 10
	r.take([]byte("g:5|g\nu:x|s"))
	for n := range 2000 {
		r.take(fmt.Appendf(nil, "a:1|c|#n:%d\nu:%d|s", n, n))
	}
	require.Greater(t, r.refused("memory_limit"), 2000)
	require.Less(t, r.table.bytes(), r.table.limit+1000)
	require.Contains(t, r.interval("a:1|c|#n:0", 2000), `{"a", n="0"} 2 from 1000 to 2000`, "known counters go on")

	r.interval("", 2000+setWindow)
	r.interval("", 2*seriesLife)
	require.Len(t, r.table.series, 1)
	require.Len(t, r.table.aliases, 1)
	require.Equal(t, []string{`{"g"} 6 at 601000`, `{"a", n="1999"} 1 from 600000 to 601000`}, r.interval("g:+1|g\na:1|c|#n:1999", 601_000))
	r.interval("", 2*gaugeLife)
	require.Zero(t, r.table.bytes())
}

func TestIdleGaugesGiveWayToNewSeries(t *testing.T) {
	r := newRig(t)
	r.table.limit = 100 << 10
	r.interval("level:+5|g\nfirst.one:1|g\nfirst-one:1|g\nback:1|g", 2000)
	for n := 0; r.refused("memory_limit") == 0; n++ {
		r.take(fmt.Appendf(nil, "g:1|g|#n:%d", n))
	}
	r.interval("", 3000)
	r.interval("", seriesLife)
	require.NotContains(t, strings.Join(r.interval("orders:1|c|#shop:first", seriesLife+1000), ""), "orders", "no gauge is idle yet")
	const idleAt = 2*seriesLife + 1000
	r.interval("", idleAt-sweepEvery)
	require.Len(t, r.interval("", idleAt), len(r.table.series), "idle gauges stand while nothing needs their room")

	gauges, refused := len(r.table.series), r.refused("memory_limit")
	r.take([]byte("back:2|g"))
	for n := range gauges - 10 {
		r.take(fmt.Appendf(nil, "c:1|c|#n:%d", n))
	}
	require.Len(t, r.interval("", idleAt+1000), gauges-10+1)
	require.LessOrEqual(t, r.table.keptBytes, r.table.limit/4*3)

	// The adjusted gauge and the one that came back are kept. The oldest begins anew, by either spelling.
	want := []string{`{"level"} 6 at 603000`, `{"back"} 3 at 603000`, `{"first_one"} 2 at 603000`, `{"c", n="0"} 1 from 602000 to 603000`}
	require.Equal(t, want, r.interval("level:+1|g\nback:+1|g\nfirst.one:+1|g\nfirst-one:+1|g\nc:1|c|#n:0", idleAt+2000))
	require.Equal(t, refused, r.refused("memory_limit"))
}

func TestExpiryAndReturnKeepEveryEventOnce(t *testing.T) {
	r := newRig(t)
	r.store.Fail(metric.ErrUnavailable, nil)
	for _, end := range []int64{2000, 2 * seriesLife} {
		r.take([]byte("a:1|c"))
		require.ErrorIs(t, r.flush(end, false), metric.ErrUnavailable)
	}
	r.store.Fail(nil, nil)
	require.Equal(t, []string{`{"a"} 1 from 1000 to 2000`, `{"a"} 3 from 2000 to 601000`}, r.interval("a:2|c", 601_000))
	require.Empty(t, r.interval("", 1_000_000))
	require.Empty(t, r.table.series)
	require.Equal(t, []string{`{"a"} 4 from 1000000 to 1001000`}, r.interval("a:4|c", 1_001_000))
}

func FuzzLines(f *testing.F) {
	for _, seed := range []string{"a.b:1|c|@0.5|#k:v,x|c:id|T7", "a[k=v]:1:2|ms\na,k=v:-1|g:2|d", "u:x|s\n_e{1,1}:a|b\n_sc|a|0"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		r := newRig(t)
		r.take(text)
		require.NoError(t, r.flush(2000, true))
		for _, row := range r.store.Take() {
			require.True(t, model.LegacyValidation.IsValidMetricName(row.Metadata.Family), row.Series)
			require.Less(t, row.Start, row.Time)
			if !row.Histogram.IsZero() {
				require.NoError(t, row.Histogram.Validate())
			}
		}
		require.NoError(t, r.flush(2*gaugeLife, true))
		require.Empty(t, r.store.Take())
		require.Zero(t, r.table.bytes())
	})
}

func BenchmarkTake(b *testing.B) {
	r := newRig(b)
	var datagram []byte
	for n := range 10 {
		datagram = fmt.Appendf(datagram, "app.requests:1|c|#env:production,path:/api/%d\napp.latency:%d.5|ms|#env:production,path:/api/%d\n", n, n, n)
	}
	b.ReportAllocs()
	for b.Loop() {
		r.take(datagram)
	}
	b.ReportMetric(float64(b.Elapsed())/float64(20*b.N), "ns/line")
}
