package operator

import (
	"sync"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/query/column"
)

// absent is 1 at the steps at which its input has no value.
type absent struct {
	precomputed
	node   *node
	labels labels.Labels
}

// addAbsent plans absent() or absent_over_time(), given the node of its argument.
func (e *evaluation) addAbsent(call *parser.Call, input *node, s *scope) *node {
	// Prometheus's function knows which matchers become labels.
	vector, _ := promql.FunctionCalls["absent"]([]promql.Vector{nil}, nil, call.Args, &promql.EvalNodeHelper{})
	ls := vector[0].Metric
	r := recipe{name: "absent", details: ls.String(), inputs: []*node{input}, expr: call, scope: s}
	return e.add(r, func(n *node) operator { return &absent{node: n, labels: ls} })
}

func (o *absent) list(demand) []series {
	n := o.node
	n.inputs[0].open(demand{})
	var result column.Column
	result.Fill(0, n.scope.grid.Steps, 1)
	for step, isPresent := range n.inputs[0].presence() {
		if isPresent {
			result.Values[step] = column.None
		}
	}
	n.closeInputs()
	o.add(series{labels: o.labels}, n.keep(&result))
	return o.series
}

// presence reports, for each step, whether any series of the open node has a value.
func (n *node) presence() []bool {
	isPresent := make([]bool, n.scope.grid.Steps)
	var mu sync.Mutex
	n.each(func(_ *worker, _ int, c *column.Column) {
		mu.Lock()
		defer mu.Unlock()
		for i, v := range c.Values {
			if column.Has(v) {
				isPresent[c.First+i] = true
			}
		}
	})
	return isPresent
}
