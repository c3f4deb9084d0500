package kernel

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/util/annotations"
)

// libraryInput is the run in the form that Prometheus's functions take: floats and histograms apart.
type libraryInput struct {
	filled     bool
	floats     []promql.FPoint
	histograms []promql.HPoint
	starts     promql.StartTimestamps
	// floatsBefore holds the number of floats before each index of the run.
	floatsBefore []int
	overlaps     marks
	// converted is the index of the run up to which the windows so far have been given their histograms.
	converted int
}

func (e *Evaluator) fillLibraryInput() {
	in, run := &e.library, &e.run
	clear(in.histograms)
	in.floats, in.histograms, in.floatsBefore = in.floats[:0], in.histograms[:0], append(in.floatsBefore[:0], 0)
	in.starts.Reset()
	in.overlaps.reset()
	for i, t := range run.Times {
		if e.traits.histograms && e.histograms.has(i) {
			in.histograms = append(in.histograms, promql.HPoint{T: t})
			in.starts.Histograms = append(in.starts.Histograms, run.Starts[i])
		} else {
			in.floats = append(in.floats, promql.FPoint{T: t, F: run.Values[i]})
			in.starts.Floats = append(in.starts.Floats, run.Starts[i])
		}
		in.floatsBefore = append(in.floatsBefore, len(in.floats))
		if i > 0 && e.isOverlap(i) {
			in.overlaps.add(i)
		}
	}
	in.filled, in.converted = true, 0
}

// convertHistograms gives a window's points their histograms. Often only a few windows need them.
func (e *Evaluator) convertHistograms(p *Point) {
	in := &e.library
	for i := max(p.from, in.converted); i < p.to; i++ {
		if e.histograms.has(i) {
			in.histograms[i-in.floatsBefore[i]].H = e.histograms.at(i)
		}
	}
	in.converted = p.to
}

// callLibrary answers each point by Prometheus's own function.
func (e *Evaluator) callLibrary(points []Point) {
	in := &e.library
	if !in.filled {
		e.fillLibraryInput()
	}
	function := promql.FunctionCalls[e.call.Function.Name]
	args, selector := e.libraryArgs()
	scalars := make([]promql.Vector, len(e.call.Scalars))
	for i := range scalars {
		scalars[i] = make(promql.Vector, 1)
	}
	window := promql.Matrix{{Metric: e.labels}}
	helper := &promql.EvalNodeHelper{Out: make(promql.Vector, 0, 1), StartTimestamps: &promql.StartTimestamps{}, LookbackDelta: e.call.Lookback}
	for i := range points {
		if e.ctx.Err() != nil {
			return
		}
		p := &points[i]
		if e.traits.histograms {
			e.convertHistograms(p)
		}
		from, to := in.floatsBefore[p.from], in.floatsBefore[p.to]
		window[0].Floats, helper.StartTimestamps.Floats = in.floats[from:to], in.starts.Floats[from:to]
		from, to = p.from-from, p.to-to
		window[0].Histograms, helper.StartTimestamps.Histograms = in.histograms[from:to], in.starts.Histograms[from:to]
		helper.Ts = e.call.Clock.At(p.Step)
		selector.Offset = time.Duration(helper.Ts-e.call.Grid.At(p.Step)) * time.Millisecond
		if selector.Smoothed {
			selector.Offset += e.call.Lookback.Truncate(time.Millisecond)
		}
		for i, scalar := range e.call.Scalars {
			scalars[i][0].F = scalar.At(p.Step)
		}

		answer, notes := function(scalars, window, args, helper)
		if len(answer) > 0 {
			p.Value, p.Histogram, p.Found = answer[0].F, answer[0].H, true
		}
		if len(notes) > 0 && e.call.Exact && in.overlaps.count(p.from+1, p.to) == 0 {
			maps.DeleteFunc(notes, func(_ string, note error) bool { return errors.Is(note, annotations.StartTimeOverlapWarning) })
		}
		e.Annotations.Merge(notes)
	}
}

// libraryArgs returns the call's arguments with a selector of the evaluator's own, whose offset it may set.
func (e *Evaluator) libraryArgs() (parser.Expressions, *parser.VectorSelector) {
	args, selector := slices.Clone(e.call.Args), new(parser.VectorSelector)
	for i, arg := range args {
		if window, ok := arg.(*parser.MatrixSelector); ok {
			*selector = *window.VectorSelector.(*parser.VectorSelector)
			args[i] = &parser.MatrixSelector{VectorSelector: selector, Range: window.Range, EndPos: window.EndPos}
		}
	}
	return args, selector
}
