package e2e

import (
	"fmt"
	"testing"
	"time"

	"github.com/prometheus/prometheus/prompb"
	"github.com/stretchr/testify/require"
)

func TestARunawaySourceIsStoppedWithinTheMemoryLimit(t *testing.T) {
	const limit, perRequest = 96 << 20, 2000
	o := newOnset(t, "", receiverFlags...)
	o.environment = []string{fmt.Sprint("GOMEMLIMIT=", limit)}
	o.start()

	at := time.Now().Add(-30 * time.Second)
	runaway := func(request int) error {
		var req prompb.WriteRequest
		for i := range perRequest {
			id := fmt.Sprintf("%064d", request*perRequest+i)
			req.Timeseries = append(req.Timeseries, prompb.TimeSeries{
				Labels:  []prompb.Label{{Name: "__name__", Value: "runaway"}, {Name: "id", Value: id}},
				Samples: []prompb.Sample{{Timestamp: at.UnixMilli(), Value: 1}},
			})
		}
		return o.postRemoteWrite(&req, "application/x-protobuf", "0.1.0")
	}
	// These are more series than the limit could hold.
	const requests, healthyEvery = 300, 10
	taken := 0
	for request := range requests {
		if err := runaway(request); err != nil {
			require.ErrorContains(t, err, "memory_limit")
		} else {
			taken++
		}
		if request%healthyEvery == 0 {
			must(t, o.push("rw2", fmt.Sprint("healthy", request), recentPoint(1)))
		}
	}
	require.Greater(t, taken, 10)
	require.Less(t, taken, requests)
	require.Less(t, o.ownMetric("onset_memory_used_bytes"), float64(limit))
	at = at.Add(time.Second)
	must(t, runaway(0))

	o.kill()
	o.start()
	o.check(`sum(increase(events_total[5m]))`, requests/healthyEvery)
	o.check(fmt.Sprintf(`count_over_time(runaway{id="%064d"}[5m])`, 0), 2)
	require.Less(t, o.ownMetric("onset_memory_used_bytes"), float64(limit))
}
