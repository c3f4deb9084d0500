//go:build thanos

package e2e

import (
	"math/rand/v2"
	"strconv"
	"time"

	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"
	"go.opentelemetry.io/collector/pdata/pmetric/pmetricotlp"
)

const (
	fleetSize     = 7
	fleetLifetime = 30 * time.Minute
	fleetInterval = 15 * time.Second
)

// fleet is what some processes reported, over half an hour in which each restarted twice.
type fleet struct {
	began   time.Time
	reports [fleetSize]pmetricotlp.ExportRequest
	// The true numbers of events.
	requests, failures, jobs, payloads, mirrored float64
}

// shardOf gives the shards unequal shares, so that an average of their averages is wrong.
func shardOf(process int) int { return min(process%3, 1) }

func newFleet() *fleet {
	f := &fleet{began: time.Now().Truncate(time.Hour).Add(-time.Hour)}
	for i := range f.reports {
		f.reports[i] = pmetricotlp.NewExportRequest()
		resource := f.reports[i].Metrics().ResourceMetrics().AppendEmpty()
		resource.Resource().Attributes().PutStr("service.name", []string{"shop", "search"}[i%2])
		resource.Resource().Attributes().PutStr("service.instance.id", strconv.Itoa(i))
		f.run(i, &reporter{metrics: resource.ScopeMetrics().AppendEmpty().Metrics()})
	}
	return f
}

func (f *fleet) run(process int, r *reporter) {
	random := rand.New(rand.NewPCG(uint64(process), 9))
	var cart, pay, failed float64
	var latencies, payloads [4]uint64
	born := f.began
	for tick := range int(fleetLifetime/fleetInterval) - 1 {
		r.now = f.began.Add(time.Duration(tick+1)*fleetInterval + time.Duration(process)*1300*time.Millisecond)
		burst := 0.0
		if tick == 20+process || tick == 75+2*process {
			if tick < 75 {
				burst = 2 * cart // only the start shows this restart
			}
			born, cart, pay, failed, latencies, payloads = r.now.Add(-4*time.Second), 0, 0, 0, [4]uint64{}, [4]uint64{}
		}
		carts, pays := burst+float64(random.IntN(20)), float64(random.IntN(3))
		cart, pay, f.requests = cart+carts, pay+pays, f.requests+carts+pays
		if random.IntN(25) == 0 {
			failed++
			f.failures++
		}
		for range 1 + random.IntN(5) {
			latencies[random.IntN(4)]++
			payloads[random.IntN(4)]++
			f.payloads++
		}

		r.sum("requests", cumulativeSum, born, cart).PutStr("route", "/cart")
		r.sum("requests", cumulativeSum, born, pay).PutStr("route", "/pay")
		if failed > 0 {
			r.sum("failures", cumulativeSum, born, failed).PutStr("route", "/pay")
		}
		f.mirror(tick, r)
		r.classic("latency", born, latencies)
		r.native("payload", cumulativeSum, born, int32(process%2), payloads)
		r.gauge("queue_depth", float64(random.IntN(1000))+float64(process)/8)
		if process == 0 {
			r.gauge("queue_limit", 500)
		}
		if previous := r.now.Add(-fleetInterval); random.IntN(4) > 0 {
			jobs := float64(1 + random.IntN(9))
			f.jobs += jobs
			r.sum("jobs", deltaSum, previous, jobs)
			r.native("wait", deltaSum, previous, 1, [4]uint64{random.Uint64N(3), 1, 0, random.Uint64N(3)})
		}
	}
}

// mirror reports an old counter whose start is renewed once, and which later dips and reads 0.
func (f *fleet) mirror(tick int, r *reporter) {
	start, value := f.began.Add(-24*time.Hour), float64(73_000_000+10*tick)
	if tick >= 40 {
		start = f.began.Add(41 * fleetInterval)
	}
	switch tick {
	case 60:
		value -= 500
	case 90:
		value = 0
	}
	if tick > 0 {
		f.mirrored += 10
	}
	r.sum("mirrored", cumulativeSum, start, value)
}

// truths are queries that must come to the true numbers of events.
func (f *fleet) truths() map[string]float64 {
	return map[string]float64{
		`sum(increase(requests_total[3h]))`:           f.requests,
		`sum(increase(failures_total[3h]))`:           f.failures,
		`sum(increase(mirrored_total[3h]))`:           f.mirrored,
		`sum(increase(jobs_total[3h]))`:               f.jobs,
		`sum(increase(latency_count[3h]))`:            f.payloads,
		`histogram_count(sum(increase(payload[3h])))`: f.payloads,
	}
}

// withShardLabel returns a process's report as the node that holds all data gets it.
func (f *fleet) withShardLabel(process int) pmetricotlp.ExportRequest {
	report := pmetricotlp.NewExportRequest()
	f.reports[process].Metrics().CopyTo(report.Metrics())
	report.Metrics().ResourceMetrics().At(0).Resource().Attributes().PutStr("shard", strconv.Itoa(shardOf(process)))
	return report
}

// reporter appends one point a call.
type reporter struct {
	metrics pmetric.MetricSlice
	now     time.Time
}

func (r *reporter) metric(name string) pmetric.Metric {
	m := r.metrics.AppendEmpty()
	m.SetName(name)
	return m
}

func (r *reporter) stamp(p interface {
	SetStartTimestamp(pcommon.Timestamp)
	SetTimestamp(pcommon.Timestamp)
}, start time.Time) {
	p.SetStartTimestamp(pcommon.NewTimestampFromTime(start))
	p.SetTimestamp(pcommon.NewTimestampFromTime(r.now))
}

func (r *reporter) gauge(name string, value float64) {
	p := r.metric(name).SetEmptyGauge().DataPoints().AppendEmpty()
	p.SetTimestamp(pcommon.NewTimestampFromTime(r.now))
	p.SetDoubleValue(value)
}

func (r *reporter) sum(name string, temporality pmetric.AggregationTemporality, start time.Time, value float64) pcommon.Map {
	sum := r.metric(name).SetEmptySum()
	sum.SetIsMonotonic(true)
	sum.SetAggregationTemporality(temporality)
	p := sum.DataPoints().AppendEmpty()
	r.stamp(p, start)
	p.SetDoubleValue(value)
	return p.Attributes()
}

// observed returns the count and sum of observations that lie at 1.5 times a power of two.
func observed(buckets [4]uint64) (count uint64, sum float64) {
	for i, n := range buckets {
		count, sum = count+n, sum+1.5*float64(n<<i)
	}
	return count, sum
}

func (r *reporter) classic(name string, start time.Time, buckets [4]uint64) {
	h := r.metric(name).SetEmptyHistogram()
	h.SetAggregationTemporality(cumulativeSum)
	p := h.DataPoints().AppendEmpty()
	r.stamp(p, start)
	count, sum := observed(buckets)
	p.SetCount(count)
	p.SetSum(sum)
	p.ExplicitBounds().Append(2, 4, 8)
	p.BucketCounts().Append(buckets[:]...)
}

func (r *reporter) native(name string, temporality pmetric.AggregationTemporality, start time.Time, scale int32, buckets [4]uint64) {
	h := r.metric(name).SetEmptyExponentialHistogram()
	h.SetAggregationTemporality(temporality)
	p := h.DataPoints().AppendEmpty()
	r.stamp(p, start)
	count, sum := observed(buckets)
	p.SetCount(count)
	p.SetSum(sum)
	p.SetScale(scale)
	p.Positive().BucketCounts().Append(buckets[:]...)
}
