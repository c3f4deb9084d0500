package operator

import (
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/util/stats"

	"github.com/onset-metrics/onset/internal/query/column"
	"github.com/onset-metrics/onset/internal/query/kernel"
)

// rawSamples answers a query that is only a range selector. Its samples have their own times, so they are no columns.
func (e *evaluation) rawSamples(window *parser.MatrixSelector, s *scope) promql.Matrix {
	selector := window.VectorSelector.(*parser.VectorSelector)
	n := e.add(recipe{name: "range selector", expr: window, scope: s}, func(*node) operator { return nil })
	e.root = n
	if selector.Anchored || selector.Smoothed {
		return n.askGeneralEngine(window)
	}
	end := e.shifted(s.grid, selector.Timestamp, selector.StartOrEnd, selector.OriginalOffset.Milliseconds()).Start
	width := window.Range.Milliseconds()
	selection := e.newSelection(n, selector.LabelMatchers, storage.SelectHints{Start: end - width + 1, End: end, Range: width})
	e.openStorage()
	n.timed(e.worker(0), func() { n.series = selection.open(demand{}) })

	matrix := make(promql.Matrix, len(n.series))
	iterators := make([]chunkenc.Iterator, len(e.workers))
	read := func(w *worker, i int) {
		n.timed(w, func() {
			iterators[w.number] = selection.stored[i].Iterator(iterators[w.number])
			matrix[i] = n.readSamples(w, n.series[i].labels, iterators[w.number], selection.hints.Start, end)
		})
	}
	isForeign := func(s storage.Series) bool {
		_, ok := s.(kernel.Columnar)
		return !ok
	}
	if slices.ContainsFunc(selection.stored, isForeign) {
		// Other storage may not be read from several goroutines.
		for i := range matrix {
			read(e.worker(0), i)
		}
	} else {
		e.eachSeries(len(matrix), read)
	}
	matrix = slices.DeleteFunc(matrix, func(s promql.Series) bool { return len(s.Floats)+len(s.Histograms) == 0 })
	e.Begin(stats.ResultSortTime)
	slices.SortFunc(matrix, func(a, b promql.Series) int { return labels.Compare(a.Metric, b.Metric) })
	return matrix
}

func (n *node) readSamples(w *worker, name labels.Labels, it chunkenc.Iterator, mint, maxt int64) promql.Series {
	const batch = 4096
	result := promql.Series{Metric: name}
	samples := 0
	for kind := it.Seek(mint); kind != chunkenc.ValNone && it.AtT() <= maxt; kind = it.Next() {
		if kind == chunkenc.ValFloat {
			if t, v := it.At(); !value.IsStaleNaN(v) {
				result.Floats = append(result.Floats, promql.FPoint{T: t, F: v})
				samples++
			}
		} else if t, h := it.AtFloatHistogram(nil); !value.IsStaleNaN(h.Sum) {
			result.Histograms = append(result.Histograms, promql.HPoint{T: t, H: h})
			samples += column.Weight(h)
		}
		if samples >= batch {
			n.countRaw(w, samples)
			samples = 0
		}
	}
	check(it.Err())
	n.countRaw(w, samples)
	n.work.evaluated.Add(1)
	return result
}

// countRaw counts samples that go from storage straight into the result.
func (n *node) countRaw(w *worker, samples int) {
	// A point takes 16 bytes, in a slice that has room to grow.
	bytes := 20 * int64(samples)
	usage := &n.scope.usage[w.number]
	usage.Total += int64(samples)
	usage.Read += int64(samples)
	n.countRead(int64(samples))
	n.work.samples.Add(int64(samples))
	n.work.bytes.Add(bytes)
	n.e.hold(samples)
	n.e.charge(bytes)
	n.e.resultBytes.Add(bytes)
	check(n.e.ctx.Err())
}
