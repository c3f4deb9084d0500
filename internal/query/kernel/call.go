package kernel

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/promql/parser/posrange"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/query/column"
)

// margin is how far before its first window an exact function reads, in milliseconds. It nearly
// always holds the previous sample, which is dearer to ask for by itself.
const margin = 3 * 60 * 1000

// Call is one use of a function in a query. The evaluators of its series share it.
type Call struct {
	Function *Function
	// Exact chooses Onset's rules. It may be set only if the function Counts.
	Exact bool
	// IgnoresStarts takes every start to be unknown. It may not be set with Exact.
	IgnoresStarts bool
	// Range is the width of a window.
	Range time.Duration
	// Scalars are the function's other arguments, in their order.
	Scalars []column.Scalar
	// Lookback is the query's lookback delta.
	Lookback time.Duration
	// Grid holds the ends of the windows. Its interval is 0 if @ fixes them.
	Grid column.Grid
	// Clock holds the times of the same steps in the query, without offset or @.
	Clock column.Grid
	// Mint and Maxt are the bounds that the series were selected with.
	Mint, Maxt int64
	// MaxSamples limits the size of a window.
	MaxSamples int
	// MetricName, if set, is that of all series. It saves reading their labels, which have left the cache by then.
	MetricName string
	// Position is that of the range selector in the query's text.
	Position posrange.PositionRange
	// Args are all arguments as Prometheus's function wants them, with a range selector in place of a subquery.
	Args parser.Expressions
	// SkipBuckets is set when the query uses only the count and the sum of histograms.
	SkipBuckets bool
	// LendsHistograms spares allocating those among the answers. They are then valid only until the evaluator's next
	// series, and may have empty buckets between others where Prometheus's have none.
	LendsHistograms bool
	// TypeLabels is set when a counter is known by its __type__ label, and not by its name.
	TypeLabels bool
	// Earlier returns the last sample with a value before Mint, of a series that is not Columnar.
	Earlier func(labels.Labels) (metric.Sample, bool, error)

	// Foreign is held while a series that is not Columnar is read, as its querier may not be shared. All calls
	// on one querier must have the same.
	Foreign *sync.Mutex

	// metHistograms is set once a series had some, after which all are read as if they had.
	metHistograms atomic.Bool
}

// ReadsFrom is the time of the oldest sample that is read for a window that ends at t.
func (c *Call) ReadsFrom(t int64) int64 {
	if c.Exact {
		return minus(t, c.width()-1+margin)
	}
	return minus(t, c.width()-1)
}

// Horizon is the time of the oldest sample that can change a count. An increment since any older
// one cannot be placed in a window.
func (c *Call) Horizon() int64 { return minus(c.Mint, c.longestCover()) }

func (c *Call) width() int64 { return c.Range.Milliseconds() }

func (c *Call) longestCover() int64 { return c.width() + c.Lookback.Milliseconds() }

// minus is t-d, but stops at the beginning of time.
func minus(t, d int64) int64 {
	if d > 0 && t < math.MinInt64+d {
		return math.MinInt64
	}
	return t - d
}

// Point is the answer for one step whose window holds samples.
type Point struct {
	Step int
	// Found is false when the function has no answer.
	Found bool
	Value float64
	// Histogram is set when the answer is one. It belongs to the receiver, unless the call LendsHistograms.
	Histogram *histogram.FloatHistogram

	// The window holds the samples from index from up to, but not including, to.
	from, to int
}

func (p *Point) set(value float64) { p.Value, p.Found = value, true }

func (p *Point) divide(by float64) {
	if p.Histogram != nil {
		p.Histogram.Div(by)
		return
	}
	p.Value /= by
}

func seconds(milliseconds int64) float64 { return float64(milliseconds) / 1000 }
