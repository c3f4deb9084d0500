package operator

import (
	"sync"

	"github.com/onset-metrics/onset/internal/query/column"
)

// accumulator is the state of an aggregation over some series of a group, at each step.
type accumulator[A any] interface {
	// add folds in the column of an input. Inputs come in order.
	add(input int, c *column.Column)
	// join folds in the accumulator of later inputs.
	join(later A)
	// reset empties it, and keeps its memory.
	reset()
	// bytes is the memory that is to be charged for it.
	bytes() int64
}

// folder folds groups of an input's series into accumulators, which it uses again and again.
type folder[A accumulator[A]] struct {
	input          *node
	newAccumulator func() A
	// leastPart, if set, is the fewest series for which an accumulator is worth its cost.
	leastPart int

	// mu protects spare.
	mu    sync.Mutex
	spare []*charged[A]
}

type charged[A any] struct {
	accumulator A
	bytes       int64
}

// partSize is how many series are folded in one task. It does not depend on the number of cores, so neither does the
// order in which floats are added.
func (f *folder[A]) partSize() int {
	const fewestParts, fewestInPart, mostInPart = 16, 4, 128
	return max(min(len(f.input.series)/fewestParts, mostInPart), fewestInPart, f.leastPart)
}

func (f *folder[A]) take() *charged[A] {
	f.mu.Lock()
	defer f.mu.Unlock()
	last := len(f.spare) - 1
	if last < 0 {
		return &charged[A]{accumulator: f.newAccumulator()}
	}
	c := f.spare[last]
	f.spare = f.spare[:last]
	return c
}

func (f *folder[A]) giveBack(c *charged[A]) {
	c.accumulator.reset()
	f.mu.Lock()
	defer f.mu.Unlock()
	f.spare = append(f.spare, c)
}

// fold returns the accumulator of some series, which is to be given back.
func (f *folder[A]) fold(w *worker, members []int32) *charged[A] {
	c, b := f.take(), w.borrow()
	for at, member := range members {
		f.input.prefetchAt(members, at)
		f.input.read(w, int(member), &b.Column)
		c.accumulator.add(int(member), &b.Column)
		if len(b.Values) > longColumn {
			w.chargeUpTo(&c.bytes, c.accumulator.bytes())
		}
	}
	w.giveBack(b)
	w.chargeUpTo(&c.bytes, c.accumulator.bytes())
	return c
}

// foldAll folds groups on all cores, the large ones in parts. A group's accumulator is valid until done returns.
func (f *folder[A]) foldAll(groups [][]int32, done func(w *worker, group int, whole A)) {
	type task struct{ group, part int }
	size := f.partSize()
	var tasks []task
	progress := make([]folding[A], len(groups))
	for group, members := range groups {
		parts := (len(members) + size - 1) / size
		progress[group].parts = make([]*charged[A], parts)
		for part := range parts {
			tasks = append(tasks, task{group, part})
		}
	}
	f.input.e.parallel(len(tasks), func(w *worker, i int) {
		t, members := tasks[i], groups[tasks[i].group]
		part := f.fold(w, members[t.part*size:min((t.part+1)*size, len(members))])
		if whole := progress[t.group].finishPart(w, f, t.part, part); whole != nil {
			done(w, t.group, whole.accumulator)
			f.giveBack(whole)
		}
	})
}

// folding is a group whose parts are folded in any order, and joined in their own.
type folding[A accumulator[A]] struct {
	mu     sync.Mutex
	parts  []*charged[A]
	joined int
}

// finishPart joins the parts that are ready, and returns the whole after the last.
func (g *folding[A]) finishPart(w *worker, f *folder[A], index int, part *charged[A]) *charged[A] {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.parts[index] = part
	for ; g.joined < len(g.parts) && g.parts[g.joined] != nil; g.joined++ {
		if g.joined > 0 {
			whole := g.parts[0]
			whole.accumulator.join(g.parts[g.joined].accumulator)
			w.chargeUpTo(&whole.bytes, whole.accumulator.bytes())
			f.giveBack(g.parts[g.joined])
		}
	}
	if g.joined < len(g.parts) {
		return nil
	}
	return g.parts[0]
}

// cells holds something for each step of a stretch that grows as it is needed.
type cells[T any] struct {
	first int
	all   []T
}

// over returns the cells of n steps from first. New ones are zero.
func (c *cells[T]) over(first, n int) []T {
	if n == 0 {
		return nil
	}
	if len(c.all) == 0 {
		c.first = first
	}
	var zero T
	before, after := max(c.first-first, 0), max(first+n-c.end(), 0)
	c.first, c.all = c.first-before, column.Pad(c.all, before, after, zero)
	return c.all[first-c.first:][:n]
}

func (c *cells[T]) end() int { return c.first + len(c.all) }

func (c *cells[T]) reset() { c.all = c.all[:0] }
