package kernel

import (
	"slices"

	"github.com/prometheus/prometheus/model/value"
)

// findWindows makes a point of each step from first up to end whose window holds samples.
func (e *Evaluator) findWindows(first, end int) error {
	times := e.run.Times
	grid, width := e.call.Grid, e.call.width()
	first, end = e.stepsWithSamples(first, end)
	points := zeroed(e.points, max(end-first, 0))
	selects := e.call.Function.selects
	var opening, closing edge
	n, t := 0, grid.At(first)
	for step := first; step < end; step, t = step+1, t+grid.Interval {
		opening, closing = opening.advance(times, minus(t, width)), closing.advance(times, t)
		from, to := opening.index, closing.index
		if from == to || selects && value.IsStaleNaN(e.run.Values[to-1]) {
			continue
		}
		if selects {
			from = to - 1
		}
		p := &points[n]
		p.Step, p.from, p.to = step, from, to
		n++
	}
	e.points = points[:n]
	e.countUsage()
	if e.Usage.Widest > e.call.MaxSamples {
		return ErrTooManySamples
	}
	return nil
}

// stepsWithSamples leaves out the steps whose windows lie before or after all samples.
func (e *Evaluator) stepsWithSamples(first, end int) (int, int) {
	times, grid := e.run.Times, e.call.Grid
	if len(times) == 0 {
		return first, first
	}
	return max(first, grid.StepsBefore(times[0])), min(end, grid.StepsBefore(times[len(times)-1]+e.call.width()))
}

// countUsage adds the windows of e.points to the usage.
func (e *Evaluator) countUsage() {
	if len(e.points) == 0 {
		return
	}
	seen := 0
	if step := e.points[0].Step; step > 0 {
		seen = edge{}.advance(e.run.Times, e.call.Grid.At(step-1)).index
	}
	usage, points, weighed, selects := &e.Usage, e.points, e.traits.histograms && !e.call.Function.ignoresValues, e.call.Function.selects
	summarized := e.stretches.exist() && !selects
	inWindows, news, total, read, widest := usage.InWindow, usage.New, usage.Total, usage.Read, usage.Widest
	for i := range points {
		p := &points[i]
		// Prometheus counts a selector's sample as read at every step that uses it.
		seen = max(seen, p.from)
		if selects {
			seen = p.from
		}
		inWindow, fresh := p.to-p.from, p.to-seen
		if weighed {
			inWindow, fresh = e.histograms.weigh(p.from, p.to), e.histograms.weigh(seen, p.to)
		}
		widest = max(widest, inWindow)
		if summarized {
			inWindow, fresh = e.samplesIn(p.from, p.to), e.samplesIn(seen, p.to)
		}
		if inWindows != nil {
			inWindows[p.Step] += int64(inWindow)
			news[p.Step] += int64(fresh)
		}
		seen, total, read = p.to, total+int64(inWindow), read+int64(fresh)
	}
	usage.Total, usage.Read, usage.Widest = total, read, widest
}

// An edge is one end of a window as it moves over the times.
type edge struct{ index, stride int }

// advance moves to the first sample after t. It first tries a move as long as the last one, so
// that evenly spaced samples need not be looked at.
func (e edge) advance(times []int64, t int64) edge {
	i := min(e.index+e.stride, len(times))
	for i > e.index && times[i-1] > t {
		i--
	}
	for i < len(times) && times[i] <= t {
		i++
	}
	return edge{index: i, stride: i - e.index}
}

// marks are the indices, in order, of the samples that have some property.
type marks struct {
	indices     []int
	first, last int
}

func (m *marks) reset() { *m = marks{indices: m.indices[:0]} }

func (m *marks) add(i int) { m.indices = append(m.indices, i) }

// within returns the bounds in m.indices of the marks from index from up to, but not including, to.
// Neither argument may be below that of the call before.
func (m *marks) within(from, to int) (first, last int) {
	for m.first < len(m.indices) && m.indices[m.first] < from {
		m.first++
	}
	for m.last < len(m.indices) && m.indices[m.last] < to {
		m.last++
	}
	return m.first, m.last
}

// count is the number of marks within the bounds, under the same condition.
func (m *marks) count(from, to int) int {
	first, last := m.within(from, to)
	return last - first
}

// any reports whether there is a mark within the bounds, which may lie anywhere.
func (m *marks) any(from, to int) bool {
	if len(m.indices) == 0 {
		return false
	}
	n, _ := slices.BinarySearch(m.indices, from)
	return n < len(m.indices) && m.indices[n] < to
}
