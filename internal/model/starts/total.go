package starts

import "github.com/onset-metrics/onset/internal/model/metric"

// Total is what consecutive samples add together.
type Total struct {
	Increment float64
	// Restarts counts the samples that begin a life.
	Restarts int
	// LongestCover is the most time that one cumulative increment covers. If that is Placeable, all are.
	LongestCover int64
}

// TotalAfterFirst adds up the increments of all samples but the first, whose own depends on the one before
// the run. There must be at least one, and all must be floats with a value.
//
// They are regular if they are deltas that each start at the one before, or if values alone tell the count: each
// rises within its life, or falls and begins the next. Prometheus then finds the same total.
func TotalAfterFirst(run *metric.Run) (total Total, isRegular bool) {
	isRegular = true
	var sum metric.FloatSum
	values := run.Values
	// Rises in a row are added by one subtraction, which rounds less than a sum of many.
	risingFrom := 0
	for i := 1; i < len(values); i++ {
		i = SkipRises(run, i, total.LongestCover)
		if i == len(values) {
			break
		}
		prev, cur, fell := PointAt(run, i-1), PointAt(run, i), values[i] < values[i-1]
		step, since := Classify(prev, cur, fell)
		isRegular = isRegular && isRegularStep(prev, cur, fell, step, since)
		if step != Interval {
			total.LongestCover = max(total.LongestCover, cur.Time-since)
		}
		if step == Birth {
			total.Restarts++
		}
		if step != Rise {
			sum = sum.Plus(values[i-1] - values[risingFrom])
			sum = sum.Plus(step.amount(values[i-1], values[i], cur.Doubt))
			risingFrom = i
		}
	}
	total.Increment = sum.Plus(values[len(values)-1] - values[risingFrom]).Total()
	return total, isRegular
}

func isRegularStep(prev, cur Point, fell bool, step Step, since int64) bool {
	if prev.Flags.Has(metric.Delta) != cur.Flags.Has(metric.Delta) {
		return false
	}
	switch step {
	case Interval:
		return cur.HasStart() && since == prev.Time
	case Rise:
		return !fell && cur.Start == prev.Start
	case Birth:
		return fell && (cur.Start == prev.Start || cur.Start == 0 || cur.Start >= prev.Time)
	default:
		return false
	}
}

// RegularTotal is TotalAfterFirst for cumulative samples that are known to be regular, without LongestCover.
func RegularTotal(values []float64) Total {
	var total Total
	var sum metric.FloatSum
	base, previous := values[0], values[0]
	for _, v := range values {
		if v < previous {
			sum, base = sum.Plus(previous-base), 0
			total.Restarts++
		}
		previous = v
	}
	total.Increment = sum.Plus(previous - base).Total()
	return total
}
