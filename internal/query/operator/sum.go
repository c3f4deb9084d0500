package operator

import (
	"math"

	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/query/column"
	"github.com/onset-metrics/onset/internal/query/kernel"
)

// sums is sum and avg.
type sums struct {
	node *node
	expr *parser.AggregateExpr

	floats cells[floatSum]
	// huge holds, scaled down, the terms of a mean whose sum could overflow.
	huge       cells[metric.FloatSum]
	histograms histogramSums
}

type floatSum struct {
	sum   metric.FloatSum
	count float64
}

const hugeScale = 0x1p-64

func (a *sums) add(input int, c *column.Column) {
	if len(c.Histograms) > 0 {
		a.histograms.add(a, input, c)
		c.DropHistograms()
	}
	cells := a.floats.over(c.First, len(c.Values))
	for i, v := range c.Values {
		// One comparison lets nearly all values through, and stops None.
		if !(math.Abs(v) < kernel.HugeSize) {
			if !column.Has(v) {
				continue
			}
			v = a.setAside(c.First+i, v)
		}
		cell := &cells[i]
		cell.sum = cell.sum.Plus(v)
		cell.count++
	}
}

// setAside returns what is left to add of a value that may be huge.
func (a *sums) setAside(step int, v float64) float64 {
	if a.expr.Op != parser.AVG || !kernel.IsHuge(v) {
		return v
	}
	cell := &a.huge.over(step, 1)[0]
	*cell = cell.Plus(v * hugeScale)
	return 0
}

func (a *sums) join(later *sums) {
	cells := a.floats.over(later.floats.first, len(later.floats.all))
	for i, other := range later.floats.all {
		cells[i] = floatSum{sum: cells[i].sum.Join(other.sum), count: cells[i].count + other.count}
	}
	huge := a.huge.over(later.huge.first, len(later.huge.all))
	for i, other := range later.huge.all {
		huge[i] = huge[i].Join(other)
	}
	a.histograms.join(a, &later.histograms)
}

func (a *sums) reset() {
	a.floats.reset()
	a.huge.reset()
	a.histograms.reset()
}

func (a *sums) bytes() int64 {
	return int64(24*cap(a.floats.all)+16*cap(a.huge.all)) + a.histograms.bytes()
}

func (a *sums) result(dst *column.Column) {
	dst.Resize(a.floats.first, a.floats.end())
	isMean := a.expr.Op == parser.AVG
	for i, cell := range a.floats.all {
		switch {
		case cell.count == 0:
			dst.Values[i] = column.None
		case isMean:
			dst.Values[i] = cell.sum.Mean(cell.count)
		default:
			dst.Values[i] = cell.sum.Total()
		}
	}
	for i, huge := range a.huge.all {
		if at := a.huge.first + i - dst.First; huge.Total() != 0 {
			dst.Values[at] += huge.Mean(a.floats.all[at].count) / hugeScale
		}
	}
	for step := a.histograms.first; step < a.histograms.end(); step++ {
		switch {
		case !a.histograms.has(step):
		case column.Has(dst.At(step)):
			a.node.annotate(annotations.NewMixedFloatsHistogramsAggWarning(a.expr.Expr.PositionRange()))
			dst.Set(step, column.None, nil)
		default:
			dst.Set(step, column.None, a.histograms.result(a, step))
		}
	}
}
