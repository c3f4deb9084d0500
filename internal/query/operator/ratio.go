package operator

import (
	"errors"
	"math"
	"slices"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/query/column"
)

// ratioLimit is limit_ratio, which keeps a share of the series, chosen by their labels.
type ratioLimit struct {
	node  *node
	expr  *parser.AggregateExpr
	ratio column.Scalar
}

func (o *ratioLimit) list(d demand) []series {
	n := o.node
	o.ratio = n.inputs[1].scalar()
	all := n.inputs[0].open(d)
	least, most := slices.Min(o.ratio), slices.Max(o.ratio)
	if math.IsNaN(most) {
		fail(errors.New("Ratio value is NaN")) //nolint:staticcheck // Prometheus's words.
	}
	if most > 1 {
		n.annotate(annotations.NewInvalidRatioWarning(most, 1, o.expr.Param.PositionRange()))
	}
	if least < -1 {
		n.annotate(annotations.NewInvalidRatioWarning(least, -1, o.expr.Param.PositionRange()))
	}
	return all
}

func (o *ratioLimit) compute(w *worker, i int, dst *column.Column) {
	input, sampler := o.node.inputs[0], promql.NewHashRatioSampler()
	input.read(w, i, dst)
	offset := sampler.SampleOffset(&input.series[i].labels)
	for step := dst.First; step < dst.End(); step++ {
		if ratio := min(max(o.ratio.At(step), -1), 1); ratio == 0 || !sampler.AddRatioSampleWithOffset(ratio, offset) {
			dst.Set(step, column.None, nil)
		}
	}
}
