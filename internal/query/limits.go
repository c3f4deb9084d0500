package query

import (
	"cmp"
	"math"
	"time"

	"github.com/prometheus/prometheus/promql"
)

// costLimits are the limits of Prometheus's query-cost feature. Zero means none.
type costLimits struct {
	series, samplesRead uint64
	// duration takes the place of the timeout.
	duration time.Duration
}

// loweredBy returns the limits with those that a query asks for in their place.
func (l costLimits) loweredBy(options promql.QueryOpts) costLimits {
	asked, ok := options.(promql.QueryCostOpts)
	if !ok {
		return l
	}
	return costLimits{
		series:      cmp.Or(asked.MaxSeries(), l.series),
		samplesRead: cmp.Or(asked.MaxSamplesRead(), l.samplesRead),
		duration:    cmp.Or(max(asked.MaxQueryDuration(), 0), l.duration),
	}
}

func signed(limit uint64) int64 { return int64(min(limit, math.MaxInt64)) }

// deadline is when a query that begins now must end. With the query-cost feature, its time already runs while
// it is parsed and its cost is estimated.
func (q *Query) deadline() time.Time {
	options := &q.engine.options
	if !options.EnableQueryCost {
		return time.Now().Add(options.Timeout)
	}
	return q.created.Add(cmp.Or(q.limits.duration, options.Timeout))
}

func (q *Query) isPastItsDuration() bool {
	return q.limits.duration > 0 && time.Since(q.created) >= q.limits.duration
}
