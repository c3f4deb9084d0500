package histograms

import (
	"maps"
	"math/rand/v2"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/stretchr/testify/require"
)

// randomHistogram has whole counts, and no bucket within its zero bucket.
func randomHistogram(r *rand.Rand) *histogram.FloatHistogram {
	h := &histogram.FloatHistogram{Schema: r.Int32N(6) - 2, PositiveSpans: []histogram.Span{{Offset: r.Int32N(9) - 4, Length: 6}}}
	for range 6 {
		h.PositiveBuckets = append(h.PositiveBuckets, float64(r.IntN(5)))
	}
	first := h.PositiveBucketIterator()
	first.Next()
	h.ZeroThreshold, h.ZeroCount = first.At().Lower*r.Float64(), float64(r.IntN(3))
	h.Count = inBuckets(h)
	return h
}

func inBuckets(h *histogram.FloatHistogram) float64 {
	total := h.ZeroCount
	for _, count := range h.PositiveBuckets {
		total += count
	}
	return total
}

func TestEachObservationIsInOneBucketOfTheSum(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		first, term := randomHistogram(r), randomHistogram(r)
		sum, termBefore := first.Copy(), term.Copy()
		_, err := Add(sum, term)
		require.NoError(t, err)
		require.Equal(t, first.Count+term.Count, inBuckets(sum), "%v + %v = %v", first, term, sum)
		require.Equal(t, min(first.Schema, term.Schema), sum.Schema)
		require.Equal(t, termBefore, term)
	}
}

func TestCustomBucketsAreNotAddedToExponentialOnes(t *testing.T) {
	sum := &histogram.FloatHistogram{Schema: 3, ZeroThreshold: 1, ZeroCount: 2, Count: 2}
	before := sum.Copy()
	_, err := Add(sum, &histogram.FloatHistogram{Schema: histogram.CustomBucketsSchema})
	require.Error(t, err)
	require.Equal(t, before, sum)
}

// Senders may write spans that have no buckets.
func TestAddKeepsBucketsInPlaceAfterAnEmptySpan(t *testing.T) {
	for offset := int32(-2); offset < 8; offset++ {
		spans := []histogram.Span{{Offset: 1}, {Offset: 3, Length: 1}, {Offset: 1}, {Offset: 1, Length: 1}}
		for _, isSwapped := range []bool{false, true} {
			sum := &histogram.FloatHistogram{Count: 3, PositiveSpans: spans, PositiveBuckets: []float64{1, 2}}
			term := &histogram.FloatHistogram{Count: 4, PositiveSpans: []histogram.Span{{Offset: offset, Length: 1}}, PositiveBuckets: []float64{4}}
			if isSwapped {
				sum, term = term, sum
			}
			want := map[int32]float64{4: 1, 7: 2}
			want[offset] += 4
			sum = sum.Copy()
			if _, err := Add(sum, term); err != nil {
				t.Fatal(err)
			}
			got := map[int32]float64{}
			for it := sum.PositiveBucketIterator(); it.Next(); {
				got[it.At().Index] += it.At().Count
			}
			if !maps.Equal(got, want) {
				t.Errorf("with a bucket at %d got %v, want %v", offset, got, want)
			}
		}
	}
}
