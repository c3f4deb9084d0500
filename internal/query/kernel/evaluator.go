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
)

// ErrTooManySamples is Prometheus's error for a query that is over its budget of samples.
const ErrTooManySamples = promql.ErrTooManySamples("query execution")

// A long query is read in spans, to bound its memory. A span is a week or, so that little is read
// twice, several windows.
const (
	shortestSpan   = 7 * 24 * 60 * 60 * 1000
	windowsPerSpan = 4
)

// ManySteps is the most steps that memory is set aside for before it is known that they have
// results. Only a subquery can have more.
const ManySteps = 1 << 17

// Usage counts the samples of the series so far, as Prometheus's statistics do.
type Usage struct {
	// InWindow holds the samples in each step's window, and New those of them that are not in the
	// window of the step before.
	InWindow, New []int64
	// Read is the sum of New.
	Read int64
	// Widest is the most samples in one window.
	Widest int
}

// Evaluator evaluates a call over series after series, in one goroutine.
type Evaluator struct {
	Usage       Usage
	Annotations annotations.Annotations

	ctx  context.Context
	call *Call

	// The series in hand.
	labels     labels.Labels
	run        metric.Run
	traits     traits
	histograms histogramColumn
	points     []Point

	// Memory that the kernels reuse.
	iterator   chunkenc.Iterator
	resets     resets
	increments increments
	sums       slidingSum
	maxima     []float64
	sorted     sortedWindow
	changed    []int
	library    libraryInput
}

var evaluators = sync.Pool{New: func() any { return new(Evaluator) }}

// NewEvaluator returns an evaluator, which is to be released after use.
func NewEvaluator(ctx context.Context, call *Call) *Evaluator {
	e := evaluators.Get().(*Evaluator)
	e.ctx, e.call = ctx, call
	e.Usage = Usage{InWindow: zeroed(e.Usage.InWindow, call.Grid.Steps), New: zeroed(e.Usage.New, call.Grid.Steps)}
	return e
}

// Release gives the evaluator's memory, that of its Usage included, to later queries.
func (e *Evaluator) Release() {
	e.ctx, e.call, e.Annotations, e.iterator, e.labels = nil, nil, nil, nil, labels.EmptyLabels()
	e.run.Reset()
	clear(e.points)
	evaluators.Put(e)
}

// Evaluate passes the answers for a series to emit, in order of step, in any number of parts.
// A part is valid only until emit returns. Like Prometheus's functions, it panics with an error
// when a histogram is malformed.
func (e *Evaluator) Evaluate(series storage.Series, name labels.Labels, emit func([]Point) error) error {
	e.labels = name
	grid := e.call.Grid
	stepsPerSpan := ManySteps
	if _, ok := series.(Columnar); ok {
		stepsPerSpan = int(min(max(shortestSpan, windowsPerSpan*e.call.width())/grid.Interval+1, ManySteps))
	}
	for first := 0; first < grid.Steps; first += stepsPerSpan {
		if err := e.evaluateSpan(series, first, min(first+stepsPerSpan, grid.Steps)); err != nil {
			return err
		}
		if err := emit(e.points); err != nil {
			return err
		}
	}
	return nil
}

// evaluateSpan leaves in e.points the answers from step first up to, but not including, end.
func (e *Evaluator) evaluateSpan(series storage.Series, first, end int) error {
	e.points = e.points[:0]
	if err := e.ctx.Err(); err != nil {
		return err
	}
	if err := e.load(series, e.call.Grid.At(first), e.call.Grid.At(end-1)); err != nil {
		return err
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
	// Slow kernels stop short when the query is cancelled.
	return e.ctx.Err()
}

// asPrometheus answers the points as Prometheus does.
func (e *Evaluator) asPrometheus(points []Point) {
	if e.traits.histograms || e.traits.huge {
		e.callLibrary(points)
		return
	}
	e.call.Function.floats(e, points)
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
