package exposition

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/textparse"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/model/metric"
)

const pageTime, pageStart = 1_800_000_060_123, 1_800_000_000_007

var writtenFormats = map[Format]string{
	Text:         "text/plain",
	OpenMetrics1: "application/openmetrics-text;version=1.0.0",
	OpenMetrics2: "application/openmetrics-text;version=2.0.0",
	Protobuf:     "application/vnd.google.protobuf",
}

func floatSample(family string, kind model.MetricType, series string, value float64, start int64) Sample {
	ls, err := parser.NewParser(parser.Options{}).ParseMetric(series)
	if err != nil {
		panic(err)
	}
	return Sample{Labels: ls, Family: Family{Name: family, Type: kind}, Value: value, Start: start, Time: pageTime, Timed: true}
}

func histogramParts(name, others string) []Sample {
	return []Sample{
		floatSample(name, "histogram", name+`_bucket{le="10.0",`+others+`}`, 3, pageStart),
		floatSample(name, "histogram", name+`_bucket{le="+Inf",`+others+`}`, 4, pageStart),
		floatSample(name, "histogram", name+`_bucket{le="2.5",`+others+`}`, 1, pageStart),
		floatSample(name, "histogram", name+`_sum{`+others+`}`, -2.5, pageStart),
		floatSample(name, "histogram", name+`_count{`+others+`}`, 4, pageStart),
	}
}

func writtenPage(t *testing.T, format Format, escaping model.EscapingScheme, samples []Sample) (string, Omissions) {
	t.Helper()
	var page strings.Builder
	omitted, err := WritePage(&page, format, escaping, slices.Clone(samples))
	if err != nil {
		t.Fatal(err)
	}
	return page.String(), omitted
}

// readByPrometheus returns the value, time and start of each series.
func readByPrometheus(t *testing.T, format Format, page string) map[string]string {
	t.Helper()
	p, err := textparse.New([]byte(page), writtenFormats[format], labels.NewSymbolTable(), textparse.ParserOptions{OpenMetricsSkipSTSeries: true, EnableOpenMetrics2: true})
	if err != nil {
		t.Fatal(err)
	}
	found := map[string]string{}
	for {
		entry, err := p.Next()
		if errors.Is(err, io.EOF) {
			return found
		} else if err != nil {
			t.Fatalf("%s: %v\n%s", format, err, page)
		}
		var at *int64
		var value any
		switch entry {
		case textparse.EntrySeries:
			_, at, value = p.Series()
		case textparse.EntryHistogram:
			var h metric.Histogram
			_, at, h.Int, h.Float = p.Histogram()
			value = h.AsFloat()
		default:
			continue
		}
		var ls labels.Labels
		p.Labels(&ls)
		if found[ls.String()] != "" {
			t.Fatalf("%s: %s is there twice\n%s", format, ls, page)
		}
		time, start := *at, p.StartTimestamp()
		if ls.Has("quantile") {
			start = 0
		}
		found[ls.String()] = fmt.Sprint(value, time, start)
	}
}

func TestAnyChoiceOfSeriesIsReadBackUnchanged(t *testing.T) {
	all := slices.Concat(histogramParts("wait", `a="1"`), histogramParts("wait", `a="2",z="\"\n"`), []Sample{
		floatSample("size", "summary", `size{quantile="0.5"}`, math.NaN(), 0),
		floatSample("size", "summary", `size_count`, 2, pageStart),
		floatSample("size", "summary", `size_sum`, 9, pageStart),
		floatSample("jobs", "counter", `jobs_total{a="1"}`, 5, pageStart),
		floatSample("jobs_total", "counter", `jobs_total{a="2"}`, math.NaN(), 0),
		floatSample("jobs_total", "gauge", `jobs_total{a="3"}`, -1, 0),
		floatSample("", "", `pushed`, 7, pageStart),
		floatSample("old_name", "histogram", `renamed_bucket{le="1"}`, 7, 0),
		floatSample("build", "info", `build_info{v="1"}`, 1, 0),
		floatSample("queue", "gaugehistogram", `queue_gcount`, 1, 0),
		floatSample("a.b", "counter", `{__name__="a.b","c.d"="é"}`, 1e21, pageStart),
	})
	random := rand.New(rand.NewPCG(1, 2))
	for round := range 400 {
		samples := slices.DeleteFunc(slices.Clone(all), func(Sample) bool { return random.IntN(20) < round%5 })
		random.Shuffle(len(samples), func(i, j int) { samples[i], samples[j] = samples[j], samples[i] })
		for i := range samples {
			s := &samples[i]
			s.Family.Help, s.Family.Unit = "One \\ \"two\"\n", "seconds"
			switch random.IntN(60) {
			case 0:
				s.Time++
			case 1:
				s.Start = min(s.Start, pageStart-5000)
			case 2:
				s.Value += 1.5
			case 3:
				if s.Labels.Get("le") == "10.0" {
					s.Labels = labels.NewBuilder(s.Labels).Set("le", "10").Labels()
				}
			}
		}
		for format := range writtenFormats {
			page, _ := writtenPage(t, format, model.NoEscaping, samples)
			got, want := readByPrometheus(t, format, page), map[string]string{}
			for _, s := range samples {
				if format == Text {
					s.Start = 0
				}
				want[s.Labels.String()] = fmt.Sprint(s.Value, s.Time, s.Start)
			}
			if format == Text {
				maps.DeleteFunc(got, func(series, _ string) bool { return strings.Contains(series, "_created") })
				// This parser also refuses a family that is declared twice or clashes with another.
				strict := expfmt.NewTextParser(model.UTF8Validation)
				if _, err := strict.TextToMetricFamilies(strings.NewReader(page)); err != nil {
					t.Fatalf("%v\n%s", err, page)
				}
			}
			if !maps.Equal(got, want) {
				t.Fatalf("round %d, %s:\n got %v\nwant %v\n%s", round, format, got, want, page)
			}
		}
	}
}

func TestWrittenFamilies(t *testing.T) {
	parts := histogramParts("w", "")
	custom := floatSample("w", "histogram", "w", 0, pageStart)
	custom.Histogram.Int = &histogram.Histogram{
		Schema: histogram.CustomBucketsSchema, CustomValues: []float64{2.5, 10}, Count: 4, Sum: -2.5,
		PositiveSpans: []histogram.Span{{Length: 3}}, PositiveBuckets: []int64{1, 1, -1},
	}
	const whole = "# TYPE w histogram\nw {count:4,sum:-2.5,bucket:[2.5:1,10:3,+Inf:4]} T st@S\n# EOF\n"
	for name, c := range map[string]struct {
		format  Format
		samples []Sample
		want    string
	}{
		"whole":          {OpenMetrics2, parts, whole},
		"custom buckets": {OpenMetrics2, []Sample{custom}, whole},
		"both forms":     {OpenMetrics2, append([]Sample{custom}, parts...), whole},
		"no buckets":     {OpenMetrics1, parts[3:], "# TYPE w summary\nw_count 4 T\nw_sum -2.5 T\nw_created S T\n# EOF\n"},
		"one part":       {Text, parts[4:], "# TYPE w_count counter\nw_count 4 1800000060123\n# TYPE w_count_created gauge\nw_count_created S 1800000060123\n"},
		"name taken": {
			OpenMetrics1,
			[]Sample{floatSample("x", "counter", "x_total", 1, pageStart), floatSample("x_created", "gauge", "x_created", 2, 0)},
			"# TYPE x_created gauge\nx_created 2 T\n# TYPE x counter\nx_total 1 T\n# EOF\n",
		},
		"type label": {
			OpenMetrics2,
			[]Sample{floatSample("w", "histogram", `w_count{__type__="histogram"}`, 1, pageStart)},
			"# TYPE w_count unknown\nw_count{__type__=\"histogram\"} 1 T st@S\n# EOF\n",
		},
	} {
		want := strings.NewReplacer(" T", " 1800000060.123", "S", "1800000000.007").Replace(strings.ReplaceAll(c.want, "# TYPE", "#TYPE"))
		if got, _ := writtenPage(t, c.format, model.NoEscaping, c.samples); got != strings.ReplaceAll(want, "#TYPE", "# TYPE") {
			t.Errorf("%s:\n%s\nwant\n%s", name, got, want)
		}
	}
}

func TestWrittenNativeHistograms(t *testing.T) {
	whole := &histogram.Histogram{Schema: 2, Count: 3, Sum: 4, PositiveSpans: []histogram.Span{{Offset: -1, Length: 2}}, PositiveBuckets: []int64{1, 1}}
	gauge := whole.ToFloat(nil).Mul(0.5)
	gauge.CounterResetHint = histogram.GaugeType
	var samples []Sample
	want := map[string]string{}
	for i, h := range []metric.Histogram{{Int: whole}, {Int: &histogram.Histogram{}}, {Float: gauge}} {
		s := floatSample("", "", fmt.Sprintf(`h{i="%d"}`, i), 0, pageStart)
		s.Histogram = h
		samples, want[s.Labels.String()] = append(samples, s), fmt.Sprint(h.AsFloat(), s.Time, s.Start)
	}
	for format := range writtenFormats {
		page, omitted := writtenPage(t, format, model.NoEscaping, samples)
		got := readByPrometheus(t, format, page)
		if format == Text || format == OpenMetrics1 {
			if len(got) != 0 || omitted.NativeHistograms != len(samples) {
				t.Errorf("%s: got %v, omitted %+v", format, got, omitted)
			}
		} else if !maps.Equal(got, want) {
			t.Errorf("%s:\n got %v\nwant %v", format, got, want)
		}
	}
}

func TestEscapingLeavesOutWhatClashes(t *testing.T) {
	page, omitted := writtenPage(t, Text, model.UnderscoreEscaping, []Sample{
		floatSample("a.b", "gauge", `{__name__="a.b","c.d"="e.f"}`, 1, 0),
		floatSample("a_b", "gauge", `a_b{c_d="e.f"}`, 2, 0),
		floatSample("a_b", "gauge", `a_b{c_d="1","c.d"="2"}`, 3, 0),
		floatSample("", "", `{no="name"}`, 4, 0),
	})
	if want := "# TYPE a_b gauge\na_b{c_d=\"e.f\"} 1 1800000060123\n"; page != want || omitted.Unnamed != 3 {
		t.Errorf("omitted %+v from\n%s", omitted, page)
	}
}

func BenchmarkWritePage(b *testing.B) {
	var samples []Sample
	for i := range 1000 {
		others := fmt.Sprintf(`instance="host-%d:9100",job="shop"`, i)
		samples = append(append(samples, histogramParts("wait", others)...), floatSample("jobs", "counter", "jobs_total{"+others+"}", 5, pageStart))
	}
	for _, format := range []Format{OpenMetrics1, Protobuf} {
		b.Run(format.String(), func(b *testing.B) {
			var page bytes.Buffer
			for b.Loop() {
				page.Reset()
				if _, err := WritePage(&page, format, model.NoEscaping, slices.Clone(samples)); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(samples)), "ns/sample")
		})
	}
}
