package temporality

import (
	"math"
	"time"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/histograms"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// longestBirth is how much time the first sample of a series may cover. More is history from before
// anyone watched, which a receiver of deltas would show as a spike.
const longestBirth = int64(time.Hour / time.Millisecond)

// roundoff is the share of the amounts in a correction below which their sum is taken for zero.
const roundoff = 1e-12

// ToDelta turns cumulative series into deltas. It has no state to save.
type ToDelta struct {
	// Converts picks the series that are counters or histograms.
	Converts func(metric.LoggedSeries) bool

	out         []metric.Entry
	corrections []correction
	bySeries    map[metric.LoggedSeries]int
}

// correction is what the late samples of one record change in the total of a series.
type correction struct {
	entry metric.Entry
	// turnover is the sum of the sizes of the amounts.
	turnover float64
}

// Convert returns entries that are valid until the next call. A baseline gives none, and neither
// does a series' first sample if it covers more than an hour. Stale markers pass through.
//
// Late samples give one delta for each series whose total they change, with Arrival Between, after
// all others. So a classic histogram's correction lacks the parts that are 0. A correction is
// negative where samples turned out to be overlap. Histograms come out with float counts.
func (c *ToDelta) Convert(entries []metric.Entry) []metric.Entry {
	c.out, c.corrections, c.bySeries = metric.Emptied(c.out), metric.Emptied(c.corrections), nil
	for i := range entries {
		switch e := &entries[i]; {
		case !e.Sample.HasValue() || !c.Converts(e.Series):
			c.out = append(c.out, *e)
		case e.Sample.Flags.Has(metric.Delta) && e.Arrival != metric.Amended:
			c.out = append(c.out, *e)
		case e.Arrival == metric.Newest:
			if inc := starts.IncrementOf(e.Previous, &e.Sample); inc.Step != starts.Nothing && !isHistory(inc, e.Previous == nil) {
				c.out = append(c.out, deltaOf(e, inc))
			}
		default:
			c.correct(e)
		}
	}
	for i := range c.corrections {
		if fix := &c.corrections[i]; fix.matters() {
			c.out = append(c.out, fix.entry)
		}
	}
	return c.out
}

func isHistory(inc starts.Increment, first bool) bool {
	return first && inc.Step == starts.Birth && inc.Time-inc.Since > longestBirth
}

func deltaOf(e *metric.Entry, inc starts.Increment) metric.Entry {
	return metric.Entry{Series: e.Series, Sample: metric.Sample{
		Start: inc.Since, Time: inc.Time, Value: inc.Value, Histogram: metric.Histogram{Float: inc.Histogram},
		Flags: metric.Delta | e.Sample.Flags&metric.SumPart | e.Sample.Flags.Source().Flags(),
	}}
}

func (c *ToDelta) correct(e *metric.Entry) {
	starts.Changes(e, func(inc starts.Increment, withdrawn bool) {
		middle := &e.Sample
		if withdrawn {
			middle = e.Replaced
		}
		first := e.Previous == nil && (middle == nil || middle.Flags.Has(metric.Void) || middle.Time == inc.Time)
		if !isHistory(inc, first) {
			c.correctionOf(e).add(inc, withdrawn)
		}
	})
}

// correctionOf gives a correction the time of its first late sample, which the parts of a point share.
func (c *ToDelta) correctionOf(e *metric.Entry) *correction {
	i, ok := c.bySeries[e.Series]
	if !ok {
		if c.bySeries == nil {
			c.bySeries = map[metric.LoggedSeries]int{}
		}
		i, c.bySeries[e.Series] = len(c.corrections), len(c.corrections)
		entry := deltaOf(e, starts.Increment{Since: e.Sample.Time - 1, Time: e.Sample.Time})
		entry.Arrival = metric.Between
		c.corrections = append(c.corrections, correction{entry: entry})
	}
	return &c.corrections[i]
}

func (c *correction) add(inc starts.Increment, withdrawn bool) {
	sign, sum := 1.0, &c.entry.Sample
	if withdrawn {
		sign = -1
	}
	if inc.Histogram == nil {
		sum.Value, c.turnover = sum.Value+sign*inc.Value, c.turnover+math.Abs(inc.Value)
		return
	}
	c.turnover += inc.Histogram.Count
	amount := inc.Histogram.Mul(sign)
	amount.CounterResetHint = histogram.UnknownCounterReset
	if sum.Histogram.Float == nil {
		sum.Histogram.Float = amount
	} else if _, err := histograms.Add(sum.Histogram.Float, amount); err != nil {
		// Buckets of two kinds cannot be added, but the observations still count.
		sum.Histogram.Float = countAndSum(sum.Histogram.Count()+amount.Count, sum.Histogram.Sum()+amount.Sum)
	}
}

// countAndSum is a histogram with one bucket for everything.
func countAndSum(count, sum float64) *histogram.FloatHistogram {
	return &histogram.FloatHistogram{
		Schema: histogram.CustomBucketsSchema, Count: count, Sum: sum,
		PositiveSpans: []histogram.Span{{Length: 1}}, PositiveBuckets: []float64{count},
	}
}

func (c *correction) matters() bool {
	amount := c.entry.Sample.Value
	if h := c.entry.Sample.Histogram.Float; h != nil {
		amount = h.Compact(0).Count
	}
	return math.Abs(amount) > roundoff*c.turnover
}
