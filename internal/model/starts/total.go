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
func TotalAfterFirst(run *metric.Run) Total {
	var total Total
	var sum metric.FloatSum
	values := run.Values
	// Rises in a row are added by one subtraction, which rounds less than a sum of many.
	risingFrom := 0
	for i := 1; i < len(values); i++ {
		i = SkipRises(run, i, total.LongestCover)
		if i == len(values) {
			break
		}
		cur := PointAt(run, i)
		step, since := Classify(PointAt(run, i-1), cur, values[i] < values[i-1])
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
	return total
}
