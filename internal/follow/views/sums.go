package views

import (
	"github.com/prometheus/common/model"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/runningsum"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// commit adds an amount to a running sum, and returns the value that its series shows for the interval.
func (c *closing) commit(sum *runningsum.Float, amount float64) float64 {
	sum.Commit(amount)
	if c.view.def.IsDelta() {
		return amount
	}
	return sum.Total
}

// sums merges counters and deltas.
type sums struct {
	Open slots[float64]
	Sum  runningsum.Float
	// Signed is set once an input had a negative increment.
	Signed bool
}

func (s *sums) take(a arrival) {
	a.increments(func(end int64, inc starts.Increment, sign float64) {
		*s.Open.at(end) += sign * inc.Value
		s.Signed = s.Signed || inc.Value < 0
	})
}

func (s *sums) cut(c *closing) (model.MetricType, []value) {
	s.Open.drain(c.through, func(amount float64) { s.Sum.Pending += amount })
	amount, typ, kind := s.Sum.Available(s.Signed), model.MetricTypeCounter, c.counting()
	if c.group.Kind == levelKind {
		typ = model.MetricTypeGauge
		if kind == metric.Cumulative {
			kind = metric.Plain
		}
	} else if amount < 0 {
		// A reader takes any fall for a restart, so only a new life says this truly.
		c.group.Start, s.Sum.Total = c.start, 0
	}
	return typ, []value{{kind: kind, value: c.commit(&s.Sum, amount)}}
}

func (s *sums) endLife(*closing) { s.Sum = runningsum.Float{} }
