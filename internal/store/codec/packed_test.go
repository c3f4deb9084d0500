package codec

import (
	"math/rand/v2"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

func TestPackedCountsRoundTrip(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 20_000 {
		size, width, mayFall := r.IntN(27), r.IntN(65), r.IntN(2) == 0
		var old []int64
		cur := make([]int64, size)
		var previous int64
		for i := range cur {
			growth := int64(r.Uint64() >> (64 - width))
			if mayFall && r.IntN(8) == 0 {
				growth = -growth
			}
			cur[i], previous = growth-previous, growth
		}
		if r.IntN(2) == 0 {
			for i := range cur {
				old = append(old, int64(r.Uint64()))
				cur[i] += old[i]
			}
		}
		following := make([]byte, r.IntN(12))
		reader, got := NewReader(append(appendPackedCounts(nil, old, cur), following...)), make([]int64, size)
		readPackedCounts(&reader, old, got)
		require.Equal(t, cur, got)
		require.NoError(t, reader.Err())
		require.Equal(t, len(following), reader.Len())
	}
}

// The bytes are those that docs/formats.md describes.
func TestBothFormsOfWholeCountsAreRead(t *testing.T) {
	want := &histogram.Histogram{Count: 6, PositiveSpans: []histogram.Span{{Length: 3}}, PositiveBuckets: []int64{1, 2, -1}}
	const layoutAndCounts = "\x00\x00" + "\x01\x00\x03" + "\x00\x00" + "\x03\x00" + "\x0c\x00"
	for _, row := range []string{"\x00" + layoutAndCounts + "\x02\x06\x04", "\x80" + layoutAndCounts + "\x02\x2d"} {
		r := NewReader([]byte(row))
		require.Equal(t, want, readHistogram(&r, metric.Histogram{}, 0).Int)
		require.NoError(t, r.Err())
	}
}

func TestUnpackingLeavesNothingOfTheHistogramBefore(t *testing.T) {
	next := storetest.Histograms(storetest.Seeded(1))
	var got histogram.Histogram
	for range 2000 {
		if want := next().Int; want != nil {
			UnpackHistogram(PackHistogram(nil, want), &got)
			require.True(t, want.Equals(&got), "%v became %v", want, &got)
			require.Equal(t, want.CounterResetHint, got.CounterResetHint)
			require.Len(t, got.CustomValues, len(want.CustomValues))
		}
	}
}
