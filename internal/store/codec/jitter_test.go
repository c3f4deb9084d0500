package codec

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/store/storetest"
)

func timesColumn(c *Coder, times []int64) []byte {
	described := TimesOf(times)
	return c.AppendTimes(nil, described, times)[len(described.append(nil)):]
}

func TestJitteredTimesComeBackAndTakeLittleSpace(t *testing.T) {
	var c Coder
	var jittered, others int
	for seed := range 2000 {
		luck := storetest.Seeded(seed)
		times := make([]int64, 2+luck.IntN(1000))
		jitter := 2 + luck.Int64N(1<<luck.IntN(36))
		due, step, skips := luck.Int64N(4e12)-2e12, jitter+luck.Int64N(60_000), luck.IntN(4) == 0
		for i := range times {
			if skips && luck.IntN(100) == 0 {
				due += 10 * step
			}
			times[i], due = due+luck.Int64N(jitter), due+step
		}
		column, got := timesColumn(&c, times), make([]int64, len(times))
		r := NewReader(column)
		c.ReadInts(&r, got)
		require.NoError(t, r.Err())
		require.Zero(t, r.Len())
		require.Equal(t, times, got, "seed %d", seed)
		require.LessOrEqual(t, len(column), len(c.AppendInts(nil, times))*9/8+3, "seed %d", seed)
		if column[0] == jitteredHeader {
			jittered++
		} else {
			others++
		}
	}
	require.Greater(t, min(jittered, others), 300)
}

func FuzzJitteredTimes(f *testing.F) {
	times := make([]int64, 100)
	for i := range times {
		times[i] = int64(1000*i + i*i%7)
	}
	f.Add(uint8(len(times)), preferJittered(make([]byte, 1000), 0, times)[1:])
	f.Fuzz(func(t *testing.T, n uint8, column []byte) {
		r := NewReader(column)
		j, all := readJittered(&r, int(n)), make([]int64, n)
		j.fill(all)
		for i, want := range all {
			require.Equal(t, want, j.at(i))
		}
	})
}
