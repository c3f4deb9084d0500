package column

import (
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
)

// Table is the result of a range query. It takes half the memory of a promql.Matrix.
type Table struct {
	Grid Grid
	// Series are in order of their labels, and each has at least one value.
	Series []Series
}

// Series is a column with its labels.
type Series struct {
	Labels labels.Labels
	Column
}

// Type implements parser.Value.
func (t *Table) Type() parser.ValueType { return parser.ValueTypeMatrix }

func (t *Table) String() string { return t.Matrix().String() }

// Matrix returns the table in Prometheus's form.
func (t *Table) Matrix() promql.Matrix {
	matrix := make(promql.Matrix, len(t.Series))
	for i := range t.Series {
		from, to := &t.Series[i], &matrix[i]
		to.Metric = from.Labels
		if len(from.Histograms) == 0 {
			to.Floats = make([]promql.FPoint, 0, from.Samples())
		}
		for step := from.First; step < from.End(); step++ {
			if h := from.HistogramAt(step); h != nil {
				to.Histograms = append(to.Histograms, promql.HPoint{T: t.Grid.At(step), H: h})
			} else if v := from.At(step); Has(v) {
				to.Floats = append(to.Floats, promql.FPoint{T: t.Grid.At(step), F: v})
			}
		}
	}
	return matrix
}
