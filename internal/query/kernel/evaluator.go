package kernel

import (
	"context"
	"slices"
	"sync"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/query/column"
)

// ErrTooManySamples is Prometheus's error for a query that is over its budget of samples.
const ErrTooManySamples = promql.ErrTooManySamples("query execution")

// A long query is read in spans, to bound its memory. A span is a week or, so that little is read
// twice, several windows.
const (
	shortestSpan   = 7 * 24 * 60 * 60 * 1000
	windowsPerSpan = 4
)

// mostStepsInSpan bounds the memory for points. Only a subquery can have more steps.
const mostStepsInSpan = 1 << 17

// Usage counts samples as Prometheus's statistics do.
type Usage struct {
	// Total is the samples of all windows, and Read those of them that are not in the window of the step before.
	Total, Read int64
	// InWindow and New hold the same for each step. They are nil if that is not wanted.
	InWindow, New []int64
	// Widest is the most samples that were held for one window. A summary counts as one.
	Widest int
}

// Evaluator evaluates calls over series after series, in one goroutine.
type Evaluator struct {
	// Usage and Annotations are added to. The caller empties them.
	Usage       Usage
	Annotations annotations.Annotations

	ctx  context.Context
	call *Call
	// lastDoubted spares the series of one metric from each making the same annotation.
	lastDoubted doubtedMetric

	// The series in hand.
	labels     labels.Labels
	run        metric.Run
	traits     traits
	histograms histogramColumn
	points     []Point
	stretches  stretches
	spanStarts []int

	// Memory that the kernels reuse.
	iterator   chunkenc.Iterator
	chunks     []metric.Period
	resets     resets
	increments increments
	sums       slidingSum
	maxima     []float64
	sorted     sortedWindow
	changed    []int
	library    libraryInput

	histogramSums histogramSums
	answers       answerMemory
}

var evaluators = sync.Pool{New: func() any { return new(Evaluator) }}

// NewEvaluator returns an evaluator, which is to be released after use.
func NewEvaluator(ctx context.Context) *Evaluator {
	e := evaluators.Get().(*Evaluator)
	e.ctx = ctx
	return e
}

// Release gives the evaluator's memory to later queries, unless it is much.
func (e *Evaluator) Release() {
	const mostKept = 16 << 20
	if e.Bytes() > mostKept {
		return
	}
	e.ctx, e.call, e.Annotations, e.iterator, e.labels = nil, nil, nil, nil, labels.EmptyLabels()
	e.Usage, e.lastDoubted = Usage{}, doubtedMetric{}
	e.forgetSamples()
	clear(e.points)
	evaluators.Put(e)
}

// SampleBytes is about what a float takes in an evaluator: its columns, and a place in the working memory of a kernel.
const SampleBytes = 64

// Bytes is about how much memory the evaluator has.
func (e *Evaluator) Bytes() int64 {
	const pointBytes = 48
	bytes := SampleBytes*cap(e.run.Times) + pointBytes*cap(e.points)
	bytes += e.histograms.bytes() + e.histogramSums.mostBytes + e.increments.histograms.mostBytes + e.answers.mostBytes
	return int64(bytes)
}

// Evaluate replaces dst with the answers for a series. Like Prometheus's functions, it panics with an error
// when a histogram is malformed.
func (e *Evaluator) Evaluate(call *Call, series storage.Series, name labels.Labels, dst *column.Column) error {
	e.call, e.labels = call, name
	dst.Reset()
	e.answers.takeBack()
	grid := call.Grid
	stepsInSpan := mostStepsInSpan
	if _, ok := series.(Columnar); ok && grid.Interval > 0 {
		stepsInSpan = int(min(max(shortestSpan, windowsPerSpan*call.width())/grid.Interval+1, mostStepsInSpan))
	}
	e.findUntouched(series)
	for first, end := 0, 0; first < grid.Steps; first = end {
		end = e.spanEnd(first, stepsInSpan)
		if err := e.load(series, grid.At(first), grid.At(end-1)); err != nil {
			return err
		}
		if err := e.answer(first, end, dst); err != nil {
			return err
		}
	}
	return nil
}

// EvaluateSubquery is Evaluate for the results of a subquery, which lie on a grid of their own.
func (e *Evaluator) EvaluateSubquery(call *Call, grid column.Grid, results *column.Column, name labels.Labels, dst *column.Column) error {
	e.call, e.labels = call, name
	dst.Reset()
	e.answers.takeBack()
	for first := 0; first < call.Grid.Steps; first += mostStepsInSpan {
		end := min(first+mostStepsInSpan, call.Grid.Steps)
		e.loadColumn(grid, results, call.Grid.At(first), call.Grid.At(end-1))
		if err := e.answer(first, end, dst); err != nil {
			return err
		}
	}
	return nil
}

// answer adds to dst the answers from step first up to, but not including, end, whose samples are loaded.
func (e *Evaluator) answer(first, end int, dst *column.Column) error {
	if e.selectsFloats() {
		e.selectFloats(first, end, dst)
		return nil
	}
	if err := e.findWindows(first, end); err != nil || len(e.points) == 0 {
		return err
	}
	if e.call.Exact {
		e.call.Function.exact(e, e.points)
	} else {
		e.asPrometheus(e.points)
	}
	if e.call.Function.wantsCounter {
		e.doubtCounter()
	}
	e.writePoints(dst)
	// Slow kernels stop short when the query is cancelled.
	return e.ctx.Err()
}

func (e *Evaluator) writePoints(dst *column.Column) {
	points := e.points
	dst.Cover(points[0].Step, points[len(points)-1].Step+1)
	values, first := dst.Values, dst.First
	for i := range points {
		if p := &points[i]; p.Histogram != nil && p.Found {
			dst.Set(p.Step, 0, p.Histogram)
		} else if p.Found {
			values[p.Step-first] = p.Value
		}
	}
}

// asPrometheus answers the points as Prometheus does.
func (e *Evaluator) asPrometheus(points []Point) {
	switch function := e.call.Function; {
	case function.ignoresValues || !e.traits.histograms && !e.traits.huge:
		function.floats(e, points)
	case e.traits.histograms && function.histograms != nil:
		function.histograms(e, points)
	default:
		e.callLibrary(points)
	}
}

// sized returns a slice of n elements of any value, in the old one's memory if that suffices.
func sized[T any](old []T, n int) []T { return slices.Grow(old[:0], n)[:n] }

func zeroed[T any](old []T, n int) []T {
	if cap(old) < n {
		return make([]T, n)
	}
	clear(old[:n])
	return old[:n]
}
