package operator

import (
	"math"

	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/query/column"
)

// counts is count and group.
type counts struct {
	cells[float64]
	isGroup bool
}

func (a *counts) add(_ int, c *column.Column) {
	cells := a.over(c.First, len(c.Values))
	for i, v := range c.Values {
		if column.Has(v) {
			cells[i]++
		}
	}
}

func (a *counts) join(later *counts) {
	cells := a.over(later.first, len(later.all))
	for i, count := range later.all {
		cells[i] += count
	}
}

func (a *counts) bytes() int64 { return 8 * int64(cap(a.all)) }

func (a *counts) result(dst *column.Column) {
	dst.Resize(a.first, a.end())
	for i, count := range a.all {
		switch {
		case count == 0:
			dst.Values[i] = column.None
		case a.isGroup:
			dst.Values[i] = 1
		default:
			dst.Values[i] = count
		}
	}
}

// extremes is min and max. It holds their results so far.
type extremes struct {
	column.Column
	node *node
	expr *parser.AggregateExpr
}

func (a *extremes) add(_ int, c *column.Column) {
	a.node.ignoreHistograms(c, a.expr)
	if len(c.Values) == 0 {
		return
	}
	a.Cover(c.First, c.End())
	best := a.Values[c.First-a.First:][:len(c.Values)]
	// Any number beats NaN, and NaN beats None, which is a NaN too.
	if a.expr.Op == parser.MAX {
		for i, v := range c.Values {
			if v > best[i] || math.IsNaN(best[i]) && column.Has(v) {
				best[i] = v
			}
		}
		return
	}
	for i, v := range c.Values {
		if v < best[i] || math.IsNaN(best[i]) && column.Has(v) {
			best[i] = v
		}
	}
}

func (a *extremes) join(later *extremes)      { a.add(0, &later.Column) }
func (a *extremes) reset()                    { a.Reset() }
func (a *extremes) bytes() int64              { return a.Bytes() }
func (a *extremes) result(dst *column.Column) { dst.CopyFrom(&a.Column) }

// spreads is stddev and stdvar.
type spreads struct {
	cells[spread]
	node *node
	expr *parser.AggregateExpr
}

// spread has the mean of some values, and the sum of their squared distances from it.
type spread struct{ count, mean, squares float64 }

func (a *spreads) add(_ int, c *column.Column) {
	a.node.ignoreHistograms(c, a.expr)
	cells := a.over(c.First, len(c.Values))
	for i, v := range c.Values {
		if column.Has(v) {
			cell := &cells[i]
			distance := v - cell.mean
			cell.count++
			cell.mean += distance / cell.count
			cell.squares += distance * (v - cell.mean)
		}
	}
}

func (a *spreads) join(later *spreads) {
	cells := a.over(later.first, len(later.all))
	for i, other := range later.all {
		cell := &cells[i]
		if cell.count == 0 {
			*cell = other
		} else if other.count > 0 {
			distance, share := other.mean-cell.mean, other.count/(cell.count+other.count)
			cell.squares += other.squares + distance*distance*cell.count*share
			cell.mean += distance * share
			cell.count += other.count
		}
	}
}

func (a *spreads) bytes() int64 { return 24 * int64(cap(a.all)) }

func (a *spreads) result(dst *column.Column) {
	dst.Resize(a.first, a.end())
	for i, cell := range a.all {
		switch {
		case cell.count == 0:
			dst.Values[i] = column.None
		case a.expr.Op == parser.STDDEV:
			dst.Values[i] = math.Sqrt(cell.squares / cell.count)
		default:
			dst.Values[i] = cell.squares / cell.count
		}
	}
}
