package strict

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"google.golang.org/protobuf/encoding/protodelim"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/format/textfile"
	"github.com/onset-metrics/onset/internal/sharedtest"
)

func read(t *testing.T, path ...string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestOpenMetricsSuite(t *testing.T) {
	cases, _ := filepath.Glob(filepath.Join(sharedtest.Path(t, "openmetrics"), "*", "test.json"))
	counts := map[bool]int{}
	for _, path := range cases {
		var want struct{ ShouldParse bool }
		if err := json.Unmarshal(read(t, path), &want); err != nil {
			t.Fatal(err)
		}
		counts[want.ShouldParse]++
		page := read(t, filepath.Dir(path), "metrics")
		// No verdict may depend on what cleaning a saved file takes away.
		cleaned, err := textfile.Clean(page)
		if err != nil {
			t.Fatal(err)
		}
		for _, text := range [][]byte{page, cleaned} {
			if problem := FirstError(Check(text, exposition.OpenMetrics1)); (problem == nil) != want.ShouldParse {
				t.Errorf("%s: got %v, want valid: %t", filepath.Base(filepath.Dir(path)), problem, want.ShouldParse)
			}
		}
	}
	if counts[true] != 44 || counts[false] != 167 {
		t.Errorf("%d valid and %d invalid pages, want 44 and 167", counts[true], counts[false])
	}
}

func TestRealPages(t *testing.T) {
	for _, name := range []string{"node_exporter.txt", "kube_state_metrics.txt", "etcd.txt"} {
		page, _ := textfile.Clean(read(t, sharedtest.Path(t, "pages"), name))
		if problem := FirstError(Check(page, exposition.Text)); problem != nil {
			t.Errorf("%s: %v", name, problem)
		}
	}
}

func TestGoClientIsValid(t *testing.T) {
	registry := prometheus.NewRegistry()
	h := prometheus.NewHistogram(prometheus.HistogramOpts{Name: "wait_seconds", Help: "a \\ \"b\"\n", Buckets: []float64{1}, NativeHistogramBucketFactor: 1.1})
	registry.MustRegister(h, collectors.NewGoCollector())
	for _, v := range []float64{0, 0.5, 700} {
		h.Observe(v)
	}
	families, _ := registry.Gather()
	for format, kind := range map[exposition.Format]expfmt.FormatType{exposition.Text: expfmt.TypeTextPlain, exposition.Protobuf: expfmt.TypeProtoDelim} {
		var page bytes.Buffer
		for _, f := range families {
			if err := expfmt.NewEncoder(&page, expfmt.NewFormat(kind)).Encode(f); err != nil {
				t.Fatal(err)
			}
		}
		if problems := Check(page.Bytes(), format); len(problems) > 0 {
			t.Errorf("%s: %v", format, problems)
		}
	}
}

// marked pages have "<- words" after each line that must have an error with those words.
var marked = map[exposition.Format]string{
	exposition.Text: `# a comment

# HELP ok fine \\ \n "
  ok { a = "b" , } 1 -5
{"dotted.name","a.b"="c"} 1
# HELP a bad \t<- no escape
a{b="1"} 1
a{b="1"} 2<- already given on line 7
a{b="2"} 0x1p3<- no decimal number
a{b="3"} 1 1.5<- whole number
a{b="4" c="5"} 1<- a comma
# TYPE a gauge<- before its samples
ok 2<- is taken
# TYPE i info<- none of
# TYPE h histogram
h_bucket{x="1",le="1"} 1<- no +Inf
h_bucket{x="2",le="1"} 3
h_bucket{x="2",le="+Inf"} 2<- cumulative
h_count{x="1"} 1
`,
	exposition.OpenMetrics1: `# TYPE c counter
c_total{x="1"} 1
c_created{x="1"} 1
c_created{x="2"} 1<- has no counter
# TYPE h histogram
h_bucket{le="1.0"} 1 # {} 1
h_bucket{le="2.0"} 1 # {} 2.5<- above its bucket
h_bucket{le="+Inf"} 1 # {} 9
h_created{x="1"} 1<- has no histogram
# TYPE s summary
s_created 1
t 1 <- ends in a space
# EOF
`,
	exposition.OpenMetrics2: `# TYPE "a.b" counter
# HELP "a.b" a \"good" help<- double quote
{"a.b","c.d"="e"} 1 5 st@1 # {t="1"} 1 2 # {t="2"} 1 3
{"a.b",x="1"} -1<- negative
{"a.b",x="2"} 1 ct@1<- written as st@
{"a.b",x="3"} 1 # {} 1<- exemplar's timestamp
{x="4","a.b"} 1<- expected "="
# TYPE build info<- _info
# TYPE h histogram
h{x="1"} {count:3,sum:-1,schema:0,zero_threshold:0,zero_count:1,positive_spans:[-1:2],positive_buckets:[1,1],bucket:[-1:1,+Inf:3]} st@1
h{x="2"} 1<- composite
h{x="3"} {sum:1,count:1,bucket:[+Inf:1]}<- expected "count:"
h{x="4"} {count:2,sum:1,bucket:[+Inf:1]}<- the count is 2
h{x="5"} {count:2,sum:1,schema:9,zero_threshold:0,zero_count:2}<- schema
h{x="6"} {count:2,sum:1,schema:0,zero_threshold:0,zero_count:1}<- hold 1
h{x="7"} {count:1,sum:1,schema:0,zero_threshold:0,zero_count:0,positive_spans:[0:2],positive_buckets:[1]}<- malformed
h{le="1"} {count:1,sum:1,bucket:[+Inf:1]}<- the label le
h{x="8"} {count:1,sum:1,quantile:[]}<- value of a summary
h{x="9"} {count:1,sum:Inf,schema:-1,zero_threshold:0,zero_count:0,positive_spans:[513:1],positive_buckets:[1]}
h{x="10"} {count:1,sum:1,schema:-1,zero_threshold:0,zero_count:0,negative_spans:[514:1],negative_buckets:[1]}<- above 513
# TYPE s summary
s {count:1,sum:1,quantile:[0.5:NaN,2:1]}<- from 0 to 1
# TYPE m stateset
m{m="a",x="1"} 1
m{m="a",x="2"} 1
m{m="b",x="1"} 0<- stand together
# EOF
`,
}

func unmark(text string) (page []byte, want map[int]string) {
	want = map[int]string{}
	for i, line := range strings.Split(strings.TrimSuffix(text, "\n"), "\n") {
		line, words, found := strings.Cut(line, "<- ")
		if page = append(page, line+"\n"...); found {
			want[i+1] = words
		}
	}
	return page, want
}

func TestEveryErrorHasItsLine(t *testing.T) {
	for format, text := range marked {
		page, want := unmark(text)
		for _, p := range Check(page, format) {
			if words, expected := want[p.Line]; !p.Warning && (!expected || !strings.Contains(p.Message, words)) {
				t.Errorf("%s: line %d: got %q, want %q", format, p.Line, p.Message, words)
			} else if !p.Warning {
				delete(want, p.Line)
			}
		}
		if len(want) > 0 {
			t.Errorf("%s: not reported: %v", format, want)
		}
	}
}

func TestReservedNamesAreWarnedOf(t *testing.T) {
	for format, want := range map[exposition.Format]int{exposition.Text: 1, exposition.OpenMetrics1: 3, exposition.OpenMetrics2: 3} {
		if problems := Check([]byte("_a{_b=\"1\",__c=\"2\"} 1\n# EOF\n"), format); len(problems) != want || FirstError(problems) != nil {
			t.Errorf("%s: got %v, want %d warnings", format, problems, want)
		}
	}
}

func TestProtobufErrorsNameTheFamily(t *testing.T) {
	var page bytes.Buffer
	gauge := &dto.Metric{Gauge: &dto.Gauge{Value: new(1.0)}}
	for _, f := range []*dto.MetricFamily{
		{Name: new("twice"), Type: dto.MetricType_GAUGE.Enum(), Metric: []*dto.Metric{gauge, gauge}},
		{Name: new("mixed"), Type: dto.MetricType_COUNTER.Enum(), Metric: []*dto.Metric{gauge}},
	} {
		if _, err := protodelim.MarshalTo(&page, f); err != nil {
			t.Fatal(err)
		}
	}
	problems := Check(append(page.Bytes(), 9), exposition.Protobuf)
	for i, want := range []string{`"twice": the series twice is already given`, `"mixed": the series mixed has no value`, "cut short"} {
		if len(problems) != 3 || !strings.Contains(problems[i].Message, want) {
			t.Fatalf("got %v, want %q", problems, want)
		}
	}
}

func FuzzCheck(f *testing.F) {
	for format, text := range marked {
		page, _ := unmark(text)
		f.Add(page, uint8(format-1))
	}
	f.Add([]byte("\x0b\x0a\x01a\x18\x04\x22\x04\x3a\x02\x08\x01"), uint8(exposition.Protobuf-1))
	f.Fuzz(func(t *testing.T, page []byte, choice uint8) {
		format := exposition.Format(choice%4 + 1)
		for _, p := range Check(page, format) {
			if p.Message == "" || format.IsText() && (p.Line < 1 || p.Line > bytes.Count(page, []byte("\n"))+1) {
				t.Fatalf("misplaced: %+v", p)
			}
		}
	})
}
