package runningsum

import (
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/stretchr/testify/require"
)

func TestAFloatFallsOnlyIfItMay(t *testing.T) {
	for mayFall, want := range map[bool][]float64{false: {5, 5, 5, 8}, true: {5, 1, 4, 8}} {
		var sum Float
		var totals []float64
		for _, increment := range []float64{5, -4, 3, 4} {
			sum.Pending += increment
			sum.Commit(sum.Available(mayFall))
			totals = append(totals, sum.Total)
		}
		require.Equal(t, want, totals)
	}
}

func twoBuckets(first, second, sum float64) *histogram.FloatHistogram {
	return &histogram.FloatHistogram{Count: first + second, Sum: sum, PositiveSpans: []histogram.Span{{Length: 2}}, PositiveBuckets: []float64{first, second}}
}

func TestNegativeBucketsStayPending(t *testing.T) {
	for _, c := range []struct {
		pending         *histogram.FloatHistogram
		available, rest string
	}{
		{twoBuckets(-3, 5, 7), "{count:5, sum:7, (1,2]:5}", "{count:-3, sum:0, (0.5,1]:-3}"},
		{twoBuckets(-3, 0, -2), "{count:0, sum:0}", "{count:-3, sum:-2, (0.5,1]:-3}"},
	} {
		before := c.pending.Copy()
		available, rest := Available(c.pending)
		require.Equal(t, c.available, available.String())
		require.Equal(t, c.rest, rest.String())
		require.Equal(t, before, c.pending)
		require.Equal(t, before.String(), Plus(available, rest).String())
	}
	_, rest := Available(twoBuckets(3, 0, 2))
	require.Nil(t, rest)
}
