package operator

import (
	"slices"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/query/column"
)

// sorting orders the series of an instant query. A range query has no order of its own.
type sorting struct {
	node   *node
	call   *parser.Call
	sorted precomputed
}

func (o *sorting) list(d demand) []series {
	n, input := o.node, o.node.inputs[0]
	if !n.scope.isInstant {
		n.annotate(annotations.NewSortInRangeQueryWarning(o.call.PositionRange()))
		return input.open(d)
	}
	all := input.open(d.readingAll())
	columns := input.gather()
	var vector promql.Vector
	for i, c := range columns {
		if len(c.Values) > 0 {
			// The time carries the series' place through Prometheus's function.
			vector = append(vector, promql.Sample{Metric: all[i].labels, T: int64(i), F: c.At(0), H: c.HistogramAt(0)})
		}
	}
	vector, _ = promql.FunctionCalls[o.call.Func.Name]([]promql.Vector{vector}, nil, o.call.Args, nil)
	for _, sample := range vector {
		o.sorted.add(all[sample.T], n.keep(&columns[sample.T]))
	}
	n.closeInputs()
	return o.sorted.series
}

func (o *sorting) compute(w *worker, i int, dst *column.Column) {
	if o.node.scope.isInstant {
		o.sorted.compute(w, i, dst)
		return
	}
	o.node.inputs[0].read(w, i, dst)
	if slices.Contains([]string{"sort", "sort_desc"}, o.call.Func.Name) {
		dst.DropHistograms()
	}
}
