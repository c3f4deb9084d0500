package operator

import (
	"math"
	"slices"

	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/query/column"
)

func newQuantileAggregate(n *node, g grouping, expr *parser.AggregateExpr) operator {
	var quantile column.Scalar
	o := newAggregate(n, g, func() *quantiles { return &quantiles{node: n, expr: expr, quantile: quantile} })
	o.prepare = func() {
		quantile = n.inputs[1].scalar()
		// These are NaN if any is.
		least, most := slices.Min(quantile), slices.Max(quantile)
		if math.IsNaN(most) || most > 1 {
			n.annotate(annotations.NewInvalidQuantileWarning(most, expr.Param.PositionRange()))
		}
		if least < 0 {
			n.annotate(annotations.NewInvalidQuantileWarning(least, expr.Param.PositionRange()))
		}
	}
	return o
}

// quantiles is the aggregation quantile, which needs all values of a group.
type quantiles struct {
	node     *node
	expr     *parser.AggregateExpr
	quantile column.Scalar

	// values has the columns one after the other, and stretches the steps that each covers.
	values    []float64
	stretches []stretch
	// ofStep is room for the values of one step.
	ofStep []float64
}

type stretch struct{ first, end, offset int }

func (a *quantiles) add(_ int, c *column.Column) {
	a.node.ignoreHistograms(c, a.expr)
	if trimmed := c.Trimmed(); len(trimmed.Values) > 0 {
		a.stretches = append(a.stretches, stretch{first: trimmed.First, end: trimmed.End(), offset: len(a.values)})
		a.values = append(a.values, trimmed.Values...)
	}
}

func (a *quantiles) join(later *quantiles) {
	for _, s := range later.stretches {
		s.offset += len(a.values)
		a.stretches = append(a.stretches, s)
	}
	a.values = append(a.values, later.values...)
	a.node.e.pass(len(a.values))
}

func (a *quantiles) reset()       { a.values, a.stretches = a.values[:0], a.stretches[:0] }
func (a *quantiles) bytes() int64 { return int64(8*cap(a.values) + 32*cap(a.stretches)) }

func (a *quantiles) result(dst *column.Column) {
	first, end := math.MaxInt, 0
	for _, s := range a.stretches {
		first, end = min(first, s.first), max(end, s.end)
	}
	dst.Fill(first, end, column.None)
	for step := first; step < end; step++ {
		check(a.node.e.ctx.Err())
		numbers, nans := a.ofStep[:0], 0
		for _, s := range a.stretches {
			if step < s.first || step >= s.end {
				continue
			}
			if v := a.values[s.offset+step-s.first]; !math.IsNaN(v) {
				numbers = append(numbers, v)
			} else if column.Has(v) {
				nans++
			}
		}
		if len(numbers)+nans > 0 {
			dst.Values[step-first] = quantileOf(a.quantile.At(step), numbers, nans)
		}
		a.ofStep = numbers
	}
}

// quantileOf interpolates between the two nearest ranks, of which NaNs have the lowest. It reorders the numbers.
func quantileOf(quantile float64, numbers []float64, nans int) float64 {
	switch {
	case math.IsNaN(quantile):
		return quantile
	case quantile < 0:
		return math.Inf(-1)
	case quantile > 1:
		return math.Inf(1)
	}
	whole, fraction := math.Modf(quantile * float64(len(numbers)+nans-1))
	below := int(whole) - nans
	if below < 0 {
		return math.NaN()
	}
	partitionAt(numbers, below)
	if fraction == 0 {
		return numbers[below]
	}
	return numbers[below]*(1-fraction) + slices.Min(numbers[below+1:])*fraction
}

// partitionAt puts at an index the number that sorting would, with none that is smaller after it.
func partitionAt(numbers []float64, index int) {
	// Unlucky pivots, and short slices, are left to the library's sort.
	const mostRounds, fewNumbers = 48, 12
	for round := 0; round < mostRounds && len(numbers) > fewNumbers; round++ {
		a, b, c := numbers[0], numbers[len(numbers)/2], numbers[len(numbers)-1]
		pivot := max(min(a, b), min(max(a, b), c))
		smaller := moveToFront(numbers, pivot)
		if index < smaller {
			numbers = numbers[:smaller]
			continue
		}
		equal := len(numbers) - smaller
		if !math.IsInf(pivot, 1) {
			equal = moveToFront(numbers[smaller:], math.Nextafter(pivot, math.Inf(1)))
		}
		if index < smaller+equal {
			return
		}
		numbers, index = numbers[smaller+equal:], index-smaller-equal
	}
	slices.Sort(numbers)
}

// moveToFront moves the numbers below a bound to the front, and counts them.
func moveToFront(numbers []float64, bound float64) (count int) {
	for i, v := range numbers {
		// To swap every number is quicker than to guess which need it.
		numbers[i], numbers[count] = numbers[count], v
		if v < bound {
			count++
		}
	}
	return count
}
