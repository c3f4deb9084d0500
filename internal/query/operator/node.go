package operator

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/query/column"
)

// operator is what one kind of expression does.
type operator interface {
	// list opens the inputs, and returns the series of the result. Some of them may turn out to have no value.
	list(d demand) []series
	// compute replaces dst with the column of a listed series. Any worker may call it, any number of times.
	compute(w *worker, i int, dst *column.Column)
}

type series struct {
	labels labels.Labels
	// dropsName marks a series whose name is removed at the end of the query. See Request.DelaysNameRemoval.
	dropsName bool
}

// seriesBytes is about what an operator needs for each series, besides the text of labels.
const seriesBytes = 64

// node is an operator in the tree, with what all operators have in common. Several may share one as their input.
type node struct {
	operator operator
	e        *evaluation
	scope    *scope
	number   int
	name     string
	expr     parser.Expr
	inputs   []*node
	// users is the number of operators that read it, and usersDone the number of those that are done.
	users, usersDone int
	hasClosedInputs  bool
	// narrowness is that of its narrowest selector.
	narrowness int
	// selected is the most series that a selector of the open node has.
	selected int

	isOpen bool
	series []series
	// mayClash is set by an operator whose list may have the same labels twice.
	mayClash bool
	// takeTurns is set if such series never have a value at the same step.
	takeTurns bool
	// merged is nil unless it had.
	merged *merged
	// shared is nil unless there are several users.
	shared *cache
	// keptSamples and keptBytes are those of the results that the operator computed when it was opened.
	keptSamples, keptBytes atomic.Int64

	// mu protects annotations.
	mu          sync.Mutex
	annotations annotations.Annotations
	work        work
}

func (n *node) countUsers() {
	n.users++
	if n.users == 1 {
		for _, input := range n.inputs {
			input.countUsers()
		}
	}
}

// open returns the node's series, of which no two have the same labels. The caller must not change them.
func (n *node) open(d demand) []series {
	if n.isOpen {
		return n.series
	}
	check(n.e.ctx.Err())
	if n.users > 1 {
		// The others may want any series.
		d = demand{isPartial: true}
	}
	outer := n.e.opening
	n.e.opening = n
	n.timed(n.e.worker(0), func() {
		n.isOpen, n.series = true, n.operator.list(d)
		n.e.charge(seriesBytes * int64(len(n.series)))
		if n.mayClash {
			n.mergeClashes(d)
		}
	})
	n.e.opening = outer
	for _, input := range n.inputs {
		n.selected = max(n.selected, input.selected)
	}
	if n.users > 1 {
		n.shared = newCache(n.e, len(n.series), n.computeCounted)
		for i := range n.series {
			n.shared.expect(i, n.users)
		}
	}
	return n.series
}

// read replaces dst with the column of one of the open node's series.
func (n *node) read(w *worker, i int, dst *column.Column) {
	if n.shared != nil {
		n.shared.read(w, i, dst)
		return
	}
	n.computeCounted(w, i, dst)
}

func (n *node) computeMerged(w *worker, i int, dst *column.Column) {
	if n.merged != nil {
		n.merged.compute(w, i, dst)
	} else {
		n.operator.compute(w, i, dst)
	}
	if len(dst.Values) > longColumn {
		check(n.e.ctx.Err())
		w.chargeBuffers()
	}
}

// each reads all of the open node's columns, on all cores. A column is valid until do returns.
func (n *node) each(do func(w *worker, i int, c *column.Column)) {
	n.e.eachSeries(len(n.series), func(w *worker, i int) {
		b := w.borrow()
		n.read(w, i, &b.Column)
		do(w, i, &b.Column)
		w.giveBack(b)
	})
}

// drain evaluates a node whose values are not needed, for its errors and annotations.
func (n *node) drain() {
	n.open(demand{})
	n.each(func(*worker, int, *column.Column) {})
}

// gather returns all columns of the open node. They count as held until its users are done.
func (n *node) gather() []column.Column {
	columns := make([]column.Column, len(n.series))
	n.each(func(_ *worker, i int, c *column.Column) { columns[i] = n.keep(c) })
	return columns
}

// keep returns a copy of a column that lasts until the node is closed.
func (n *node) keep(c *column.Column) column.Column {
	samples := c.Samples()
	n.e.hold(samples)
	n.keptSamples.Add(int64(samples))
	kept, bytes := n.e.clone(c)
	n.keptBytes.Add(bytes)
	return kept
}

// closeInputs says that the node has read all that it needs. Results that no other node needs are let go.
func (n *node) closeInputs() {
	if n.hasClosedInputs {
		return
	}
	n.hasClosedInputs = true
	for _, input := range n.inputs {
		input.usersDone++
		if input.usersDone == input.users {
			n.e.held.Add(-input.keptSamples.Swap(0))
			n.e.free(input.keptBytes.Swap(0))
			input.operator, input.merged, input.shared = nil, nil, nil
			input.closeInputs()
		}
	}
}

func (n *node) annotate(annotation error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.annotations.Add(annotation)
}

func (n *node) annotateAll(all annotations.Annotations) {
	if len(all) == 0 {
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.annotations.Merge(all)
}

// precomputed is the part of an operator that has all its results by the time that it lists them.
type precomputed struct {
	series  []series
	columns []column.Column
}

// add takes a kept column, unless it is empty.
func (p *precomputed) add(s series, c column.Column) {
	if len(c.Values) > 0 {
		p.series, p.columns = append(p.series, s), append(p.columns, c)
	}
}

func (p *precomputed) addAll(parts []precomputed) {
	for _, part := range parts {
		p.series, p.columns = append(p.series, part.series...), append(p.columns, part.columns...)
	}
}

func (p *precomputed) list(demand) []series { return p.series }

func (p *precomputed) compute(_ *worker, i int, dst *column.Column) { dst.CopyFrom(&p.columns[i]) }

var errSameLabels = errors.New("vector cannot contain metrics with the same labelset")
