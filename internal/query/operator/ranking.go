package operator

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/query/column"
)

// ranking is topk, bottomk and limitk, which keep some series of each group at each step.
type ranking struct {
	node     *node
	expr     *parser.AggregateExpr
	grouping grouping

	k column.Scalar
	// passed are the series of groups that have no more than k. They come first, and are not computed in advance.
	passed  []int32
	winners precomputed
}

func (o *ranking) isUniqueIn(g grouping) bool {
	k, ok := o.expr.Param.(*parser.NumberLiteral)
	return ok && k.Val < 2 && g.refines(o.grouping)
}

func (o *ranking) list(d demand) (listed []series) {
	n, input := o.node, o.node.inputs[0]
	o.k = n.inputs[1].scalar()
	least, most := slices.Min(o.k), slices.Max(o.k)
	if most < 1 {
		input.drain()
		return nil
	}
	inputs := input.open(d.withMatchersOn(o.grouping.has))
	checkRanks(least, most)

	var contested [][]int32
	for _, members := range groupsOf(n.e.keys(inputs, o.grouping.bytes)).members {
		// An instant query gives each group's series in order of rank.
		if float64(len(members)) > least || n.scope.isInstant {
			contested = append(contested, members)
			continue
		}
		for _, member := range members {
			o.passed, listed = append(o.passed, member), append(listed, inputs[member])
		}
	}
	if o.expr.Op == parser.LIMITK {
		results := make([]precomputed, len(contested))
		n.e.eachSeries(len(contested), func(w *worker, group int) { results[group] = o.takeFirst(w, contested[group]) })
		o.winners.addAll(results)
	} else {
		o.rank(contested, int(min(most, float64(len(inputs)))))
	}
	if len(o.passed) == 0 {
		n.closeInputs()
	}
	return append(listed, o.winners.series...)
}

// rank finds the winners of some groups, of which there are at most k a step.
func (o *ranking) rank(groups [][]int32, k int) {
	// A podium is quick only while most values lose at once.
	const smallPodium, entrantsPerPlace = 32, 8
	var folded [][]int32
	for _, members := range groups {
		if k > smallPodium && len(members) < entrantsPerPlace*k && !o.node.scope.isInstant {
			o.dropLosers(members)
		} else {
			folded = append(folded, members)
		}
	}
	results := make([]precomputed, len(folded))
	f := folder[*podiums]{input: o.node.inputs[0], leastPart: entrantsPerPlace * k, newAccumulator: func() *podiums { return &podiums{ranking: o} }}
	f.foldAll(folded, func(_ *worker, group int, whole *podiums) { results[group] = whole.result() })
	o.winners.addAll(results)
}

// floatsOf takes the histograms out of an input's column.
func (o *ranking) floatsOf(c *column.Column) {
	for i, h := range c.Histograms {
		// Prometheus says nothing of histograms at a step at which it keeps no series.
		if h != nil && o.k.At(c.First+i) < 1 {
			c.Set(c.First+i, column.None, nil)
		}
	}
	o.node.ignoreHistograms(c, o.expr)
}

// sign turns a value into a score, of which the highest wins, and back.
func (o *ranking) sign() float64 {
	if o.expr.Op == parser.BOTTOMK {
		return -1
	}
	return 1
}

func checkRanks(least, most float64) {
	// These are the floats nearest to the ends of int64 that Prometheus takes.
	const lowest, highest = -0x1p63, 0x1p63 - 1024
	switch {
	case math.IsNaN(most):
		fail(errors.New("Parameter value is NaN")) //nolint:staticcheck // Prometheus's words.
	case least <= lowest:
		fail(fmt.Errorf("Scalar value %v underflows int64", least)) //nolint:staticcheck // Prometheus's words.
	case most >= highest:
		fail(fmt.Errorf("Scalar value %v overflows int64", most)) //nolint:staticcheck // Prometheus's words.
	}
}

func (o *ranking) compute(w *worker, i int, dst *column.Column) {
	if i >= len(o.passed) {
		o.winners.compute(w, i-len(o.passed), dst)
		return
	}
	o.node.inputs[0].read(w, int(o.passed[i]), dst)
	if o.expr.Op != parser.LIMITK {
		o.node.ignoreHistograms(dst, o.expr)
	}
}

// takeFirst is limitk.
func (o *ranking) takeFirst(w *worker, members []int32) (result precomputed) {
	input := o.node.inputs[0]
	var taken cells[int]
	b := w.borrow()
	for _, member := range members {
		input.read(w, int(member), &b.Column)
		counts := taken.over(b.First, len(b.Values))
		for i, v := range b.Values {
			if column.Has(v) && counts[i] < int(o.k.At(b.First+i)) {
				counts[i]++
			} else {
				b.Set(b.First+i, column.None, nil)
			}
		}
		result.add(input.series[member], o.node.keep(&b.Column))
	}
	w.giveBack(b)
	return result
}
