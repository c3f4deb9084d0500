package operator

import (
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/query/column"
)

// smoothed is a smoothed instant selector. It is rare, so Prometheus's engine interpolates it.
type smoothed struct {
	precomputed
	node     *node
	selector *parser.VectorSelector
}

func (e *evaluation) planSmoothed(selector *parser.VectorSelector, s *scope) *node {
	r := recipe{name: "smoothed selector", details: selector.String(), expr: selector, scope: s}
	return e.add(r, func(n *node) operator { return &smoothed{node: n, selector: selector} })
}

func (o *smoothed) list(demand) []series {
	grid := o.node.scope.grid
	var c column.Column
	for _, s := range o.node.askGeneralEngine(o.selector) {
		c.Fill(0, grid.Steps, column.None)
		for _, p := range s.Floats {
			c.Set(grid.StepsBefore(p.T), p.F, nil)
		}
		for _, p := range s.Histograms {
			c.Set(grid.StepsBefore(p.T), 0, p.H)
		}
		o.add(series{labels: s.Metric}, o.node.keep(&c))
	}
	return o.series
}

// askGeneralEngine evaluates a selector on the node's grid. The limit on samples bounds its memory, which is charged
// only afterwards.
func (n *node) askGeneralEngine(selector parser.Expr) promql.Matrix {
	e, grid := n.e, n.scope.grid
	options := promql.NewPrometheusQueryOptsWithLimits(false, e.Statement.LookbackDelta, uint64(e.MaxSeries), uint64(e.MaxSamplesRead), 0, new(!e.IgnoresStarts))
	query, err := e.General.NewInstantQuery(e.ctx, e.Source, options, "0", time.UnixMilli(grid.Start))
	check(err)
	// The parsed selector keeps the places in the user's text that annotations point to.
	statement := query.Statement().(*parser.EvalStmt)
	// It is a copy, because the engine leaves series in it that a query that starts again must not use.
	switch selector := selector.(type) {
	case *parser.MatrixSelector:
		window := *selector
		window.VectorSelector = new(*selector.VectorSelector.(*parser.VectorSelector))
		statement.Expr = &window
	case *parser.VectorSelector:
		statement.Expr = new(*selector)
		statement.End, statement.Interval = time.UnixMilli(grid.Last()), time.Duration(grid.Interval)*time.Millisecond
	}
	// The query is never closed, as that would reuse the memory of its result.
	result := query.Exec(e.ctx)
	n.annotateAll(result.Warnings)
	matrix, err := result.Matrix()
	check(err)

	samples := query.Stats().Samples
	usage := &n.scope.usage[0]
	usage.Total += samples.TotalSamples
	usage.Read += samples.SamplesRead
	if n.scope.tracksSteps {
		n.scope.usageOf(e.worker(0))
		usage.InWindow[0] += samples.TotalSamples
		usage.New[0] += samples.SamplesRead
	}
	e.countSeries(int(samples.TotalSeries))
	n.countRead(samples.SamplesRead)
	e.charge(16 * int64(matrix.TotalSamples()))
	return matrix
}
