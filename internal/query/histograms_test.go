package query

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/histograms"
	"github.com/onset-metrics/onset/internal/model/metric"
)

const (
	latencyInterval = 15_000
	latencySamples  = 120
	latencySpan     = latencyInterval * latencySamples
)

// latencies describes a series of native histograms, as an instrumented program sends them.
type latencies struct {
	isCustom, isDelta, isGauge, hasFloatCounts bool
	// eventsOneIn is how rarely each of these happens: a restart, a lower schema, a wider zero bucket, a missed
	// scrape, a stale marker and a float. At 0 none does.
	eventsOneIn int
}

func (r random) emptyLatencies(l latencies) *histogram.FloatHistogram {
	h := &histogram.FloatHistogram{Schema: 3, ZeroThreshold: 0x1p-128}
	isOdd := l.eventsOneIn > 0 && r.oneIn(4)
	switch {
	case l.isCustom:
		h = &histogram.FloatHistogram{Schema: histogram.CustomBucketsSchema, CustomValues: []float64{-0.1, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1}}
		if isOdd {
			h.CustomValues = []float64{0.01, 0.05, 0.07, 0.1, 1}
		}
	case isOdd:
		h.Schema, h.ZeroThreshold = pick[int32](r, 0, 2, 5, 8), pick(r, 0, 0x1p-128, 0x1p-7)
	}
	if l.isGauge || l.isDelta {
		h.CounterResetHint = histogram.GaugeType
	}
	return h
}

// observe returns a histogram with one more value.
func observe(h *histogram.FloatHistogram, v float64) *histogram.FloatHistogram {
	one := &histogram.FloatHistogram{
		CounterResetHint: h.CounterResetHint, Schema: h.Schema, ZeroThreshold: h.ZeroThreshold, CustomValues: h.CustomValues, Count: 1, Sum: v,
	}
	index := int32(math.Ceil(math.Ldexp(math.Log2(math.Abs(v)), int(h.Schema))))
	switch {
	case h.UsesCustomBuckets():
		at, _ := slices.BinarySearch(h.CustomValues, v)
		one.PositiveSpans, one.PositiveBuckets = []histogram.Span{{Offset: int32(at), Length: 1}}, []float64{1}
	case math.Abs(v) <= h.ZeroThreshold:
		one.ZeroCount = 1
	case v > 0:
		one.PositiveSpans, one.PositiveBuckets = []histogram.Span{{Offset: index, Length: 1}}, []float64{1}
	default:
		one.NegativeSpans, one.NegativeBuckets = []histogram.Span{{Offset: index, Length: 1}}, []float64{1}
	}
	_, _, _, _ = h.Add(one)
	return h
}

func (r random) latencies(l latencies) (samples []metric.Sample) {
	happens := func() bool { return l.eventsOneIn > 0 && r.oneIn(l.eventsOneIn) }
	h, median, most, hasNegatives := r.emptyLatencies(l), pick(r, 0.02, 0.05, 0.3), pick(r, 2, 8, 30), r.oneIn(3)
	t := 1 + r.Int64N(latencyInterval)
	start, previous := pick(r, 0, t-randomSpan, t-1000), t
	for range latencySamples {
		t += latencyInterval + r.Int64N(3)
		switch {
		case l.isDelta:
			h, start = r.emptyLatencies(l), previous
		case l.isGauge && r.oneIn(3), happens():
			h = r.emptyLatencies(l)
			if start != 0 {
				start = pick(r, t-1000, t-1000, start)
			}
		case l.isCustom:
		case happens():
			histograms.Coarsen(h, max(h.Schema-1, 0))
		case happens():
			_, _, _, _ = h.Add(&histogram.FloatHistogram{Schema: h.Schema, ZeroThreshold: 0x1p-6})
		}
		for range r.IntN(most) {
			// Sums of these are exact in any order.
			v := math.Round(median*math.Exp(0.7*r.NormFloat64())*(1<<20)) / (1 << 20)
			if hasNegatives && r.oneIn(4) {
				v = pick(r, -v, -v, 0)
			}
			h = observe(h, v)
		}
		sample := metric.Sample{Start: start, Time: t}
		if l.isDelta {
			sample.Flags = metric.Delta
		}
		previous = t
		switch {
		case happens():
			continue
		case happens():
			sample = metric.Sample{Time: t, Value: metric.StaleMarker()}
		case happens() && !l.isCustom && r.oneIn(3):
			sample.Value = h.Count
		case l.hasFloatCounts:
			sample.Histogram.Float = h.Copy()
		default:
			sample.Histogram.Int = metric.WholeCounts(h.Copy())
		}
		samples = append(samples, sample)
	}
	return samples
}

// latencyStorage has the exponential histograms h, and c with custom buckets.
func (r random) latencyStorage(hasDeltas bool) *memory {
	m := &memory{}
	for i := range 24 {
		l := latencies{isCustom: i%4 == 0, isDelta: hasDeltas && r.oneIn(5), isGauge: r.oneIn(12), hasFloatCounts: r.oneIn(4), eventsOneIn: pick(r, 0, 150, 40)}
		name := "h"
		if l.isCustom {
			name = "c"
		}
		m.add(fmt.Sprintf(`%s{job="%d",instance="%d"}`, name, i%3, i), r.latencies(l)...)
	}
	return m
}

// resetsWithoutBuckets finds sums that can warn of conflicting resets. Prometheus does not see a reset right after
// samples that it skipped between two windows.
var resetsWithoutBuckets = regexp.MustCompile(`^histogram_(count|sum|avg)\((sum|avg)`)

func (r random) latencyRequest(functions ...string) request {
	text := pick(r, "h", "h", "h", "c")
	if function := pick(r, functions...); function != "" {
		text = fmt.Sprintf("%s(%s[%s])", function, text, pick(r, "20s", "1m", "5m", "5m", "12m", "4m:20s"))
	}
	text += pick(r, "", "", "", "", " * 60", " / 4")
	text = fmt.Sprintf(pick(r, "%s", "%s", "sum(%s)", "sum by (job) (%s)", "avg by (job) (%s)", "sum by (instance) (%s)",
		`sum by (team) (label_replace(%s, "team", "a", "job", "0|1"))`), text)
	text = fmt.Sprintf(pick(r, "%s", "%s", "%s", "histogram_quantile(0.913, %s)", "histogram_quantile(0.207, %s)", "histogram_fraction(0, 0.05, %s)",
		"histogram_fraction(-0.03, 0.11, %s)", "histogram_count(%s)", "histogram_sum(%s)", "histogram_avg(%s)"), text)
	start, step := r.Int64N(latencySpan), pick[int64](r, 0, 7000, 15_000, 60_000)
	if resetsWithoutBuckets.MatchString(text) {
		step = min(step, latencyInterval)
	}
	return request{text: text, start: start, end: start + 25*step, step: step}
}

// compareClosely is compareMatrices with all that a histogram holds: hints, zero and negative buckets, and its layout.
func compareClosely(want, got promql.Matrix, comparesLayout bool) error {
	if err := compareMatrices(want, got); err != nil {
		return err
	}
	for i := range want {
		for j, point := range want[i].Histograms {
			a, b := point.H, got[i].Histograms[j].H
			if !comparesLayout {
				a = a.Copy().Compact(0)
				a.CounterResetHint, a.ZeroThreshold = b.CounterResetHint, b.ZeroThreshold
			}
			same := a.CounterResetHint == b.CounterResetHint && a.ZeroThreshold == b.ZeroThreshold && near(a.ZeroCount, b.ZeroCount) &&
				slices.Equal(a.PositiveSpans, b.PositiveSpans) && slices.Equal(a.NegativeSpans, b.NegativeSpans) &&
				slices.EqualFunc(a.NegativeBuckets, b.NegativeBuckets, near)
			if !same || comparesLayout && !slices.Equal(a.CustomValues, b.CustomValues) {
				return fmt.Errorf("%v at %d: got\n%#v\nwant\n%#v", want[i].Metric, point.T, *b, *a)
			}
		}
	}
	return nil
}

func TestNativeHistogramsEqualPrometheus(t *testing.T) {
	t.Parallel()
	for seed := range seeds(12) {
		r, mode := newRandom(seed), Increase(seed%3)
		options := testOptions()
		options.UseStartTimestamps = mode != Classic
		general, ours := promql.NewEngine(options), NewEngine(Options{EngineOpts: options, Increase: mode})
		functions := []string{"", "", "rate", "rate", "rate", "irate", "sum_over_time", "last_over_time", "count_over_time"}
		if mode != Exact {
			functions = append(functions, "increase")
		}
		source := stored(t, r.latencyStorage(mode != Exact))
		if seed%2 == 0 {
			require.NoError(t, source.Flush())
		}
		for range 40 {
			request := r.latencyRequest(functions...)
			_, err := compareEngines(t, general, ours, source, request, leniency{series: true})
			if err == nil {
				err = compareClosely(asMatrix(request.run(t, general, source)), asMatrix(request.run(t, ours, source)), true)
			}
			if err != nil {
				t.Fatalf("seed %d, %s, %+v: %.3000v", seed, mode, request, err)
			}
		}
	}
}

func TestExactIncreasesOfNativeHistogramsEqualTheModel(t *testing.T) {
	t.Parallel()
	engine := exactEngine()
	for seed := range seeds(200) {
		r := newRandom(seed)
		samples := r.latencies(latencies{isCustom: r.oneIn(4), isDelta: r.oneIn(3), hasFloatCounts: r.oneIn(4), eventsOneIn: pick(r, 0, 100, 20)})
		source := (&memory{}).add("x", samples...)
		for i := range samples {
			samples[i].Histogram = metric.Histogram{Float: samples[i].Histogram.AsFloat()}
		}
		width := pick[int64](r, 20_000, 300_000, 900_000)
		request := request{text: fmt.Sprintf(pick(r, "increase(x[%dms])", "sum(increase(x[%dms]))"), width), start: 60_000, end: latencySpan, step: pick[int64](r, 20_000, 130_000)}
		var want promql.Series
		for end := request.start; end <= request.end; end += request.step {
			if value, h, found := modelAnswer("increase", samples, width, end); found && h != nil {
				want.Histograms = append(want.Histograms, promql.HPoint{T: end, H: h})
			} else if found {
				want.Floats = append(want.Floats, promql.FPoint{T: end, F: value})
			}
		}
		if err := compareClosely(promql.Matrix{want}, asMatrix(request.run(t, engine, source)), false); err != nil {
			t.Fatalf("seed %d, %+v: %.3000v", seed, request, err)
		}
	}
}

// Prometheus's functions allocate several times for each histogram, so this shows that they were not needed.
func TestUsualHistogramsAreNotAllocatedStepByStep(t *testing.T) {
	if testing.Short() {
		t.Skip("the short tests run under the race detector, which empties pools at random")
	}
	const series, steps = 40, 100
	r, all := newRandom(1), &memory{}
	for i := range series {
		all.add(fmt.Sprintf(`h{i="%d"}`, i), r.latencies(latencies{})...)
		all.add(fmt.Sprintf(`c{i="%d"}`, i), r.latencies(latencies{isCustom: true})...)
		all.add(fmt.Sprintf(`d{i="%d"}`, i), r.latencies(latencies{isDelta: true})...)
	}
	inBlocks := stored(t, all)
	require.NoError(t, inBlocks.Flush())
	for _, source := range []storage.Queryable{stored(t, all), inBlocks} {
		for _, mode := range []Increase{Exact, Prometheus, Classic} {
			engine := NewEngine(Options{EngineOpts: testOptions(), Increase: mode})
			for _, text := range []string{
				"sum(rate(h[2m]))", "avg(increase(h[2m]))", "sum(irate(h[2m]))", "sum(h)", "sum(rate(c[2m]))",
				"sum(increase(d[2m]))", "sum(sum_over_time(d[2m]))", "sum(histogram_count(rate(h[2m])))",
			} {
				request := request{text: text, start: 200_000, end: 200_000 + (steps-1)*latencyInterval, step: latencyInterval}
				allocations := testing.AllocsPerRun(1, func() {
					q := request.prepare(t, engine, source)
					defer q.Close()
					require.NoError(t, q.Exec(t.Context()).Err)
				})
				// Without starts, deltas look like a counter whose buckets come and go.
				isUnusual := mode == Classic && strings.Contains(text, "increase(d")
				if allocations > 1.5*series*steps && !isUnusual {
					t.Errorf("%s in mode %s: %v allocations", text, mode, allocations)
				}
			}
		}
	}
}
