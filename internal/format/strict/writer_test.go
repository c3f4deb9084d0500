package strict

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/format/exposition"
)

// The page writer may bend OpenMetrics 1.0 only to keep a start, so that format is given none.
func TestWrittenPagesAreValid(t *testing.T) {
	var all []exposition.Sample
	add := func(family string, kind model.MetricType, suffix string, value float64, pairs ...string) {
		ls := labels.FromStrings(append(pairs, model.MetricNameLabel, family+suffix, "a:b", "c")...)
		all = append(all, exposition.Sample{Labels: ls, Family: exposition.Family{Name: family, Type: kind, Unit: "By/s", Help: "\"x\"\r"}, Value: value})
	}
	add("heap", "gauge", "", 1)
	add("heap", "counter", "_total", 1)
	add("hits", "counter", "", 1)
	add("jobs", "counter", "_total", 1)
	add("jobs_created", "gauge", "", 1)
	add("wait", "histogram", "_bucket", 1, "le", "-1.0")
	add("wait", "histogram", "_bucket", 1, "le", "1.0")
	add("wait", "histogram", "_bucket", 2, "le", "+Inf")
	add("wait", "histogram", "_count", 2)
	add("wait", "histogram", "_sum", 3)
	add("wait", "counter", "_total", 3)
	add("size", "summary", "", 1, "quantile", "0.5")
	add("size", "summary", "_count", 2)
	add("size", "summary", "_sum", 3)
	add("size_created", "gauge", "", 1)
	add("native", "histogram", "", 0)
	all[len(all)-1].Histogram.Int = &histogram.Histogram{Count: 1, PositiveSpans: []histogram.Span{{Offset: -2}, {Offset: 5, Length: 1}, {}}, PositiveBuckets: []int64{1}}

	random := rand.New(rand.NewPCG(1, 2))
	for round := range 1000 {
		samples := slices.DeleteFunc(slices.Clone(all), func(exposition.Sample) bool { return random.IntN(5) == 0 })
		format := []exposition.Format{exposition.OpenMetrics1, exposition.OpenMetrics2}[round%2]
		for i := range samples {
			if random.IntN(8) == 0 {
				samples[i].Value = []float64{-1, 0.5, math.NaN()}[random.IntN(3)]
			}
			if format == exposition.OpenMetrics2 {
				samples[i].Start = 1000
			}
		}
		var page bytes.Buffer
		if _, err := exposition.WritePage(&page, format, model.UnderscoreEscaping, samples); err != nil {
			t.Fatal(err)
		}
		if problem := FirstError(Check(page.Bytes(), format)); problem != nil {
			t.Fatalf("%s: %v in:\n%s", format, problem, &page)
		}
		if bytes.Contains(page.Bytes(), []byte("spans")) && !bytes.Contains(page.Bytes(), []byte("positive_spans:[3:1]")) {
			t.Fatalf("the native bucket has moved:\n%s", &page)
		}
	}
}
