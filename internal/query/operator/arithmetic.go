package operator

import (
	"errors"
	"math"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/promql/parser/posrange"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/model/histograms"
	"github.com/onset-metrics/onset/internal/query/column"
)

// floatOperators give 1 or 0 for a comparison.
var floatOperators = map[parser.ItemType]func(a, b float64) float64{
	parser.ADD:   func(a, b float64) float64 { return a + b },
	parser.SUB:   func(a, b float64) float64 { return a - b },
	parser.MUL:   func(a, b float64) float64 { return a * b },
	parser.DIV:   func(a, b float64) float64 { return a / b },
	parser.POW:   math.Pow,
	parser.MOD:   math.Mod,
	parser.ATAN2: math.Atan2,
	parser.EQLC:  func(a, b float64) float64 { return oneIf(a == b) },
	parser.NEQ:   func(a, b float64) float64 { return oneIf(a != b) },
	parser.GTR:   func(a, b float64) float64 { return oneIf(a > b) },
	parser.LSS:   func(a, b float64) float64 { return oneIf(a < b) },
	parser.GTE:   func(a, b float64) float64 { return oneIf(a >= b) },
	parser.LTE:   func(a, b float64) float64 { return oneIf(a <= b) },
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

// arithmetic is an arithmetic or comparison operator on the values of two columns.
type arithmetic struct {
	node     *node
	op       parser.ItemType
	position posrange.PositionRange
	floats   func(a, b float64) float64
	// filters is set for a comparison without bool, which keeps a value or drops it.
	filters bool
	// keepsRight is set if that value is the right one, as when the left is a scalar.
	keepsRight bool
}

func newArithmetic(n *node, expr *parser.BinaryExpr) arithmetic {
	return arithmetic{
		node: n, op: expr.Op, position: expr.PositionRange(), floats: floatOperators[expr.Op],
		filters: expr.Op.IsComparisonOperator() && !expr.ReturnBool, keepsRight: expr.LHS.Type() == parser.ValueTypeScalar,
	}
}

// keepsNames reports whether the results still measure what the operands did.
func (a *arithmetic) keepsNames() bool { return a.filters || a.floats == nil }

// apply replaces dst, which is neither operand, with the results at the steps at which both have a value.
func (a *arithmetic) apply(dst, left, right *column.Column) {
	first, end := max(left.First, right.First), min(left.End(), right.End())
	dst.Resize(first, end)
	if first >= end {
		return
	}
	if len(left.Histograms)+len(right.Histograms) > 0 || a.floats == nil {
		a.applyToAny(dst, left, right)
		return
	}
	results := dst.Values
	lefts, rights := left.Values[first-left.First:][:len(results)], right.Values[first-right.First:][:len(results)]
	switch a.op {
	case parser.MUL:
		for i, l := range lefts {
			results[i] = ifBoth(l*rights[i], l, rights[i])
		}
	case parser.DIV:
		for i, l := range lefts {
			results[i] = ifBoth(l/rights[i], l, rights[i])
		}
	default:
		for i, l := range lefts {
			results[i] = column.None
			if r := rights[i]; column.Has(l) && column.Has(r) {
				results[i] = a.onFloats(l, r)
			}
		}
	}
}

// ifBoth returns None if an operand is. The product or quotient is then NaN, which is quicker to see.
func ifBoth(result, left, right float64) float64 {
	if math.IsNaN(result) && (!column.Has(left) || !column.Has(right)) {
		return column.None
	}
	return result
}

func (a *arithmetic) onFloats(left, right float64) float64 {
	result := a.floats(left, right)
	switch {
	case !a.filters:
		return result
	case result == 0:
		return column.None
	case a.keepsRight:
		return right
	default:
		return left
	}
}

func (a *arithmetic) applyToAny(dst, left, right *column.Column) {
	// Most steps of a series are refused for the same reason.
	var lastRefused [2]string
	for step := dst.First; step < dst.End(); step++ {
		l, r := left.At(step), right.At(step)
		dst.Set(step, column.None, nil)
		if !column.Has(l) || !column.Has(r) {
			continue
		}
		leftHistogram, rightHistogram := left.HistogramAt(step), right.HistogramAt(step)
		v, h, isDefined := a.onAny(l, r, leftHistogram, rightHistogram)
		if isDefined {
			dst.Set(step, v, h)
		} else if types := [2]string{typeOf(leftHistogram), typeOf(rightHistogram)}; types != lastRefused {
			a.node.annotate(annotations.NewIncompatibleTypesInBinOpInfo(types[0], parser.ItemTypeStr[a.op], types[1], a.position))
			lastRefused = types
		}
	}
}

func typeOf(h *histogram.FloatHistogram) string {
	if h == nil {
		return "float"
	}
	return "histogram"
}

// onAny reports false if the operator is not defined for such operands.
func (a *arithmetic) onAny(l, r float64, left, right *histogram.FloatHistogram) (float64, *histogram.FloatHistogram, bool) {
	switch {
	case left == nil && right == nil && a.floats != nil:
		return a.onFloats(l, r), nil, true
	case left != nil && right != nil:
		return a.onHistograms(left, right)
	case a.op == parser.MUL && right != nil:
		return 0, histograms.Compact(right.Copy().Mul(l)), true
	case left == nil:
		return 0, nil, false
	case a.op == parser.MUL:
		return 0, histograms.Compact(left.Copy().Mul(r)), true
	case a.op == parser.DIV:
		return 0, histograms.Compact(left.Copy().Div(r)), true
	case a.op == parser.TRIM_UPPER || a.op == parser.TRIM_LOWER:
		return 0, left.Copy().TrimBuckets(r, a.op == parser.TRIM_UPPER), true
	default:
		return 0, nil, false
	}
}

func (a *arithmetic) onHistograms(left, right *histogram.FloatHistogram) (float64, *histogram.FloatHistogram, bool) {
	switch a.op {
	case parser.ADD:
		return column.None, a.combine((*histogram.FloatHistogram).Add, annotations.HistogramAdd, left, right), true
	case parser.SUB:
		difference := a.combine((*histogram.FloatHistogram).Sub, annotations.HistogramSub, left, right)
		if difference != nil {
			difference.CounterResetHint = histogram.GaugeType
		}
		return column.None, difference, true
	case parser.EQLC, parser.NEQ:
		holds := left.Equals(right) == (a.op == parser.EQLC)
		if !a.filters {
			return oneIf(holds), nil, true
		}
		if !holds {
			return column.None, nil, true
		}
		return 0, left, true
	default:
		return 0, nil, false
	}
}

type histogramOperation func(h, other *histogram.FloatHistogram) (result *histogram.FloatHistogram, collides, reconciled bool, err error)

// combine returns nil, with a warning, for histograms that do not go together.
func (a *arithmetic) combine(operation histogramOperation, name annotations.HistogramOperation, left, right *histogram.FloatHistogram) *histogram.FloatHistogram {
	result, collides, reconciled, err := operation(left.Copy(), right)
	if errors.Is(err, histogram.ErrHistogramsIncompatibleSchema) {
		a.node.annotate(annotations.NewIncompatibleBucketLayoutInBinOpWarning(parser.ItemTypeStr[a.op], a.position))
		return nil
	}
	check(err)
	if collides {
		a.node.annotate(annotations.NewHistogramCounterResetCollisionWarning(a.position, name))
		return nil
	}
	if reconciled {
		a.node.annotate(annotations.NewMismatchedCustomBucketsHistogramsInfo(a.position, name))
	}
	return result.Compact(0)
}
