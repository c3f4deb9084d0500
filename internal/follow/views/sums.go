package views

import (
	"github.com/prometheus/common/model"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// flow turns the net amounts of intervals into a series that does not fall when one is taken back.
type flow struct {
	// Owed is what has arrived and is not yet written. It is negative after a withdrawal.
	Owed  float64
	Total float64
}

// pay writes an amount, and returns the series' value.
func (f *flow) pay(amount float64, c *closing) float64 {
	if f.Owed -= amount; c.view.def.IsDelta() {
		return amount
	}
	f.Total += amount
	return f.Total
}

// payable is what can be written of the amount owed. Only an input that really fell lets it be negative.
func (f *flow) payable(signed bool) float64 {
	if signed {
		return f.Owed
	}
	return max(f.Owed, 0)
}

// sums merges counters and deltas.
type sums struct {
	Open slots[float64]
	Flow flow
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
	s.Open.drain(c.through, func(amount float64) { s.Flow.Owed += amount })
	amount, typ, kind := s.Flow.payable(s.Signed), model.MetricTypeCounter, c.counting()
	if c.group.Kind == levelKind {
		if typ = model.MetricTypeGauge; kind == metric.Cumulative {
			kind = metric.Plain
		}
	} else if amount < 0 {
		// A reader takes any fall for a restart, so only a new life says this truly.
		c.group.Start, s.Flow.Total = c.start, 0
	}
	return typ, []value{{kind: kind, value: s.Flow.pay(amount, c)}}
}

func (s *sums) endLife(*closing) { s.Flow = flow{} }
