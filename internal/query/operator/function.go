package operator

import (
	"fmt"
	"math"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"

	"github.com/onset-metrics/onset/internal/query/column"
)

// valueFunction changes each value of its input by itself.
type valueFunction struct {
	node, input *node
	// scalarInputs are its other arguments.
	scalarInputs []*node
	scalars      []column.Scalar
	keepsNames   bool
	// dropsHistograms is set if apply leaves none in the column.
	dropsHistograms bool
	apply           func(c *column.Column, scalars []column.Scalar)
}

func (o *valueFunction) list(d demand) []series {
	all := o.input.open(d)
	if o.dropsHistograms {
		o.input.borrowHistograms()
	}
	o.scalars = scalarsOf(o.scalarInputs)
	if o.keepsNames {
		return all
	}
	return o.node.withoutNames(all)
}

func (o *valueFunction) compute(w *worker, i int, dst *column.Column) {
	o.input.read(w, i, dst)
	o.apply(dst, o.scalars)
}

var mathFunctions = map[string]func(float64) float64{
	"abs": math.Abs, "ceil": math.Ceil, "floor": math.Floor, "sgn": sign,
	"exp": math.Exp, "sqrt": math.Sqrt, "ln": math.Log, "log2": math.Log2, "log10": math.Log10,
	"sin": math.Sin, "cos": math.Cos, "tan": math.Tan, "asin": math.Asin, "acos": math.Acos, "atan": math.Atan,
	"sinh": math.Sinh, "cosh": math.Cosh, "tanh": math.Tanh, "asinh": math.Asinh, "acosh": math.Acosh, "atanh": math.Atanh,
	"rad": func(degrees float64) float64 { return degrees * (math.Pi / 180) },
	"deg": func(radians float64) float64 { return radians * (180 / math.Pi) },
}

func sign(v float64) float64 {
	if v == 0 || math.IsNaN(v) {
		return v
	}
	return math.Copysign(1, v)
}

var dateFunctions = map[string]func(time.Time) int{
	"minute": time.Time.Minute, "hour": time.Time.Hour, "year": time.Time.Year,
	"day_of_month": time.Time.Day, "day_of_year": time.Time.YearDay,
	"day_of_week": func(t time.Time) int { return int(t.Weekday()) },
	"month":       func(t time.Time) int { return int(t.Month()) },
	// Day 0 of a month is the last of the month before.
	"days_in_month": func(t time.Time) int { return time.Date(t.Year(), t.Month()+1, 0, 0, 0, 0, 0, time.UTC).Day() },
}

// scalarFunctions take a value and the scalar arguments at its step. They may return None.
var scalarFunctions = map[string]func(v float64, scalars []column.Scalar, step int) float64{
	"clamp":     func(v float64, s []column.Scalar, step int) float64 { return clamp(v, s[0].At(step), s[1].At(step)) },
	"clamp_min": func(v float64, s []column.Scalar, step int) float64 { return clamp(v, s[0].At(step), math.Inf(1)) },
	"clamp_max": func(v float64, s []column.Scalar, step int) float64 { return clamp(v, math.Inf(-1), s[0].At(step)) },
	"round": func(v float64, s []column.Scalar, step int) float64 {
		perUnit := 1.0
		if len(s) > 0 {
			perUnit /= s[0].At(step)
		}
		return math.Floor(v*perUnit+0.5) / perUnit
	},
}

func clamp(v, least, most float64) float64 {
	switch {
	case least < v && v < most:
		return v
	case most < least:
		return column.None
	default:
		return math.Max(least, math.Min(most, v))
	}
}

var histogramFunctions = map[string]func(*histogram.FloatHistogram) float64{
	"histogram_count":  func(h *histogram.FloatHistogram) float64 { return h.Count },
	"histogram_sum":    func(h *histogram.FloatHistogram) float64 { return h.Sum },
	"histogram_avg":    func(h *histogram.FloatHistogram) float64 { return h.Sum / h.Count },
	"histogram_stddev": libraryHistogramFunction("histogram_stddev"),
	"histogram_stdvar": libraryHistogramFunction("histogram_stdvar"),
}

func libraryHistogramFunction(name string) func(*histogram.FloatHistogram) float64 {
	return func(h *histogram.FloatHistogram) float64 {
		result, _ := promql.FunctionCalls[name]([]promql.Vector{{{H: h}}}, nil, nil, &promql.EvalNodeHelper{})
		return result[0].F
	}
}

func newValueFunction(n *node, name string) operator {
	grid := n.scope.grid
	date := dateFunctions[name]
	if date != nil && len(n.inputs) == 0 {
		return &scalarOperator{node: n, evaluate: func() column.Scalar {
			return n.newScalar(grid.Steps, func(step int) float64 { return float64(date(time.Unix(grid.At(step)/1000, 0).UTC())) })
		}}
	}
	o := &valueFunction{node: n, input: n.inputs[0], scalarInputs: n.inputs[1:]}
	switch {
	case mathFunctions[name] != nil:
		o.apply = onFloats(mathFunctions[name])
	case date != nil:
		o.apply = onFloats(func(v float64) float64 { return float64(date(time.Unix(int64(v), 0).UTC())) })
	case scalarFunctions[name] != nil:
		o.apply = onFloatsWithScalars(scalarFunctions[name])
	case histogramFunctions[name] != nil:
		o.apply, o.dropsHistograms = onHistograms(histogramFunctions[name]), true
	case name == "timestamp":
		o.apply = func(c *column.Column, _ []column.Scalar) { toStepTimes(c, grid) }
	case name == "start_timestamp":
		// Only stored samples have a start.
		o.apply = func(c *column.Column, _ []column.Scalar) { c.Reset() }
	default:
		fail(fmt.Errorf("%s() cannot be evaluated here", name))
	}
	return o
}

func onFloats(function func(float64) float64) func(*column.Column, []column.Scalar) {
	return func(c *column.Column, _ []column.Scalar) {
		c.DropHistograms()
		for i, v := range c.Values {
			if column.Has(v) {
				c.Values[i] = function(v)
			}
		}
	}
}

func onFloatsWithScalars(function func(float64, []column.Scalar, int) float64) func(*column.Column, []column.Scalar) {
	return func(c *column.Column, scalars []column.Scalar) {
		c.DropHistograms()
		for i, v := range c.Values {
			if column.Has(v) {
				c.Values[i] = function(v, scalars, c.First+i)
			}
		}
	}
}

func onHistograms(function func(*histogram.FloatHistogram) float64) func(*column.Column, []column.Scalar) {
	return func(c *column.Column, _ []column.Scalar) {
		for step := c.First; step < c.End(); step++ {
			v := column.None
			if h := c.HistogramAt(step); h != nil {
				v = function(h)
			}
			c.Set(step, v, nil)
		}
		c.DropHistograms()
	}
}

func toStepTimes(c *column.Column, grid column.Grid) {
	for step := c.First; step < c.End(); step++ {
		if column.Has(c.At(step)) {
			c.Set(step, float64(grid.At(step))/1000, nil)
		}
	}
	c.DropHistograms()
}

func (e *evaluation) planUnary(expr *parser.UnaryExpr, s *scope, hints storage.SelectHints) *node {
	input := e.planUnder(expr.Expr, s, hints)
	if expr.Op != parser.SUB {
		return input
	}
	return e.add(recipe{name: "negation", inputs: []*node{input}, expr: expr, scope: s}, func(n *node) operator {
		if expr.Type() == parser.ValueTypeVector {
			return &valueFunction{node: n, input: input, apply: negate}
		}
		return &scalarOperator{node: n, evaluate: func() column.Scalar {
			values := input.scalar()
			return n.newScalar(len(values), func(step int) float64 { return -values[step] })
		}}
	})
}

func negate(c *column.Column, _ []column.Scalar) {
	for step := c.First; step < c.End(); step++ {
		if h := c.HistogramAt(step); h != nil {
			c.Set(step, 0, h.Copy().Mul(-1))
		} else if v := c.At(step); column.Has(v) {
			c.Set(step, -v, nil)
		}
	}
}
