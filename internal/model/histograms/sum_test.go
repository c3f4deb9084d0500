package histograms

import (
	"math/rand/v2"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
)

func oneOf[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

// randomSide has whole counts, so that sums are the same in any order. Some of its spans are empty, or touch.
func randomSide(r *rand.Rand, first int32) (spans []histogram.Span, buckets []float64) {
	for range r.IntN(4) {
		span := histogram.Span{Offset: first + r.Int32N(3), Length: r.Uint32N(5)}
		for range span.Length {
			buckets = append(buckets, float64(r.IntN(4)))
		}
		spans, first = append(spans, span), 0
	}
	return spans, buckets
}

func randomOnScale(r *rand.Rand, schema int32, zeroThreshold float64) *histogram.FloatHistogram {
	h := &histogram.FloatHistogram{Schema: schema, Count: float64(r.IntN(100)), Sum: float64(r.IntN(100) - 50)}
	if h.UsesCustomBuckets() {
		h.PositiveSpans, h.PositiveBuckets = randomSide(r, 0)
		for i := range 20 {
			h.CustomValues = append(h.CustomValues, float64(i)+zeroThreshold)
		}
		return h
	}
	h.ZeroThreshold, h.ZeroCount = zeroThreshold, float64(r.IntN(3))
	h.PositiveSpans, h.PositiveBuckets = randomSide(r, oneOf[int32](r, -9, -3, 0, 5, 40))
	h.NegativeSpans, h.NegativeBuckets = randomSide(r, oneOf[int32](r, -9, 2))
	return h
}

var (
	schemas    = []int32{-4, -1, 0, 1, 3, 3, 3, 8, histogram.CustomBucketsSchema}
	thresholds = []float64{0, 0, 1e-30, 1e-30, 0.001, 0.5, 0.6}
)

func requireSame(t *testing.T, want, got *histogram.FloatHistogram, seed uint64) {
	t.Helper()
	want, got = want.Copy().Compact(0), got.Copy().Compact(0)
	require.True(t, want.Equals(got), "seed %d: got %s, want %s", seed, got.TestExpression(), want.TestExpression())
}

func TestSumEqualsTheLibrarys(t *testing.T) {
	var whole, part, joined Sum
	var got histogram.FloatHistogram
	taken, refused := 0, 0
	for seed := range uint64(3000) {
		r := rand.New(rand.NewPCG(seed, 1))
		whole.Reset()
		part.Reset()
		joined.Reset()
		schema, threshold := oneOf(r, schemas...), oneOf(r, thresholds...)
		var want *histogram.FloatHistogram
		isJoinable := true
		for range 8 {
			if r.IntN(4) == 0 {
				schema = oneOf(r, schemas...)
			}
			if r.IntN(6) == 0 {
				threshold = oneOf(r, thresholds...)
			}
			term := randomOnScale(r, schema, threshold)
			switch {
			case !whole.Add(term):
				refused++
			case want == nil:
				want, isJoinable = term.Copy(), joined.Add(term)
			default:
				taken++
				// The library misplaces buckets if the sum begins with an empty span.
				_, _, reconciled, err := want.Compact(0).KahanAdd(term, nil)
				require.NoError(t, err)
				require.False(t, reconciled)
				isJoinable = isJoinable && part.Add(term)
			}
			if want != nil {
				requireSame(t, want, whole.Total(&got), seed)
			}
		}
		if want != nil && isJoinable && joined.Join(&part) {
			part.CopyFrom(&joined)
			requireSame(t, want, part.Total(&got), seed)
		}
	}
	require.Greater(t, taken, refused)
	require.Positive(t, refused)
}

func TestSumRefusesWhatWouldWasteMemoryOrIsMalformed(t *testing.T) {
	for _, spans := range [][]histogram.Span{
		{{Length: 1}, {Offset: 1 << 20, Length: 1}},
		{{Length: 1}, {Offset: -5, Length: 1}},
		{{Length: 3}},
		{{Offset: 1<<31 - 1, Length: 2}},
	} {
		var sum Sum
		require.False(t, sum.Add(&histogram.FloatHistogram{PositiveSpans: spans, PositiveBuckets: []float64{1, 1}}), "%v", spans)
		require.True(t, sum.IsEmpty())
	}
}

func TestDifferenceAndGrewAgreeWithTheLibrary(t *testing.T) {
	var got histogram.FloatHistogram
	const seeds = 4000
	subtracted, grown := 0, 0
	for seed := range uint64(seeds) {
		r := rand.New(rand.NewPCG(seed, 2))
		schema, threshold := oneOf(r, schemas...), oneOf(r, thresholds...)
		before, after := randomOnScale(r, schema, threshold), randomOnScale(r, schema, threshold)
		switch r.IntN(5) {
		case 0:
			after = randomOnScale(r, oneOf(r, schemas...), oneOf(r, thresholds...))
		case 1:
			after = before.Copy()
		case 2, 3:
			var sum Sum
			if sum.Add(before) && sum.Add(after) {
				after = sum.Total(after).Compact(r.IntN(3))
			}
		}
		if n := len(after.PositiveBuckets); n > 0 && r.IntN(4) == 0 {
			after.PositiveBuckets[r.IntN(n)] = 0
		}
		earlier, later := metric.Histogram{Float: before}, metric.Histogram{Float: after}
		if seed%2 == 0 {
			earlier, later = metric.Histogram{Int: metric.WholeCounts(before)}, metric.Histogram{Int: metric.WholeCounts(after)}
		}
		if Difference(&got, later, earlier) {
			subtracted++
			want, _, _, err := after.Copy().Compact(0).Sub(before)
			require.NoError(t, err)
			requireSame(t, want, &got, seed)
		}
		if Grew(earlier, later) {
			grown++
			require.False(t, after.DetectReset(before), "seed %d", seed)
		}
	}
	require.Greater(t, subtracted, seeds/3)
	require.Greater(t, grown, seeds/4)
}

func TestCompactEqualsTheLibrarys(t *testing.T) {
	for seed := range uint64(2000) {
		r := rand.New(rand.NewPCG(seed, 3))
		h := randomOnScale(r, oneOf(r, schemas...), 0)
		want, got := h.Copy().Compact(0), Compact(h)
		require.Equal(t, want.Copy(), got.Copy(), "seed %d", seed)
	}
}
