package operator

import (
	"slices"
	"sync"

	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/query/column"
)

// planSetOperator plans and, unless and or. Each filters one side by where the match groups of the other have a
// value, and that is what the aggregation group gives.
func (e *evaluation) planSetOperator(expr *parser.BinaryExpr, left, right *node, s *scope) *node {
	g := newGrouping(expr.VectorMatching.MatchingLabels, !expr.VectorMatching.On)
	addFilter := func(name string, filtered, other *node, wanted bool) *node {
		presence := e.addAggregate(recipe{name: "group", details: g.String(), inputs: []*node{other}, expr: other.expr, scope: s}, parser.GROUP, g, nil)
		r := recipe{name: name, details: g.String(), inputs: []*node{filtered, presence}, expr: expr, scope: s}
		return e.add(r, func(n *node) operator {
			return &filter{node: n, input: filtered, presence: presence, grouping: g, wanted: wanted}
		})
	}
	if expr.Op != parser.LOR {
		return addFilter(expr.Op.String(), left, right, expr.Op == parser.LAND)
	}
	r := recipe{name: "or", inputs: []*node{left, addFilter("unless", right, left, false)}, expr: expr, scope: s}
	return e.add(r, func(n *node) operator { return &union{node: n} })
}

// filter keeps the values of its input where the match group has a value, or where it has none.
type filter struct {
	node, input, presence *node
	grouping              grouping
	wanted                bool

	// listed are the input's series that may have a value, and groups the match group of each, or -1.
	listed, groups []int32
	masks          []mask
}

// mask has a bit for each step at which a match group has a value. It is small enough to be kept for the whole query.
// Otherwise each or in a chain might evaluate all before it twice.
type mask struct {
	isNeeded bool

	// mu protects the rest, and is held while it is computed.
	mu         sync.Mutex
	isComputed bool
	first      int
	bits       []uint64
}

func (m *mask) has(step int) bool {
	i := uint(step - m.first)
	return i/64 < uint(len(m.bits)) && m.bits[i/64]>>(i%64)&1 != 0
}

func (o *filter) maskOf(w *worker, group int) *mask {
	m := &o.masks[group]
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.isComputed {
		return m
	}
	b := w.borrow()
	o.presence.read(w, group, &b.Column)
	m.isComputed, m.first, m.bits = true, b.First, make([]uint64, (len(b.Values)+63)/64)
	o.node.e.charge(8 * int64(len(m.bits)))
	for i, v := range b.Values {
		if column.Has(v) {
			m.bits[i/64] |= 1 << (i % 64)
		}
	}
	w.giveBack(b)
	return m
}

func (o *filter) list(d demand) []series {
	var inputs, groups []series
	if o.wanted && o.presence.narrowness > o.input.narrowness {
		groups = o.presence.open(demand{isPartial: true})
		narrowed := partnersOf(groups, o.grouping)
		narrowed.matchers = slices.Concat(d.matchers, narrowed.matchers)
		inputs = o.input.open(narrowed)
	} else {
		d.isPartial = d.isPartial || o.wanted
		inputs = o.input.open(d)
		groups = o.presence.open(partnersOf(inputs, o.grouping))
	}

	e := o.node.e
	matches := groupsOf(e.keys(groups, o.grouping.bytes))
	o.masks = make([]mask, len(groups))
	listed, isListed := make([]series, 0, len(inputs)), make([]bool, len(inputs))
	for i, k := range e.keys(inputs, o.grouping.bytes) {
		group := matches.find(k)
		if group >= 0 {
			o.masks[group].isNeeded = true
		} else if o.wanted {
			continue
		}
		listed, isListed[i] = append(listed, inputs[i]), true
		o.listed, o.groups = append(o.listed, int32(i)), append(o.groups, group)
	}
	o.input.leaveOut(func(i int) bool { return !isListed[i] })
	o.presence.leaveOut(func(i int) bool { return !o.masks[i].isNeeded })
	return listed
}

func (o *filter) compute(w *worker, i int, dst *column.Column) {
	o.input.read(w, int(o.listed[i]), dst)
	if o.groups[i] < 0 {
		return
	}
	m := o.maskOf(w, int(o.groups[i]))
	for step := dst.First; step < dst.End(); step++ {
		if m.has(step) != o.wanted {
			dst.Set(step, column.None, nil)
		}
	}
}

// union lists the series of two inputs that have no value at the same step with the same labels.
type union struct{ node *node }

func (o *union) list(d demand) []series {
	o.node.mayClash, o.node.takeTurns = true, true
	return slices.Concat(o.node.inputs[0].open(d.withoutMatchers()), o.node.inputs[1].open(d.withoutMatchers()))
}

func (o *union) compute(w *worker, i int, dst *column.Column) {
	left, right := o.node.inputs[0], o.node.inputs[1]
	if i < len(left.series) {
		left.read(w, i, dst)
	} else {
		right.read(w, i-len(left.series), dst)
	}
}
