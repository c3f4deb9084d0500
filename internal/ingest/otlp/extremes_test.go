package otlp

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/store"
)

func (r request) gauge(name string, end time.Duration, value float64) {
	during(r.metric(name).SetEmptyGauge().DataPoints().AppendEmpty(), 0, end).SetDoubleValue(value)
}

// payload is a request with a histogram whose minimum is 0.5 and whose maximum is 5.
func payload(service string, end time.Duration) (request, pmetric.HistogramDataPoint) {
	r := newRequest(service)
	return r, r.histogram("payload", cumulative, 0, end, [3]uint64{1, 1, 1})
}

func TestAddedExtremeGivesWayWithinARequest(t *testing.T) {
	for _, name := range []string{"payload.max", "payload_max", "payload-max."} {
		s := newServer(t, store.Limits{})
		r, _ := payload("shop", second)
		r.gauge(name, second, 70)
		other, _ := payload("other", second)
		s.send(r.Metrics, other.Metrics)
		s.check(`payload_max{job="shop"}`, 70)
		s.check(`payload_min{job="shop"}`, 0.5)
		s.check(`payload_max{job="other"}`, 5)
	}
}

func TestAddedExtremeGivesWayToAMetricThatComesLaterAndApart(t *testing.T) {
	s := newServer(t, store.Limits{})
	before, _ := payload("shop", second)
	s.send(before.Metrics)
	s.check("payload_min", 0.5)

	own := newRequest("shop")
	own.gauge("payload.min", 2*second, 70)
	ended, point := payload("shop", 3*second)
	point.SetFlags(pmetric.DefaultDataPointFlags.WithNoRecordedValue(true))
	s.send(own.Metrics, ended.Metrics)
	s.check("payload_min", 70)

	after, _ := payload("shop", 4*second)
	s.send(after.Metrics)
	s.check("payload_min", 70)
	s.check("payload_max", 5)
}

func TestMetricWhoseUnitEndsItsNameDisplacesNothing(t *testing.T) {
	s := newServer(t, store.Limits{})
	r, _ := payload("shop", second)
	r.gauge("payload.max", second, 70)
	r.ResourceMetrics().At(0).ScopeMetrics().At(0).Metrics().At(1).SetUnit("By")
	s.send(r.Metrics)
	s.check("payload_max", 5)
	s.check("payload_max_bytes", 70)
}

func TestTakenNamesExpire(t *testing.T) {
	var taken takenNames
	name := push.KeyOf([]byte("a"))
	taken.take(name, epoch)
	taken.take(name, epoch.Add(time.Minute))
	require.EqualValues(t, 1, taken.version.Load())
	require.True(t, taken.has(name, epoch.Add(takenNameLife)))
	require.False(t, taken.has(name, epoch.Add(2*takenNameLife)))
}
