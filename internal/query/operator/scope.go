package operator

import (
	"slices"

	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/util/stats"

	"github.com/onset-metrics/onset/internal/query/column"
	"github.com/onset-metrics/onset/internal/query/kernel"
)

// scope is a part of a statement with a grid of its own: the statement itself, a subquery, or an expression that
// is the same at all steps and so is evaluated once.
type scope struct {
	grid column.Grid
	// isInstant is set if it begins and ends at the same time, which gives its series an order.
	isInstant bool
	outer     *scope
	// subquery is nil unless the scope is one.
	subquery *parser.SubqueryExpr

	// tracksSteps is set if the statistics need the samples of each step.
	tracksSteps bool
	// usage has what each worker read from storage.
	usage []kernel.Usage
}

func (e *evaluation) newScope(outer *scope, subquery *parser.SubqueryExpr, start, end, interval int64) *scope {
	s := &scope{grid: column.Between(start, end, interval), isInstant: start == end, outer: outer, subquery: subquery}
	s.usage = make([]kernel.Usage, len(e.workers))
	if outer == nil {
		s.tracksSteps = e.Samples.StepTrackingEnabled()
	} else {
		s.tracksSteps = subquery != nil && outer.grid.Steps > 1
	}
	e.scopes = append(e.scopes, s)
	return s
}

// subqueryScope holds the multiples of the subquery's step that lie in the outer steps' windows.
func (e *evaluation) subqueryScope(subquery *parser.SubqueryExpr, outer *scope) *scope {
	width, step := subquery.Range.Milliseconds(), subquery.Step.Milliseconds()
	if subquery.Step == 0 {
		step = e.SubqueryStep(width)
	}
	ends := e.shifted(outer.grid, subquery.Timestamp, subquery.StartOrEnd, subquery.OriginalOffset.Milliseconds())
	opens := ends.Start - width
	first := opens - opens%step
	if first <= opens {
		first += step
	}
	return e.newScope(outer, subquery, first, ends.Last(), step)
}

// shifted returns the times that a selector or subquery looks at, given its @ and offset.
func (e *evaluation) shifted(grid column.Grid, at *int64, startOrEnd parser.ItemType, offset int64) column.Grid {
	switch {
	case at != nil:
		grid.Start, grid.Interval = *at, 0
	case startOrEnd == parser.START:
		// The library has resolved these, except in the parameter of an aggregation.
		grid.Start, grid.Interval = e.Statement.Start.UnixMilli(), 0
	case startOrEnd == parser.END:
		grid.Start, grid.Interval = e.Statement.End.UnixMilli(), 0
	}
	grid.Start -= offset
	return grid
}

// usageOf returns where a worker counts the samples that it reads.
func (s *scope) usageOf(w *worker) *kernel.Usage {
	usage := &s.usage[w.number]
	if s.tracksSteps && usage.InWindow == nil {
		w.account.charge(16 * int64(s.grid.Steps))
		usage.InWindow, usage.New = make([]int64, s.grid.Steps), make([]int64, s.grid.Steps)
	}
	return usage
}

// settleStatistics carries the samples of each scope out to the statement's steps, as Prometheus counts them.
func (e *evaluation) settleStatistics() {
	totals := map[*scope]*stats.QuerySamples{e.scopes[0]: e.Samples}
	totalOf := func(s *scope) *stats.QuerySamples {
		if totals[s] == nil {
			totals[s] = stats.NewQuerySamples(s.tracksSteps)
			totals[s].InitStepTracking(s.grid.Start, s.grid.Last(), s.grid.Interval)
		}
		return totals[s]
	}
	var read int64
	for _, s := range slices.Backward(e.scopes) {
		for _, usage := range s.usage {
			if usage.Total > 0 {
				addUsage(totalOf(s), usage)
				read += usage.Read
			}
		}
		if s.outer != nil && totals[s] != nil {
			s.carryOut(totals[s], totalOf(s.outer), e.CountsCost)
			delete(totals, s)
		}
	}
	e.Samples.UpdatePeak(int(e.peak.Load()))
	e.Samples.IncrementSeries(e.selected.Load())
	if e.CountsCost {
		e.Samples.SamplesRead = read
	}
}

func addUsage(total *stats.QuerySamples, usage kernel.Usage) {
	if usage.InWindow == nil {
		total.IncrementSamplesAtStep(0, usage.Total)
		total.IncrementSamplesReadAtStep(0, usage.Read)
	}
	for step := range usage.InWindow {
		total.IncrementSamplesAtStep(step, usage.InWindow[step])
		total.IncrementSamplesReadAtStep(step, usage.New[step])
	}
}

// carryOut gives the samples of a scope to the steps of the outer one that use them.
func (s *scope) carryOut(inner, outer *stats.QuerySamples, countsCost bool) {
	grid := s.outer.grid
	if s.subquery == nil {
		for step := range grid.Steps {
			outer.IncrementSamplesAtStep(step, inner.TotalSamples)
		}
		outer.IncrementSamplesReadAtStep(0, inner.SamplesRead)
		return
	}
	consumer := stats.SubqueryConsumer{
		Start: grid.Start, Interval: grid.Interval, NumSteps: grid.Steps,
		Offset: s.subquery.OriginalOffset.Milliseconds(), Range: s.subquery.Range.Milliseconds(),
		AtTimestamp: s.subquery.Timestamp,
	}
	outer.MergeTotalSamplesFromSubquery(inner, consumer)
	if countsCost {
		// Every read is then charged, even one that no outer window uses.
		consumer.Range = 0
		if consumer.AtTimestamp != nil {
			consumer.NumSteps = 1
		}
	}
	outer.MergeSamplesReadFromSubquery(inner, consumer)
}
