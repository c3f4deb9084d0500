package histograms

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser/posrange"
	"github.com/stretchr/testify/require"
)

func TestMergingAndTrimmingChangeNoQuantileOrFraction(t *testing.T) {
	const seeds = 20_000
	var merger Merger
	shortened := 0
	for seed := range uint64(seeds) {
		r := rand.New(rand.NewPCG(seed, 4))
		h := randomOnScale(r, oneOf(r, schemas...), oneOf(r, thresholds...))
		if r.IntN(4) > 0 {
			h.NegativeSpans, h.NegativeBuckets = nil, nil
		}
		h.Count, h.Sum = oneOf(r, 0.0, 0, 0, 1), oneOf(r, 1, 1, 1, 1, math.NaN())
		for buckets := h.AllBucketIterator(); buckets.Next(); {
			h.Count += buckets.At().Count
		}
		value := func() float64 {
			return oneOf(r, 0, -2, 0.5, 1, 4, math.Exp2(r.NormFloat64()*2), r.Float64()*8, math.Inf(1), math.Inf(-1), math.NaN())
		}
		q, lower, upper := oneOf(r, 0, 0.25, 0.5, 1, r.Float64(), r.Float64(), 2, -1, math.NaN()), value(), value()
		answers := func(forQuantile, forFraction func() *histogram.FloatHistogram) []any {
			quantile, quantileNotes := promql.HistogramQuantile(q, forQuantile(), "", posrange.PositionRange{})
			fraction, fractionNotes := promql.HistogramFraction(lower, upper, forFraction(), "", posrange.PositionRange{})
			return []any{math.Float64bits(quantile), len(quantileNotes), math.Float64bits(fraction), len(fractionNotes)}
		}
		compact, trimmed := h.Copy().Compact(0), Trim(h.Copy())
		whole := func() *histogram.FloatHistogram { return compact }
		require.Equal(t, answers(whole, whole), answers(
			func() *histogram.FloatHistogram { return merger.ForQuantile(trimmed, q) },
			func() *histogram.FloatHistogram { return merger.ForFraction(trimmed, lower, upper) },
		), "seed %d: %v, %v to %v of %#v", seed, q, lower, upper, h)
		if len(merger.ForQuantile(h, q).PositiveBuckets) < len(h.PositiveBuckets) {
			shortened++
		}
	}
	require.Greater(t, shortened, seeds/10)
}
