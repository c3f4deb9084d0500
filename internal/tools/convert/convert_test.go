package convert

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/onset-metrics/onset/internal/format/strict"
	"github.com/onset-metrics/onset/internal/sharedtest"
	"github.com/onset-metrics/onset/internal/tools/metricsfile"
)

var (
	now     = time.Unix(1_800_000_000, 0)
	targets = []metricsfile.Format{metricsfile.Text, metricsfile.OpenMetrics, metricsfile.OpenMetrics2, metricsfile.Protobuf, metricsfile.OTLPJSON}
)

// through converts to each format in turn, and holds OpenMetrics to the strict check.
func through(t *testing.T, text string, formats ...metricsfile.Format) (_, notes string) {
	t.Helper()
	file := metricsfile.File{Data: []byte(text), Format: metricsfile.Detect([]byte(text))}
	for _, to := range formats {
		output, said, err := Convert(t.Context(), file, to, now)
		if err != nil {
			t.Fatalf("%s to %s: %v", file.Format, to, err)
		}
		if to == metricsfile.OpenMetrics || to == metricsfile.OpenMetrics2 {
			if problem := strict.FirstError(strict.Check(output, to.Page())); problem != nil {
				t.Fatalf("%v in:\n%.2000s", problem, output)
			}
		}
		file, notes = metricsfile.File{Data: output, Format: to}, notes+strings.Join(said, "\n")
	}
	return string(file.Data), notes
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in:\n%s", part, text)
		}
	}
}

const (
	common = `# TYPE cpu_seconds_total counter
# UNIT cpu_seconds_total seconds
# HELP cpu_seconds_total Time "spent".
cpu_seconds_total{mode="a"} 1.5 st@1700000000.123 # {trace_id="0123456789abcdef0123456789abcdef"} 1 1700000001
cpu_seconds_total{mode="b"} 2
# TYPE pause summary
pause {count:2,sum:3,quantile:[0.5:1,0.9:2]} st@1700000002
# TYPE wait histogram
wait {count:3,sum:4,bucket:[1:1,+Inf:3]} 1700000009 st@1700000003 # {id="x"} 0.5 1700000004
`
	natives = `# TYPE both histogram
both {count:3,sum:4,schema:0,zero_threshold:0,zero_count:1,positive_spans:[1:2],positive_buckets:[1,1],bucket:[1:1,+Inf:3]} st@1700000005 # {id="y"} 2 1700000006
# TYPE queue gaugehistogram
queue {gcount:1,gsum:2,bucket:[+Inf:1]}
`
	kinds = "# TYPE build_info info\nbuild_info{v=\"1\"} 1\n# TYPE mode stateset\nmode{mode=\"a\"} 1\nmode{mode=\"b\"} 0\n"
	end   = "# EOF\n"
)

func TestRoundTripsLoseNothing(t *testing.T) {
	for via, page := range map[metricsfile.Format]string{
		metricsfile.OpenMetrics: common + kinds, metricsfile.Protobuf: common + natives, metricsfile.OpenMetrics2: common + natives + kinds,
	} {
		page = strings.Replace(page, `"spent"`, `\"spent\"`, 1) + end
		if got, notes := through(t, page, via, metricsfile.OpenMetrics2); got != page || notes != "" {
			t.Errorf("via %s: %s\n%s", via, notes, got)
		}
	}
}

func TestStartsMove(t *testing.T) {
	got, _ := through(t, common+end, metricsfile.OpenMetrics)
	contains(t, got, "cpu_seconds_created{mode=\"a\"} 1700000000.123\n", "wait_created 1700000003 1700000009\n")

	got, notes := through(t, common+natives+kinds+end, metricsfile.Text, metricsfile.OpenMetrics2)
	contains(t, got, "{mode=\"a\"} 1.5 st@1700000000.123\n", "[0.5:1,0.9:2]} st@1700000002\n", "both {count:3,sum:4,bucket:[1:1,+Inf:3]} st@1700000005\n")
	contains(t, notes, "exemplars are left out: cpu_seconds_total, wait, both", "units are left out", "native buckets are left out", onlyGauges)

	got, _ = through(t, common+natives+end, metricsfile.OTLPJSON)
	contains(t, got, `"startTimeUnixNano":"1700000000123000000"`, `"unit":"s"`, `"traceId":"0123456789abcdef0123456789abcdef"`, `"exponentialHistogram"`)
	got, _ = through(t, got, metricsfile.OTLPJSON, metricsfile.OpenMetrics2)
	contains(t, got, `cpu_seconds_total{mode="a"} 1.5 1800000000 st@1700000000.123 # {trace_id=`, "# UNIT cpu_seconds_total seconds\n",
		"wait {count:3,sum:4,bucket:[1:1,+Inf:3]} 1700000009 st@1700000003", "positive_spans:[1:2],positive_buckets:[1,1]} 1800000000 st@1700000005")
}

const awkward = `# TYPE heap_bytes gauge
heap_bytes 1
# TYPE heap_bytes_total counter
heap_bytes_total 2
# TYPE hits counter
hits 3
# TYPE debt_total counter
debt_total -1
# TYPE drift histogram
drift_bucket{le="-1"} 1
drift_bucket{le="+Inf"} 1
drift_sum -2
drift_count 1
{"a.b","c.d"="e"} 4
`

func TestWhatOpenMetricsForbidsIsMended(t *testing.T) {
	got, notes := through(t, awkward, metricsfile.OpenMetrics)
	contains(t, got, "# TYPE heap_bytes gauge\n", "# TYPE heap_bytes_total unknown\nheap_bytes_total 2\n", "hits_total 3\n", "debt_total -1\n", "# TYPE drift histogram\n", `a_b{c_d="e"} 4`)
	contains(t, notes, "another family's: heap_bytes_total", "demands: hits", "negative or NaN: debt_total", "may fall: drift", "replaced by _: a.b")
}

func TestStrayExemplarCostsNoType(t *testing.T) {
	got, notes := through(t, "# TYPE h histogram\nh_bucket{le=\"1\"} 1 # {a=\"b\"} 5\nh_bucket{le=\"+Inf\"} 1\n"+end, metricsfile.OpenMetrics)
	contains(t, got, "# TYPE h histogram\nh_bucket{le=\"1.0\"} 1\n")
	contains(t, notes, "above their bucket's bound")
}

func TestDeltasKeepTheirEvents(t *testing.T) {
	request := func(value string) string {
		return `{"resourceMetrics":[{"scopeMetrics":[{"metrics":[{"name":"mails","sum":{"aggregationTemporality":1,"isMonotonic":true,"dataPoints":[` +
			`{"startTimeUnixNano":"1700000000000000000","timeUnixNano":"1700000010000000000","asInt":"` + value + `"}]}}]}]}]}` + "\n"
	}
	got, notes := through(t, request("2")+request("3"), metricsfile.OpenMetrics2)
	contains(t, got, "mails_total 5 1700000010 st@1700000000\n")
	contains(t, notes, "no deltas")
}

func TestNullMembersOfOTLPAreAbsent(t *testing.T) {
	output, _ := through(t, `{"resourceMetrics":[{"scopeMetrics":[{"metrics":[
		{"name":"m","gauge":{"dataPoints":[{"timeUnixNano":"1700000000000000000","asInt":"7"}]},"sum":null}]}]}]}`, metricsfile.OTLPJSON)
	contains(t, output, `"gauge"`, `"7"`)
}

func TestCompositeValueOfUnknownTypeGainsOne(t *testing.T) {
	output, _ := through(t, "h {count:2,sum:3,bucket:[+Inf:2]} st@1700000000\n# EOF\n", metricsfile.OpenMetrics)
	contains(t, output, "# TYPE h histogram", "h_count 2", "h_created 1700000000")
}

func TestSampleFiles(t *testing.T) {
	pages, _ := filepath.Glob(filepath.Join(sharedtest.Path(t, "pages"), "*"))
	suite, _ := filepath.Glob(filepath.Join(sharedtest.Path(t, "openmetrics"), "*", "metrics"))
	for _, path := range slices.Concat(pages, suite, []string{sharedtest.Path(t, "otlp_metrics.json")}) {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		t.Run(filepath.Base(filepath.Dir(path)), func(t *testing.T) {
			if _, err := (metricsfile.File{Data: data, Format: metricsfile.Detect(data)}).Read(now); err != nil {
				if !strings.Contains(path, "bad_") {
					t.Error(err)
				}
				return
			}
			for _, to := range targets {
				through(t, string(data), to, metricsfile.OpenMetrics)
			}
		})
	}
}

func FuzzOpenMetricsOutputIsValid(f *testing.F) {
	for _, seed := range []string{common + natives + kinds + end, awkward} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		file := metricsfile.File{Data: []byte(text), Format: metricsfile.Detect([]byte(text))}
		for _, to := range targets {
			output, _, err := Convert(t.Context(), file, to, now)
			if err != nil || to != metricsfile.OpenMetrics && to != metricsfile.OpenMetrics2 {
				continue
			}
			if problem := strict.FirstError(strict.Check(output, to.Page())); problem != nil {
				t.Fatalf("%v in:\n%s", problem, output)
			}
		}
	})
}
