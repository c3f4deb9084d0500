package starts

import (
	"math/rand/v2"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
)

func TestShortcutsAgreeWithClassify(t *testing.T) {
	const longest = 12
	r := rand.New(rand.NewPCG(1, 1))
	var run metric.Run
	sample := metric.Sample{Time: 100}
	for range 5000 {
		sample.Time += 1 + r.Int64N(14)
		sample.Value += float64(r.IntN(10) - 1)
		sample.Flags = []metric.Flags{metric.Delta, metric.Baseline, metric.Signed, 0, 0, 0, 0, 0, 0, 0}[r.IntN(10)]
		if r.IntN(5) == 0 {
			sample.Start = (sample.Time - r.Int64N(20)) * r.Int64N(2)
		}
		run.Append(&sample)
	}
	skipped := 0
	for i := 1; i < run.Len(); i++ {
		prev, cur := run.At(i-1), run.At(i)
		step, since := Classify(PointOf(&prev), PointOf(&cur), Fell(&prev, &cur))
		if SkipRises(&run, i, longest) > i {
			if skipped++; step != Rise || cur.Time-since > longest {
				t.Fatalf("skipped %+v after %+v", cur, prev)
			}
		}
		if first, firstSince := ClassifyFirst(PointOf(&cur)); !PointOf(&cur).NeedsPrevious() && (first != step || firstSince != since) {
			t.Fatalf("%+v does depend on %+v", cur, prev)
		}
	}
	if skipped < run.Len()/4 {
		t.Errorf("only %d samples were skipped", skipped)
	}
}

func TestHistogramFellAgreesWithDetectReset(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	rarely := func() int { return r.IntN(8) / 7 }
	random := func(base float64) *histogram.FloatHistogram {
		count := func() float64 { return base - 2*float64(rarely()) }
		return &histogram.FloatHistogram{
			Schema: int32(rarely()), ZeroThreshold: 0.01 * float64(1+rarely()), ZeroCount: count(), Count: count(),
			PositiveSpans: []histogram.Span{{Offset: int32(rarely()), Length: 2}}, PositiveBuckets: []float64{count(), count()},
			NegativeSpans: []histogram.Span{{Offset: int32(rarely()), Length: 1}}, NegativeBuckets: []float64{count()},
			CounterResetHint: histogram.CounterResetHint(rarely()),
		}
	}
	for range 5000 {
		prev, cur := random(5), random(6)
		want := cur.DetectReset(prev)
		if HistogramFell(metric.Histogram{Float: prev}, metric.Histogram{Float: cur}) != want {
			t.Fatalf("they differ on %v after %v", cur, prev)
		}
		whole := func(h *histogram.FloatHistogram) *metric.Sample {
			w := metric.WholeCounts(h)
			w.Count = uint64(h.Count)
			return &metric.Sample{Histogram: metric.Histogram{Int: w}}
		}
		if Fell(whole(prev), whole(cur)) != want {
			t.Fatalf("with whole counts, they differ on %v after %v", cur, prev)
		}
	}
}
