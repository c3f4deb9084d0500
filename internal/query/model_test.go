package query

import (
	"fmt"
	"slices"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/promql"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

const defaultLookback = 300_000

// modelAnswer is increase or resets for one window, worked out slowly from the series' whole past.
func modelAnswer(function string, samples []metric.Sample, width, end int64) (value float64, h *histogram.FloatHistogram, found bool) {
	kinds := map[string]bool{}
	var previous *metric.Sample
	for i := range samples {
		s := &samples[i]
		if !s.HasValue() || s.Time > end {
			continue
		}
		before := previous
		if previous = s; s.Time <= end-width {
			continue
		}
		step, since := starts.ClassifyFirst(starts.PointOf(s))
		if before != nil {
			step, since = starts.Classify(starts.PointOf(before), starts.PointOf(s), starts.Fell(before, s))
		}
		found = true
		if function == "resets" {
			if step == starts.Birth && before != nil {
				value++
			}
			continue
		}
		counted := step != starts.Nothing && starts.Placeable(step, since, s.Time, width, defaultLookback)
		if s.Histogram.IsZero() {
			if kinds["float"] = true; counted && step == starts.Rise {
				value += s.Value - before.Value
			} else if counted {
				value += s.Value
			}
			continue
		}
		increment := s.Histogram.Float.Copy()
		if kinds[fmt.Sprint(increment.UsesCustomBuckets())] = true; len(kinds) > 1 {
			break
		}
		if !counted {
			continue
		}
		if step == starts.Rise {
			increment, _, _, _ = increment.Sub(before.Histogram.Float)
		}
		if h != nil {
			increment, _, _, _ = increment.Add(h)
		}
		h = increment
	}
	if h == nil && len(kinds) == 1 && !kinds["float"] {
		h = &histogram.FloatHistogram{Schema: previous.Histogram.Float.Schema}
	}
	return value, h, found && len(kinds) <= 1
}

func TestExactCountsEqualTheModel(t *testing.T) {
	engine := exactEngine()
	for seed := range uint64(1500) {
		r := newRandom(seed)
		function, width := pick(r, "increase", "increase", "resets"), pick[int64](r, 7000, 60_000, 300_000, 1_500_000)
		iteratorsOnly := function == "increase" && r.oneIn(4)
		samples := r.samples(habits{histograms: r.IntN(3), oddStarts: true, flags: !iteratorsOnly})
		source := (&memory{}).add("x", samples...)
		if iteratorsOnly {
			source = source.withIteratorsOnly()
		}
		request := r.request(fmt.Sprintf("%s(x[%dms])", function, width))

		var want promql.Series
		for end := request.start; end <= request.end; end += max(request.step, 1) {
			if value, h, found := modelAnswer(function, samples, width, end); found && h != nil {
				want.Histograms = append(want.Histograms, promql.HPoint{T: end, H: h})
			} else if found {
				want.Floats = append(want.Floats, promql.FPoint{T: end, F: value})
			}
		}
		wanted := promql.Matrix{want}
		if len(want.Floats)+len(want.Histograms) == 0 {
			wanted = nil
		}
		if err := compareMatrices(wanted, asMatrix(request.run(t, engine, source))); err != nil {
			t.Fatalf("seed %d, %+v: %v", seed, request, err)
		}
	}
}

// A range query shares work between its steps and is read in spans, and neither may show.
func TestRangeQueriesEqualInstantQueries(t *testing.T) {
	engine := exactEngine()
	for seed := range uint64(300) {
		r := newRandom(seed)
		samples, stretch := r.samples(habits{histograms: r.IntN(2), flags: true}), pick[int64](r, 1, 1000)
		for i := range samples {
			samples[i].Start, samples[i].Time = samples[i].Start*stretch, samples[i].Time*stretch
		}
		source := (&memory{}).add("x", samples...)
		text := fmt.Sprintf("%s(x[%ds])", pick(r, "increase", "rate", "rate", "irate", "resets", "sum_over_time"), stretch*pick[int64](r, 20, 100, 900))
		whole := request{text: text, start: -randomSpan / 2 * stretch, end: randomSpan * stretch, step: 97_000 * stretch}

		var want promql.Matrix
		for end := whole.start; end <= whole.end; end += whole.step {
			for _, s := range asMatrix(request{text: text, start: end, end: end}.run(t, engine, source)) {
				if want == nil {
					want = promql.Matrix{{}}
				}
				want[0].Floats, want[0].Histograms = append(want[0].Floats, s.Floats...), append(want[0].Histograms, s.Histograms...)
			}
		}
		if err := compareMatrices(want, asMatrix(whole.run(t, engine, source))); err != nil {
			t.Fatalf("seed %d, %+v: %v", seed, whole, err)
		}
	}
}

func TestAdjacentWindowsAddUpToTheEvents(t *testing.T) {
	engine := exactEngine()
	for seed := range uint64(50) {
		r := newRandom(seed)
		source, events := &memory{}, 0.0
		for i := range 5 {
			var samples []metric.Sample
			start, value := 1+r.Int64N(100), 0.0
			for time := start + 15; time < 3000; time += 15 {
				if r.oneIn(20) {
					start, value = time-1-r.Int64N(14), 0
				}
				happened := float64(r.Int64N(pick[int64](r, 2, 1e12)))
				value, events = value+happened, events+happened
				samples = append(samples, at(start, time, value))
			}
			source.add(fmt.Sprintf(`x{i="%d"}`, i), slices.Clip(samples)...)
		}
		width := 1000 + r.Int64N(900_000)
		tiles := request{text: fmt.Sprintf("sum(increase(x[%dms]))", width), end: 3_000_000 + width, step: width}
		counted := 0.0
		for _, point := range asMatrix(tiles.run(t, engine, source))[0].Floats {
			counted += point.F
		}
		if counted != events {
			t.Errorf("seed %d, %+v: counted %v of %v events", seed, tiles, counted, events)
		}
	}
}
