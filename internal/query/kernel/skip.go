package kernel

import (
	"slices"

	"github.com/prometheus/prometheus/storage"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// shortestSkipped is the time between two windows from which a whole chunk is likely enough to lie there.
const shortestSkipped = 30 * 60 * 1000

// findUntouched lists in e.spanStarts, in order, the steps before whose window lies a chunk that no window
// touches. A span begins at each, so that the chunk is not read.
func (e *Evaluator) findUntouched(series storage.Series) {
	e.spanStarts = e.spanStarts[:0]
	call, grid := e.call, e.call.Grid
	if grid.Steps < 2 || grid.Interval-call.width() < shortestSkipped {
		return
	}
	chunked, ok := series.(Chunked)
	if !ok {
		return
	}
	e.chunks = chunked.AppendChunkPeriods(e.chunks[:0], metric.During(grid.Start, grid.Last()))
	listed := 0
	for _, chunk := range e.chunks {
		step := grid.StepsBefore(chunk.MinTime)
		if step > listed && step < grid.Steps && chunk.MaxTime < call.ReadsFrom(grid.At(step)) {
			e.spanStarts, listed = append(e.spanStarts, step), step
		}
	}
}

// spanEnd returns the step at which the span that begins at first ends, which is at most the given one.
func (e *Evaluator) spanEnd(first, latest int) int {
	next, _ := slices.BinarySearch(e.spanStarts, first+1)
	if next < len(e.spanStarts) {
		return min(e.spanStarts[next], latest)
	}
	return latest
}
