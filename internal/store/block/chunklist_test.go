package block

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

func TestChunksAreFoundByTimeWithoutPassingMostOfThem(t *testing.T) {
	for _, count := range []int{1, groupChunks, groupChunks + 1, 2 * groupChunks, 7*groupChunks + 3} {
		// Neighbouring chunks can share a millisecond.
		var all metric.Run
		var bounds [][2]int64
		luck, time := storetest.Seeded(count), int64(-300)
		b := Open(written(t, func(w *Writer) {
			for range count {
				first := all.Len()
				for range 1 + luck.IntN(3) {
					time += luck.Int64N(3)
					all.Append(&metric.Sample{Time: time, Value: float64(all.Len())})
				}
				w.Samples(new(all.Slice(first, all.Len())))
				bounds = append(bounds, [2]int64{all.Times[first], time})
			}
			require.NoError(t, w.EndSeries(labelsOf(0), nil))
		}))
		for at := int64(-302); at < time+2; at++ {
			var got metric.Run
			b.Read(0, &got, at, at+1)
			require.Empty(t, storetest.Difference(&got, new(all.Slice(all.Between(0, at, at+1)))))

			wantFrom, wantUntil, overlaps := int64(math.MinInt64), int64(math.MaxInt64), false
			for _, c := range bounds {
				if c[0] < at {
					wantFrom = c[0]
				}
				if c[1] > at {
					wantUntil = min(wantUntil, c[1])
				}
				overlaps = overlaps || c[0] <= at && at <= c[1]
			}
			from, ok := b.Reach(0, at)
			require.True(t, ok && from == wantFrom || !ok && wantFrom == math.MinInt64)
			until, ok := b.ReachAfter(0, at)
			require.True(t, ok && until == wantUntil || !ok && wantUntil == math.MaxInt64)
			require.Equal(t, overlaps, b.Overlaps(0, at, at))

			passed := 0
			for c := range b.chunks(0, at) {
				if c.MinTime < at {
					passed++
				}
			}
			require.LessOrEqual(t, passed, groupChunks)
		}
		require.NoError(t, b.Err())
	}
}
