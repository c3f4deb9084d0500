package operator

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/query/column"
)

// countValues is count_values. Its labels depend on values, so it is computed when it is opened.
type countValues struct {
	precomputed
	node  *node
	label string
	// grouping leaves out the label.
	grouping grouping
}

func (e *evaluation) addCountValues(r recipe, expr *parser.AggregateExpr, g grouping) *node {
	label := unwrap(expr.Param).(*parser.StringLiteral)
	if !model.UTF8Validation.IsValidLabelName(label.Val) {
		fail(fmt.Errorf("invalid label name %s", label))
	}
	r.details += strconv.Quote(label.Val)
	return e.add(r, func(n *node) operator {
		if !g.isWithout {
			others := slices.DeleteFunc(slices.Clone(g.names), func(name string) bool { return name == label.Val })
			return &countValues{node: n, label: label.Val, grouping: newGrouping(others, false)}
		}
		if !g.has(label.Val) {
			// The label is dropped again, and only the count is left.
			return &countValues{node: n, grouping: g}
		}
		return &countValues{node: n, label: label.Val, grouping: newGrouping(append(slices.Clone(g.names), label.Val), true)}
	})
}

func (o *countValues) list(d demand) []series {
	n := o.node
	inputs := n.inputs[0].open(d.withMatchersOn(o.grouping.has).readingAll())
	groups := groupsOf(n.e.keys(inputs, o.grouping.bytes)).members
	results := make([]precomputed, len(groups))
	f := folder[*tallies]{input: n.inputs[0], newAccumulator: func() *tallies { return &tallies{owner: o, places: map[tallied]int{}} }}
	f.foldAll(groups, func(_ *worker, group int, whole *tallies) {
		builder := labels.NewBuilder(o.grouping.of(inputs[groups[group][0]].labels, new(labels.ScratchBuilder)))
		var c column.Column
		for i, value := range whole.values {
			if o.label != "" {
				builder.Set(o.label, value.String())
			}
			whole.counts[i].result(&c)
			ls := builder.Labels()
			n.e.charge(int64(ls.ByteSize()))
			results[group].add(series{labels: ls}, n.keep(&c))
		}
	})
	o.addAll(results)
	n.closeInputs()
	return o.series
}

// tallied is a value that is counted: the bits of a float, or the text of a histogram.
type tallied struct {
	bits uint64
	text string
}

func (t tallied) String() string {
	if t.text != "" {
		return t.text
	}
	return strconv.FormatFloat(math.Float64frombits(t.bits), 'f', -1, 64)
}

// tallies counts each value of a group at each step.
type tallies struct {
	owner  *countValues
	places map[tallied]int
	values []tallied
	counts []counts
	// size is their memory, and charged the part that has been charged. One column can add much, so they see to that
	// themselves.
	size, charged int64
}

func (a *tallies) add(_ int, c *column.Column) {
	for step := c.First; step < c.End(); step++ {
		v := c.At(step)
		var value tallied
		switch h := c.HistogramAt(step); {
		case !column.Has(v):
			continue
		case a.owner.label == "":
		case h != nil:
			value.text = h.String()
		case math.IsNaN(v):
			value.bits = math.Float64bits(math.NaN())
		default:
			value.bits = math.Float64bits(v)
		}
		a.over(value, step, 1)[0]++
	}
}

// over returns the counts of a value at n steps from first.
func (a *tallies) over(value tallied, first, n int) []float64 {
	const valueBytes = 160
	place, ok := a.places[value]
	if !ok {
		place, a.values, a.counts = len(a.values), append(a.values, value), append(a.counts, counts{})
		a.places[value] = place
		a.size += valueBytes + int64(len(value.text))
	}
	counts := &a.counts[place]
	a.size -= counts.bytes()
	cells := counts.over(first, n)
	a.size += counts.bytes()
	if a.size > a.charged {
		const atOnce = 16 << 10
		a.owner.node.e.charge(a.size + atOnce - a.charged)
		a.charged = a.size + atOnce
	}
	return cells
}

func (a *tallies) join(later *tallies) {
	for i, value := range later.values {
		other := &later.counts[i]
		cells := a.over(value, other.first, len(other.all))
		for j, count := range other.all {
			cells[j] += count
		}
	}
	a.owner.node.e.pass(len(a.values))
}

func (a *tallies) reset() {
	a.owner.node.e.free(a.charged)
	*a = tallies{owner: a.owner, places: map[tallied]int{}}
}

func (a *tallies) bytes() int64 { return 0 }
