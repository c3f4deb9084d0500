package kernel

import "github.com/onset-metrics/onset/internal/query/column"

// selectsFloats reports whether selectFloats can answer for the series in hand.
func (e *Evaluator) selectsFloats() bool {
	return e.call.Function == Selector && !e.traits.histograms && e.Usage.InWindow == nil
}

// selectFloats adds to dst the value of an instant selector from step first up to end. Nearly every query has
// one, so it goes straight from the samples to the column. A stale marker needs no care, as it is column.None.
func (e *Evaluator) selectFloats(first, end int, dst *column.Column) {
	times, values := e.run.Times, e.run.Values
	grid, lookback := e.call.Grid, e.call.width()
	first, end = e.stepsWithSamples(first, end)
	if first >= end {
		return
	}
	dst.Cover(first, end)
	results := dst.Values[first-dst.First : end-dst.First]
	var closing edge
	var found int64
	for i := range results {
		t := grid.At(first + i)
		closing = closing.advance(times, t)
		if last := closing.index - 1; t-times[last] < lookback && column.Has(values[last]) {
			results[i] = values[last]
			found++
		}
	}
	e.Usage.Total += found
	e.Usage.Read += found
}
