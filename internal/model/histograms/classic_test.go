package histograms

import (
	"math"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/stretchr/testify/require"
)

func TestBucketsAreGatheredInOrderOfBound(t *testing.T) {
	var inserted, appended Buckets[string]
	for _, le := range []string{"10", "+Inf", "NaN", "-1", "", "2.5", "fast"} {
		if bound, valid := ParseBound(le); valid {
			require.Nil(t, inserted.Find(bound))
			*inserted.FindOrInsert(bound) = le
			appended.Append(bound, le)
		}
	}
	appended.Sort()
	require.Equal(t, Buckets[string]{{-1, "-1"}, {2.5, "2.5"}, {10, "10"}, {math.Inf(1), "+Inf"}}, inserted)
	require.Equal(t, inserted, appended)
	require.Equal(t, "2.5", *inserted.FindOrInsert(2.5))
	require.Equal(t, "+Inf", *inserted.Top())
	require.Nil(t, inserted[:3].Top())
}

func TestClassicBucketsIncludeTheEmptyOnes(t *testing.T) {
	h := &histogram.FloatHistogram{
		Schema: histogram.CustomBucketsSchema, Count: 5, CustomValues: []float64{1, 2, 3, 4},
		PositiveSpans: []histogram.Span{{Offset: 1, Length: 1}, {Offset: 1, Length: 1}}, PositiveBuckets: []float64{2, 3},
	}
	require.Equal(t, Buckets[float64]{{1, 0}, {2, 2}, {3, 2}, {4, 5}, {math.Inf(1), 5}}, ClassicBuckets(h))
}
