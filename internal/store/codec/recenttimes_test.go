package codec

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestRecentTimesAreOnlyGivenForTheSameColumn(t *testing.T) {
	var c Coder
	random := rand.New(rand.NewPCG(1, 1))
	var columns [][]byte
	var all [][]int64
	for i := range 3 * len(c.recentTimes) {
		times := []int64{1e12}
		for range 200 {
			times = append(times, times[len(times)-1]+1+random.Int64N(100))
		}
		if i%2 == 1 {
			// This one differs from the last only at its end.
			times = slices.Clone(all[i-1])
			times[199] = times[198] + times[200] - times[199]
		}
		all, columns = append(all, times), append(columns, c.AppendInts(nil, times))
		require.EqualValues(t, residualsDense, columns[i][0]>>2)
	}
	for range 2000 {
		i, got := random.IntN(len(all)), make([]int64, 201)
		for range 2 {
			require.True(t, c.readTimes(columns[i], got))
			require.Equal(t, all[i], got)
			clear(got)
		}
		require.False(t, c.readTimes(columns[i][:len(columns[i])-1], got))
	}
}
