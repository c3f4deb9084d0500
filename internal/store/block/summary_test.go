package block

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
)

func TestAWrongSummaryIsFoundAndCostsNoSample(t *testing.T) {
	var run metric.Run
	for i := range int64(1000) {
		run.Append(&metric.Sample{Time: i, Value: float64(i * i)})
	}
	for _, isWrong := range []bool{false, true} {
		b := Open(written(t, func(w *Writer) {
			w.Samples(&run)
			if isWrong {
				w.serial.data[len(w.serial.data)-1] ^= 1
			}
			require.NoError(t, w.EndSeries(labelsOf(0), nil))
		}))
		summary, ok := b.Summary(&b.ListChunks(nil, 0, math.MinInt64, math.MaxInt64)[0])
		require.True(t, ok)
		require.Equal(t, isWrong, summary.Increment != 999*999 || summary.Sum != 999*1000*1999/6)
		b.CheckSummaries(0, new(metric.Run))
		require.Equal(t, isWrong, b.Err() != nil)
		require.False(t, b.Lossy())
		require.Equal(t, run.Values, readAll(b, 0).Values)
	}
}
