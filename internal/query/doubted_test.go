package query

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/prometheus/prometheus/promql"

	"github.com/onset-metrics/onset/internal/model/metric"
)

func TestClassicModeEqualsADefaultPrometheus(t *testing.T) {
	compareRandomQueries(t, Classic, allFunctions, habits{oddValues: true, oddStarts: true, flags: true}, 24, inMemory)
}

func TestAQueryCanChooseItsMode(t *testing.T) {
	source := new(memory).add("x", at(100, 110, 40), at(100, 120, 40))
	for mode, want := range map[Increase]float64{Exact: 40, Prometheus: 40, Classic: 0} {
		q, err := exactEngine().NewInstantQuery(WithIncrease(t.Context(), mode), source, nil, "increase(x[1m])", time.Unix(120, 0))
		if err != nil {
			t.Fatal(err)
		}
		if got, err := q.Exec(t.Context()).Vector(); err != nil || len(got) != 1 || got[0].F != want {
			t.Errorf("%s: got %v, %v; want %v", mode, got, err, want)
		}
	}
}

// A counter that dips, and the same counter as it would have been without, must have the same rates.
func TestRatesOfDoubtedSamplesArePrometheussOfTheirIncrements(t *testing.T) {
	for seed := range uint64(40) {
		r := newRandom(seed)
		var clean, doubted []metric.Sample
		value, offset := 1e6, 0.0
		for i := range int64(60) {
			s := at(old, 1000+15*i, value)
			d := s
			d.Flags |= metric.Weighed
			switch {
			case i > 0 && r.oneIn(8):
				offset += float64(1 + r.IntN(500))
				d.Flags |= metric.Baseline
			case i > 0 && r.oneIn(6):
				// It continues from a value that is not the previous one, over the same time.
				s.Value += float64(r.IntN(50))
				offset = float64(r.IntN(1000))
				d.Doubt = &metric.Doubt{Reason: metric.ValueRecovered, HasBase: true, Since: s.Time - 15_000, Base: value - offset}
			default:
				s.Value += float64(r.IntN(50))
			}
			value, d.Value = s.Value, s.Value-offset
			clean, doubted = append(clean, s), append(doubted, d)
		}
		if seed%2 == 1 {
			clean, doubted = asHistograms(clean...), asHistograms(doubted...)
			for _, s := range doubted {
				if d := s.Doubt; d != nil {
					d.BaseHistogram.Float, d.Base = newHistogram(0, d.Base), 0
				}
			}
		}
		for _, function := range []string{"rate", "irate", "increase", "resets"} {
			text := fmt.Sprintf("%s(x[%ds])", function, 20+r.IntN(200))
			if seed%4 == 3 && function != "resets" {
				text = "histogram_count(" + text + ")"
			}
			answer := func(samples []metric.Sample) promql.Matrix {
				q, err := exactEngine().NewRangeQuery(t.Context(), new(memory).add("x", samples...), nil, text, time.Unix(1300, 0), time.Unix(2000, 0), 7*time.Second)
				if err != nil {
					t.Fatal(err)
				}
				return asMatrix(q.Exec(t.Context()))
			}
			want := answer(clean)
			if err := compareMatrices(want, answer(doubted)); err != nil || len(want) == 0 {
				t.Fatalf("seed %d, %s: %v", seed, text, err)
			}
		}
	}
}

func TestIrateSpreadsAResumptionOverItsOwnTime(t *testing.T) {
	resumed := at(old, 62, 5060)
	resumed.Doubt = &metric.Doubt{Reason: metric.WriterResumed, HasBase: true, Since: 2_000, Base: 5000}
	source := new(memory).add("x", at(old, 2, 5000), at(old, 60, 100), resumed)
	if got := asMatrix(instant("irate(x[2m])", 62).run(t, exactEngine(), source)); len(got) != 1 || math.Abs(got[0].Floats[0].F-1) > 1e-12 {
		t.Errorf("got %v, want 1", got)
	}
}
