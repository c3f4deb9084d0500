package otlp

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
)

func TestBucketsThatNearlyAddUpAreMended(t *testing.T) {
	for count, want := range map[uint64]struct {
		cumulative, native []float64
		mended             bool
	}{
		50: {[]float64{10, 48, 50}, []float64{10, 38, 2}, false},
		47: {[]float64{10, 47, 47}, []float64{10, 35, 2}, true},
		52: {[]float64{10, 48, 52}, []float64{10, 40, 2}, true},
	} {
		receiver, store := newRecorded(Options{})
		request := newRequest("shop")
		request.exponential("size", delta, 0, time.Second, 0, 0, 10, 38, 2).SetCount(count)
		request.histogram("wait", delta, 0, time.Second, [3]uint64{10, 38, 2}).SetCount(count)
		sendAll(t, receiver, request.Metrics)

		rows := store.take()
		native := rows[0].histogram.AsFloat()
		require.Equal(t, float64(count), native.Count)
		require.Equal(t, want.native, native.PositiveBuckets)
		require.Equal(t, want.cumulative, []float64{rows[1].value, rows[2].value, rows[3].value})
		require.Equal(t, float64(count), rows[4].value)
		require.Equal(t, want.mended, rows[0].kind.Has(metric.Mended))
		require.Equal(t, want.mended, rows[4].kind.Has(metric.Mended))
	}
}
