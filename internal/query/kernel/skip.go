package kernel

import (
	"slices"

	"github.com/prometheus/prometheus/storage"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// shortestSkipped is the time between two windows from which a whole chunk is likely enough to lie there.
const shortestSkipped = 30 * 60 * 1000

// outlinedSpans is how many times as long a span is after one that had summaries.
const outlinedSpans = 4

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

// spanEnd returns the step at which the span that begins at first ends. An ordinary span has so many steps.
func (e *Evaluator) spanEnd(first, steps int) int {
	if first > 0 && e.stretches.exist() {
		// The span before took little memory, and each span decodes the chunk at its start again.
		steps = min(outlinedSpans*steps, mostStepsInSpan)
	}
	latest := min(first+steps, e.call.Grid.Steps)
	next, _ := slices.BinarySearch(e.spanStarts, first+1)
	if next < len(e.spanStarts) {
		return min(e.spanStarts[next], latest)
	}
	return latest
}
