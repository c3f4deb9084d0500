package e2e

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	writev2 "github.com/prometheus/prometheus/prompb/io/prometheus/write/v2"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/tsdbutil"
	"github.com/stretchr/testify/require"
)

var folderToKeep = flag.String("keep-format", "", "write a folder for TestReleasedFormatsOpenWhole to this new path")

const keptViews = `    sums: {match: events_total, output: all_events_total, keep: [], interval: 1d}
    gauges: {match: queue, output: all_queue, keep: [], interval: 1d}
    classic: {match: wait, output: all_wait, keep: [], interval: 1d}
    natives: {match: size, output: all_size, keep: [], interval: 1d}
    brief: {match: unkept_total, output: "brief:*", interval: 1d, store_input: false, temporality: delta}
scrape_configs:
- {job_name: page, scrape_interval: 1s, static_configs: [{targets: ['%s']}]}
`

func TestWriteFolderToKeep(t *testing.T) {
	if *folderToKeep == "" {
		t.Skip("it runs once for each new format, with -keep-format")
	}
	writeFolder(t, *folderToKeep)
}

// writeFolder stores the same kinds of sample twice, once into blocks and once only into the log, and then
// kills the server. It copies the data folder, and what the server answered, to a path.
func writeFolder(t *testing.T, folder string) {
	var down atomic.Bool
	destination := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("X-Prometheus-Remote-Write-Samples-Written", "1000000")
		if down.Load() {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	}))
	defer destination.Close()
	var scrapes atomic.Int64
	target := serveTarget(t, openMetrics1, func() string { return changingPage(scrapes.Add(1)) })
	config := fmt.Sprintf(keptConfig, destination.URL, destination.URL) + fmt.Sprintf(keptViews, target)
	o := newOnset(t, config, slices.Concat(keptFlags, receiverFlags, []string{"--web.enable-admin-api"})...)
	o.addresses["statsd"] = anyPort
	now := time.Now().Truncate(time.Second)
	runCommand(t, fmt.Sprintf("lost 1 %d\n# EOF\n", now.AddDate(0, 0, -300).Unix()), importInputTo(o.dataDir), 0)
	o.damageNewest("blocks", "lost")
	o.importFromPrometheus(now.AddDate(0, 0, -100), storeEveryCoding)

	at := func(minutes time.Duration) time.Time { return now.Add((minutes - 60) * time.Minute) }
	o.start()
	must(t, o.push("otlp-delta", "deltas", point{at(0), at(1), eventsInBlocks}))
	must(t, o.push("otlp-cumulative", "cumulative", point{at(0), at(1), eventsInBlocks}))
	o.sendEveryKind("blocks", at(0))
	o.expect(http.MethodPost, "/api/v1/admin/tsdb/delete_series?match[]=deleted", http.StatusNoContent)
	o.stop()

	// Deleting and damage make the manifest forget imports, so one comes after them.
	o.importFromPrometheus(now.AddDate(0, 0, -200), func(store storeValues) { store(named("imported"), 1) })
	down.Store(true)
	o.start()
	must(t, o.push("otlp-delta", "deltas", point{at(1), at(2), eventsInLog}))
	must(t, o.push("otlp-cumulative", "cumulative", point{at(0), at(2), eventsInBlocks + eventsInLog}))
	o.sendEveryKind("log", at(30))
	// The scrapes up to here are on disk by the time of the kill.
	answers := o.answersAt(time.Now().Add(-time.Second))
	o.awaitScrapes("page", 2)
	o.kill()

	must(t, os.CopyFS(filepath.Join(folder, keptData), os.DirFS(o.dataDir)))
	writeFile(t, filepath.Join(folder, keptAnswers), answers)
	writeFile(t, filepath.Join(folder, keptDump), runCommand(t, "", []string{"dump", o.dataDir}, 1))
}

func (o *onset) answersAt(at time.Time) string {
	answers := map[string]json.RawMessage{}
	ask := func(path string) { answers[path] = o.answer(path) }
	ask("/api/v1/metadata?metric=" + pushedName)
	ask(fmt.Sprintf("/api/v1/query_exemplars?query=%s&start=0&end=%d", `{__name__=~".%2B"}`, at.Unix()))
	var names []string
	must(o.t, json.Unmarshal(o.answer("/api/v1/label/__name__/values"), &names))
	for _, name := range names {
		for _, function := range []string{"increase", "resets", "count_over_time"} {
			if name != "unkept_total" { // it leaves at the next flush
				ask(fmt.Sprintf("%s&time=%d", queryPath(fmt.Sprintf("%s({%q}[1y])", function, name)), at.Unix()))
			}
		}
	}
	text, err := json.Marshal(answers)
	must(o.t, err)
	return strings.ReplaceAll(string(text), `,"/api`, ",\n\"/api") + "\n"
}

type storeValues func(labels.Labels, ...float64)

func named(name string) labels.Labels { return labels.FromStrings("__name__", name) }

func (o *onset) importFromPrometheus(day time.Time, fill func(storeValues)) {
	source := o.t.TempDir()
	db, err := tsdb.Open(source, nil, nil, nil, nil)
	must(o.t, err)
	app := db.Appender(o.t.Context())
	fill(func(ls labels.Labels, values ...float64) {
		for i, v := range values {
			_, err := app.Append(0, ls, day.Truncate(24*time.Hour).UnixMilli()+int64(i*15_000+i*i%7), v)
			must(o.t, err)
		}
	})
	must(o.t, errors.Join(app.Commit(), db.Close()))
	runCommand(o.t, "", []string{"import", "prometheus", source, "--storage.tsdb.path=" + o.dataDir}, 0)
}

func storeEveryCoding(store storeValues) {
	series := func(count int, of func(i float64) float64) (values []float64) {
		for i := range count {
			values = append(values, of(float64(i)))
		}
		return values
	}
	store(named("deleted"), 1, 2)
	store(named("two_chunks_total"), series(2100, func(i float64) float64 { return i*3 + math.Mod(i*i, 3) })...)
	store(named("decimals"), series(100, func(i float64) float64 { return math.Round(1e4*math.Sin(i)) / 100 })...)
	store(named("near_decimals"), series(100, func(i float64) float64 { return i * 0.1 })...)
	store(named("irrational"), series(100, math.Sqrt)...)
	store(named("seldom"), series(100, func(i float64) float64 { return math.Floor(i / 40) })...)
	store(named("odd"), math.Inf(1), math.Inf(-1), math.Copysign(0, -1), math.NaN(), math.MaxFloat64, 5e-324, math.Float64frombits(value.StaleNaN))
	for i := range 300 {
		store(labels.FromStrings("__name__", "größe.many", "n", strconv.Itoa(i)), 1)
	}
}

// changingPage has a counter that appears with no start, a sum that falls, and a histogram that restarts unannounced.
func changingPage(scrape int64) string {
	page := fmt.Sprintf(`# TYPE queue gauge
queue %[1]d.5
# TYPE wait histogram
wait_bucket{le="1"} %[2]d # {trace_id="a%[1]d"} 0.5
wait_bucket{le="+Inf"} %[1]d
wait_count %[1]d
wait_sum %[1]d
# TYPE balance summary
balance{quantile="0.5"} NaN
balance_count %[1]d
balance_sum -%[1]d
balance_created 1700000000
# TYPE build info
build_info{version="1"} 1
# TYPE unkept counter
unkept_total %[1]d
`, scrape, scrape%3)
	if scrape%4 != 1 {
		page += fmt.Sprintf("# TYPE newcomer counter\nnewcomer_total{n=\"%d\"} %d\n", scrape/4, scrape%4+4)
	}
	return page + "# EOF\n"
}

// In otlpKinds, @N is N minutes after a beginning.
const otlpKinds = `{"resourceMetrics": [{"resource": {"attributes": [{"key": "service.name", "value": {"stringValue": "%s"}},
  {"key": "cores", "value": {"intValue": "2"}}]}, "scopeMetrics": [{"scope": {"name": "kinds", "version": "1"}, "metrics": [
 {"name": "level", "unit": "By", "gauge": {"dataPoints": [{"timeUnixNano": @1, "asInt": "7"}, {"timeUnixNano": @2, "flags": 1}]}},
 {"name": "same.moment", "sum": {"aggregationTemporality": 1, "isMonotonic": true, "dataPoints": [
  {"startTimeUnixNano": @0, "timeUnixNano": @2, "asInt": "2"}, {"startTimeUnixNano": @1, "timeUnixNano": @2, "asInt": "3"},
  {"timeUnixNano": @3, "asDouble": 0.5, "exemplars": [{"timeUnixNano": @3, "asDouble": 0.5, "traceId": "0102030405060708090a0b0c0d0e0f10"}]}]}},
 {"name": "pushed.wait", "histogram": {"aggregationTemporality": 1, "dataPoints": [
  {"startTimeUnixNano": @0, "timeUnixNano": @1, "count": "3", "sum": 4, "min": 0.5, "max": 2, "explicitBounds": [1], "bucketCounts": ["1", "2"]}]}},
 {"name": "size", "exponentialHistogram": {"aggregationTemporality": 1, "dataPoints": [
  {"startTimeUnixNano": @0, "timeUnixNano": @1, "count": "4", "sum": 1, "scale": 2, "zeroCount": "1",
   "positive": {"offset": 1, "bucketCounts": ["1", "1"]}, "negative": {"bucketCounts": ["1"]}}]}}
]}]}]}`

func (o *onset) sendEveryKind(job string, began time.Time) {
	at := func(minutes time.Duration) time.Time { return began.Add(minutes * time.Minute) }
	body := regexp.MustCompile(`@\d+`).ReplaceAllStringFunc(fmt.Sprintf(otlpKinds, job), func(mark string) string {
		minutes, err := strconv.Atoi(mark[1:])
		must(o.t, err)
		return fmt.Sprintf(`"%d"`, at(time.Duration(minutes)).UnixNano())
	})
	must(o.t, o.post("/v1/metrics", []byte(body), "Content-Type", "application/json"))

	send := func(name string, series writev2.TimeSeries) {
		series.LabelsRefs = []uint32{1, 2, 3, 4}
		request := &writev2.Request{Symbols: []string{"", "__name__", name, "job", job}, Timeseries: []writev2.TimeSeries{series}}
		must(o.t, o.postRemoteWrite(request, "application/x-protobuf;proto=io.prometheus.write.v2.Request", "2.0.0"))
	}
	count := func(name string, start, minute time.Duration, v float64) {
		send(name, writev2.TimeSeries{
			Metadata: writev2.Metadata{Type: writev2.Metadata_METRIC_TYPE_COUNTER},
			Samples:  []writev2.Sample{{StartTimestamp: at(start).UnixMilli(), Timestamp: at(minute).UnixMilli(), Value: v}},
		})
	}
	count("repaired_total", 0, 2, 9)
	count("repaired_total", 0, 3, 1)
	count("late_total", 0, 1, 1)
	count("late_total", 0, 5, 9)
	count("late_total", 0, 3, 4)
	// A second writer, which is heard of late, voids the first one's points until it has been silent for long.
	for _, minute := range []time.Duration{1, 5, 20} {
		count("two_writers_total", 0, minute, float64(10*minute))
	}
	count("two_writers_total", 2, 3, 1)
	send("nan_payload", writev2.TimeSeries{Samples: []writev2.Sample{{Timestamp: at(1).UnixMilli(), Value: math.Float64frombits(0x7ff8000000000abc)}}})

	for name, generate := range map[string]func(int64) *histogram.Histogram{
		"exponential": tsdbutil.GenerateTestHistogram, "custom": tsdbutil.GenerateTestCustomBucketsHistogram, "gauge": tsdbutil.GenerateTestGaugeHistogram,
	} {
		var whole, floats writev2.TimeSeries
		for i := range int64(3) {
			start, end := at(0).UnixMilli(), at(1).UnixMilli()+i*1000
			whole.Histograms = append(whole.Histograms, writev2.FromIntHistogram(start, end, generate(i)))
			floats.Histograms = append(floats.Histograms, writev2.FromFloatHistogram(start, end, generate(i).ToFloat(nil).Mul(0.5)))
		}
		send(name+"_whole", whole)
		send(name+"_float", floats)
	}

	conn, err := net.Dial("tcp", o.addresses["statsd"])
	must(o.t, err)
	_, err = io.WriteString(conn, fmt.Sprintf("clicks:2|c|#job:%[1]s\nlatency:250|ms|@0.4|#job:%[1]s\n", job))
	must(o.t, err)
	must(o.t, conn.Close())
	o.await(fmt.Sprintf(`increase(clicks{job=%q}[1h])`, job), 2)
	o.awaitScrapes("page", 8)
	require.NotContains(o.t, o.get("/metrics"), "onset_push_refused_points_total")
}
