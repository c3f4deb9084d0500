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

	columns []column.Column
	// samples and size are those of the columns, which are charged one by one.
	samples int
	size    int64
	// ofStep is room for the values of one step.
	ofStep []float64
}

func (a *quantiles) add(_ int, c *column.Column) {
	a.node.ignoreHistograms(c, a.expr)
	if kept, bytes := a.node.e.clone(c); bytes > 0 {
		a.columns, a.samples, a.size = append(a.columns, kept), a.samples+kept.Samples(), a.size+bytes
	}
}

func (a *quantiles) join(later *quantiles) {
	a.columns, a.samples, a.size = append(a.columns, later.columns...), a.samples+later.samples, a.size+later.size
	later.size = 0
	a.node.e.pass(a.samples)
}

func (a *quantiles) reset() {
	a.node.e.free(a.size)
	clear(a.columns)
	a.columns, a.samples, a.size = a.columns[:0], 0, 0
}

func (a *quantiles) bytes() int64 { return seriesBytes * int64(cap(a.columns)) }

func (a *quantiles) result(dst *column.Column) {
	first, end := stepsOf(a.columns)
	dst.Fill(first, end, column.None)
	for step := first; step < end; step++ {
		check(a.node.e.ctx.Err())
		numbers, nans := a.ofStep[:0], 0
		for i := range a.columns {
			if v := a.columns[i].At(step); !math.IsNaN(v) {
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

// stepsOf returns the steps that some columns cover between them.
func stepsOf(columns []column.Column) (first, end int) {
	first = math.MaxInt
	for i := range columns {
		if c := &columns[i]; len(c.Values) > 0 {
			first, end = min(first, c.First), max(end, c.End())
		}
	}
	return min(first, end), end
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
