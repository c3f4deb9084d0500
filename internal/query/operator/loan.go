package operator

import (
	"math"
	"slices"

	"github.com/prometheus/prometheus/promql/parser"
)

// borrowHistograms says that the user of an open node is done with the histograms of each column before its worker
// reads another, and does not mind empty buckets. A reader that has no other user then allocates none.
func (n *node) borrowHistograms() {
	if n.users > 1 || n.merged != nil {
		return
	}
	switch o := n.operator.(type) {
	case *reader:
		o.call.LendsHistograms = true
	case *relabelling:
		n.inputs[0].borrowHistograms()
	}
}

// borrowToScale borrows the histograms that are multiplied or divided, since each result is a compacted copy.
// That takes finite scalars, as others would fill the empty buckets with NaN.
func (o *withScalar) borrowToScale() {
	isNotFinite := func(v float64) bool { return math.IsNaN(v) || math.IsInf(v, 0) }
	if (o.op == parser.MUL || o.op == parser.DIV) && !slices.ContainsFunc(o.values, isNotFinite) {
		o.vector.borrowHistograms()
	}
}
