package kernel

import (
	"slices"

	"github.com/prometheus/prometheus/model/value"

	"github.com/onset-metrics/onset/internal/query/column"
)

// findWindows makes a point of each step from first up to end whose window holds samples.
func (e *Evaluator) findWindows(first, end int) error {
	times := e.run.Times
	grid, width := e.call.Grid, e.call.width()
	first, end = e.stepsWithSamples(first, end)
	e.points = zeroed(e.points, max(end-first, 0))
	e.points = e.points[:placeWindows(e.points, times, grid, first, width)]
	if e.call.Function.selects {
		e.keepLastSamples()
	}
	e.countUsage()
	if e.Usage.Widest > e.call.MaxSamples {
		return ErrTooManySamples
	}
	return nil
}

// placeWindows fills in the points of consecutive steps, skips those with no samples, and counts the others.
func placeWindows(points []Point, times []int64, grid column.Grid, first int, width int64) (n int) {
	// Where the width is a multiple of the step, as it mostly is, a window opens where an earlier one closed.
	lag := len(points)
	if grid.Interval > 0 && width >= grid.Interval && width%grid.Interval == 0 {
		lag = int(min(width/grid.Interval, int64(lag)))
	}
	var opening, closing edge
	t, isGapless := grid.At(first), true
	for i := range points {
		closing = closing.advance(times, t)
		if i >= lag && isGapless {
			opening.index = points[i-lag].to
		} else {
			opening = opening.advance(times, minus(t, width))
		}
		if opening.index < closing.index {
			p := &points[n]
			p.Step, p.from, p.to = first+i, opening.index, closing.index
			n++
		} else {
			isGapless = false
		}
		t += grid.Interval
	}
	return n
}

// keepLastSamples narrows each window to its last sample, and drops it if that is a stale marker.
func (e *Evaluator) keepLastSamples() {
	kept := e.points[:0]
	for _, p := range e.points {
		if !value.IsStaleNaN(e.run.Values[p.to-1]) {
			kept = append(kept, Point{Step: p.Step, from: p.to - 1, to: p.to})
		}
	}
	e.points = kept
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
	if !weighed && !selects && !summarized && usage.InWindow == nil {
		usage.addWindows(points, seen)
		return
	}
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

// addWindows is countUsage for windows of floats, when only the totals are wanted.
func (u *Usage) addWindows(points []Point, seen int) {
	total, read, widest := 0, 0, u.Widest
	for i := range points {
		from, to := points[i].from, points[i].to
		total, read, widest, seen = total+to-from, read+to-max(seen, from), max(widest, to-from), to
	}
	u.Total, u.Read, u.Widest = u.Total+int64(total), u.Read+int64(read), widest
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
