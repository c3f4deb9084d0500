package operator

import (
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/util/stats"

	"github.com/onset-metrics/onset/internal/query/column"
)

// table returns all columns of the root, in order of their labels.
func (e *evaluation) table(root *node, grid column.Grid) *column.Table {
	all := root.open(demand{})
	results := make([]column.Series, len(all))
	root.eachResult(func(i int, c *column.Column) {
		kept, bytes := e.clone(c)
		e.resultBytes.Add(bytes)
		results[i] = column.Series{Labels: all[i].labels, Column: kept}
	})
	results = slices.DeleteFunc(results, func(s column.Series) bool { return len(s.Values) == 0 })
	e.Begin(stats.ResultSortTime)
	slices.SortFunc(results, func(a, b column.Series) int { return labels.Compare(a.Labels, b.Labels) })
	return &column.Table{Grid: grid, Series: results}
}

// vector returns the only step of the root, in the order of its series.
func (e *evaluation) vector(root *node, t int64) promql.Vector {
	all := root.open(demand{})
	results := make(promql.Vector, len(all))
	for i := range results {
		results[i].F = column.None
	}
	root.eachResult(func(i int, c *column.Column) {
		kept, bytes := e.clone(c)
		e.resultBytes.Add(bytes)
		results[i] = promql.Sample{Metric: all[i].labels, T: t, F: kept.At(0), H: kept.HistogramAt(0)}
	})
	return slices.DeleteFunc(results, func(s promql.Sample) bool { return !column.Has(s.F) })
}

// eachResult is each for the root. It counts the columns as held, and skips the empty ones.
func (n *node) eachResult(do func(i int, c *column.Column)) {
	// Where the root has computed its results already, they are the same samples.
	n.e.held.Add(-n.keptSamples.Swap(0))
	n.each(func(_ *worker, i int, c *column.Column) {
		if samples := c.Samples(); samples > 0 {
			n.e.hold(samples)
			n.e.resultBytes.Add(seriesBytes + int64(n.series[i].labels.ByteSize()))
			do(i, c)
		}
	})
}
