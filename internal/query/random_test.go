package query

import (
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// Random series lie within an hour of time 0, on both sides of it.
const randomSpan = 3_600_000

type random struct{ *rand.Rand }

func newRandom(seed uint64) random { return random{rand.New(rand.NewPCG(seed, 1))} }

func pick[T any](r random, choices ...T) T { return choices[r.IntN(len(choices))] }

func (r random) oneIn(n int) bool { return r.IntN(n) == 0 }

// habits say what may happen in a random series.
type habits struct {
	// histograms is the chance, out of 2, that it begins as native histograms.
	histograms int
	// oddValues allows fractions, NaN, infinities and huge values.
	oddValues bool
	// oddStarts allows starts that contradict the series' past.
	oddStarts bool
	// flags allows deltas, baselines and signed falls.
	flags bool
}

func (r random) samples(h habits) []metric.Sample {
	var samples []metric.Sample
	interval := pick[int64](r, 5000, 15_000, 15_000, 60_000, 200_000)
	t := r.Int64N(randomSpan/1000)*1000 - randomSpan/2
	start, isHistogram, isDelta := pick(r, 0, t-1000, t-randomSpan), r.IntN(2) < h.histograms, h.flags && r.oneIn(3)
	counts, schema := [3]float64{float64(r.IntN(100))}, int32(0)
	restartOneIn, scale := pick(r, 2, 20, 1000), 1.0
	if h.oddValues {
		scale = pick(r, 1, 0.1, -1, 1e9/7)
	}
	for range r.IntN(250) {
		previous := t
		t += interval
		if r.oneIn(10) {
			t += pick(r, r.Int64N(1000), r.Int64N(1000), r.Int64N(900_000))
		}
		sample := metric.Sample{Time: t}
		if h.flags && r.oneIn(80) {
			isDelta = !isDelta
		}
		if h.histograms > 0 && r.oneIn(150) {
			isHistogram = !isHistogram
		}
		switch {
		case isDelta:
			counts, start, sample.Flags = [3]float64{}, pick(r, previous, previous, previous, previous+100, 0), metric.Delta
		case r.oneIn(restartOneIn):
			counts, schema = [3]float64{}, pick[int32](r, 0, 0, 0, 1, histogram.CustomBucketsSchema)
			if start != 0 || r.oneIn(5) {
				start = pick(r, previous+1, previous, t-1, start)
			}
		case h.oddStarts && r.oneIn(40):
			start = pick(r, 0, t, t+5, previous-2000, start-1)
		case h.flags && r.oneIn(40):
			counts[0] += 1000
			sample.Flags = metric.Baseline
		case h.flags && !isHistogram && r.oneIn(40):
			counts[0] -= 20
			sample.Flags = metric.Signed
		}
		if isHistogram {
			counts[0] = max(counts[0], 0)
		}
		counts[r.IntN(len(counts))] += float64(r.IntN(10))
		sample.Start = start
		switch {
		case r.oneIn(40):
			sample.Value = metric.StaleMarker()
		case isHistogram:
			sample.Histogram.Float = newHistogram(schema, counts[:]...)
		case h.oddValues && r.oneIn(150):
			sample.Value = pick(r, math.NaN(), math.NaN(), math.Inf(1), math.Inf(-1), 1.5e308, math.Copysign(0, -1))
		default:
			sample.Value = scale * (counts[0] + counts[1] + counts[2])
		}
		samples = append(samples, sample)
	}
	return samples
}

func newHistogram(schema int32, buckets ...float64) *histogram.FloatHistogram {
	h := &histogram.FloatHistogram{
		Schema:          schema,
		PositiveSpans:   []histogram.Span{{Length: uint32(len(buckets))}},
		PositiveBuckets: append([]float64(nil), buckets...),
	}
	for i, count := range buckets {
		h.Count += count
		h.Sum += count * float64(i+1)
		if h.UsesCustomBuckets() {
			h.CustomValues = append(h.CustomValues, float64(i+1))
		}
	}
	return h
}

// storage returns the series a_total and b, which share some label sets, h and target_info.
func (r random) storage(h habits) *memory {
	m := &memory{}
	for i := range 40 {
		name, own := pick(r, "a_total", "a_total", "b", "h"), h
		if name == "h" {
			own.histograms = pick(r, 1, 2, 2, 2)
		}
		m.add(fmt.Sprintf(`%s{job="%d",instance="%d"}`, name, i%3, i), r.samples(own)...)
		if name == "a_total" && r.oneIn(12) {
			m.add(fmt.Sprintf(`b{job="%d",instance="%d"}`, i%3, i), r.samples(h)...)
		}
	}
	var info []metric.Sample
	for t := int64(0); t < randomSpan/2; t += 60_000 {
		info = append(info, metric.Sample{Time: t, Value: 1})
	}
	for i := range 10 {
		m.add(fmt.Sprintf(`target_info{job="%d",instance="%d",zone="z"}`, i%3, i), info...)
	}
	return m
}

func (r random) modifiers() string {
	return pick(r, "", "", "", "", " @ 900", " @ 1234.567", " @ end()", " @ start()") +
		pick(r, "", "", "", "", " offset 1m", " offset 7m13s", " offset -30s", " offset (2m+1s)")
}

func (r random) rangeCall(functions []string) string {
	selector := pick(r, "a_total", "a_total", "b", "h", `a_total{job="1"}`, `{__name__=~"a_total|b"}`, `{job="2"}`, "nothing")
	width := pick(r, "15s", "1m", "5m", "5m", "17m3s", "2h", "1ms", "2m*3", "max_of(step(),1m)", "90.0005")
	switch function := pick(r, functions...); function {
	case "":
		return selector + r.modifiers()
	case "quantile_over_time":
		return fmt.Sprintf("%s(%s, %s[%s]%s)", function, pick(r, "0", "0.5", "0.9", "(0.25)", "1", "1.5", "NaN", "1/3"), selector, width, r.modifiers())
	default:
		return fmt.Sprintf("%s(%s[%s]%s)", function, selector, width, r.modifiers())
	}
}

// expression returns an instant vector over calls of the given functions.
func (r random) expression(functions []string, depth int) string {
	inner := func() string { return r.expression(functions, depth-1) }
	aggregate := func(of string) string {
		grouping := pick(r, "", "by (job)", "by (job, job)", "by (instance)", "without (instance)", "without ()", "by (__name__, job)")
		return fmt.Sprintf("%s %s (%s)", pick(r, "sum", "sum", "avg", "min", "max", "count", "group"), grouping, of)
	}
	if depth == 0 {
		if r.oneIn(2) {
			return aggregate(r.rangeCall(functions))
		}
		return r.rangeCall(functions)
	}
	switch r.IntN(8) {
	case 0:
		return "(" + inner() + ") " + pick(r, "or", "unless", "and on (job)") + " (" + inner() + ")"
	case 1, 2, 3:
		subquery := pick(r, "[10m:1m]", "[5m:]", "[1m:1m]", "[7m:47s]", "[20s:2m]")
		return pick(r, "last_over_time", "count_over_time", "first_over_time") + "((" + inner() + ")" + subquery + r.modifiers() + ")"
	case 4:
		return pick(r, "histogram_count", "histogram_sum", "absent", "timestamp", "info", "-") + "(" + inner() + ")"
	case 5:
		return "quantile(scalar(count(" + r.rangeCall(functions) + ")) / 50, " + inner() + ")"
	case 6:
		return `label_replace(` + inner() + `, "was", "$1", "__name__", "(.*)")`
	default:
		return inner()
	}
}

func (r random) request(text string) request {
	start := pick(r, r.Int64N(randomSpan), r.Int64N(60)*60_000) - 600_000
	if r.oneIn(3) {
		return request{text: text, start: start, end: start}
	}
	step := pick[int64](r, 1000, 15_000, 60_000, 61_001, 400_000)
	return request{text: text, start: start, end: start + r.Int64N(40*step), step: step}
}
