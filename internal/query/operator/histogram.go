package operator

import (
	"cmp"
	"math"
	"slices"
	"strconv"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/promql/parser/posrange"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/model/histograms"
	"github.com/onset-metrics/onset/internal/query/column"
)

// bucketFunction is histogram_quantile, histogram_quantiles and histogram_fraction. Only the values tell whether a
// series is a classic bucket or a native histogram, so it is computed when it is opened.
type bucketFunction struct {
	precomputed
	node, input *node
	call        *parser.Call
	position    posrange.PositionRange
	// label is where histogram_quantiles writes the quantile.
	label string

	scalarInputs []*node
	scalarArgs   parser.Expressions
	scalars      []column.Scalar
	// gathered is set if the input's columns were read in advance.
	gathered []column.Column
}

func newBucketFunction(n *node, call *parser.Call, texts []string) operator {
	o := &bucketFunction{node: n, call: call}
	last := len(n.inputs) - 1
	if len(texts) > 0 {
		o.label, o.input, o.position = texts[0], n.inputs[0], call.Args[0].PositionRange()
		o.scalarInputs, o.scalarArgs = n.inputs[1:], call.Args[2:]
	} else {
		o.input, o.position = n.inputs[last], call.Args[last].PositionRange()
		o.scalarInputs, o.scalarArgs = n.inputs[:last], call.Args[:last]
	}
	return o
}

func (o *bucketFunction) isFraction() bool { return o.call.Func.Name == "histogram_fraction" }

func (o *bucketFunction) hasLabel() bool { return o.call.Func.Name == "histogram_quantiles" }

// fewHistograms is the number below which a task for each would leave cores idle.
const fewHistograms = 16

func (o *bucketFunction) list(d demand) []series {
	n := o.node
	o.scalars = scalarsOf(o.scalarInputs)
	if !o.isFraction() {
		o.checkQuantiles()
	}
	inputs := o.input.open(d.withMatchersOn(func(name string) bool { return name != model.BucketLabel && !o.hasLabel() }).readingAll())
	withoutBound := func(ls labels.Labels, buffer []byte) []byte { return ls.BytesWithoutLabels(buffer, model.BucketLabel) }
	groups := groupsOf(n.e.keys(inputs, withoutBound)).members
	if len(groups) < fewHistograms && len(groups) < len(inputs) {
		o.gathered = o.input.gather()
	}
	if len(groups) == len(inputs) {
		o.input.borrowHistograms()
	}
	results := make([]precomputed, len(groups))
	n.e.eachSeries(len(groups), func(w *worker, group int) { results[group] = o.evaluate(w, groups[group]) })
	o.addAll(results)
	o.gathered = nil
	n.closeInputs()
	// A native histogram and a classic one may take turns under the same labels.
	n.mayClash = o.hasLabel() || slices.ContainsFunc(results, func(r precomputed) bool { return len(r.series) > 1 })
	return n.withoutNames(o.series)
}

func (o *bucketFunction) checkQuantiles() {
	for i, quantiles := range o.scalars {
		for step, q := range quantiles {
			if !(q >= 0 && q <= 1) && (step == 0 || q != quantiles[step-1]) {
				o.node.annotate(annotations.NewInvalidQuantileWarning(q, o.scalarArgs[i].PositionRange()))
			}
		}
	}
}

// classicBucket is a series with a bound.
type classicBucket struct {
	bound  float64
	column *column.Column
}

// evaluate returns the results of the series that differ only in their bound.
func (o *bucketFunction) evaluate(w *worker, members []int32) (results precomputed) {
	columns := make([]*column.Column, len(members))
	var buckets []classicBucket
	// unbounded is the series that has no bound, and so the labels of the classic histogram.
	unbounded := &column.Column{}
	for i, member := range members {
		if o.gathered != nil {
			columns[i] = &o.gathered[member]
		} else {
			b := w.borrow()
			defer w.giveBack(b)
			o.input.read(w, int(member), &b.Column)
			columns[i] = &b.Column
		}
		ls := o.input.series[member].labels
		text := ls.Get(model.BucketLabel)
		if text == "" {
			unbounded = columns[i]
		}
		bound, err := strconv.ParseFloat(text, 64)
		if err == nil && !math.IsNaN(bound) {
			buckets = append(buckets, classicBucket{bound: bound, column: columns[i]})
		} else if hasFloats(columns[i]) {
			o.node.annotate(annotations.NewBadBucketLabelWarning(o.nameToShow(ls), text, o.position))
		}
	}
	slices.SortStableFunc(buckets, func(a, b classicBucket) int { return cmp.Compare(a.bound, b.bound) })
	classic := labels.NewBuilder(o.input.series[members[0]].labels).Del(model.BucketLabel).Labels()
	o.dropMixed(classic, unbounded, buckets)

	result := w.borrow()
	for q := range o.results() {
		for i, member := range members {
			if ls := o.input.series[member].labels; len(columns[i].Histograms) > 0 {
				o.ofNative(q, ls, columns[i], &result.Column)
				o.addResult(&results, q, ls, &result.Column)
			}
		}
		o.ofClassic(q, classic, buckets, &result.Column)
		o.addResult(&results, q, classic, &result.Column)
	}
	w.giveBack(result)
	return results
}

// results is how many each histogram gives.
func (o *bucketFunction) results() int {
	if o.hasLabel() {
		return len(o.scalars)
	}
	return 1
}

func hasFloats(c *column.Column) bool {
	for step := c.First; step < c.End(); step++ {
		if isFloat(c, step) {
			return true
		}
	}
	return false
}

func isFloat(c *column.Column, step int) bool {
	return column.Has(c.At(step)) && c.HistogramAt(step) == nil
}

// nameToShow is empty unless names are removed late. Prometheus has mostly lost them by now, and so shows none.
func (o *bucketFunction) nameToShow(ls labels.Labels) string {
	if !o.node.e.DelaysNameRemoval {
		return ""
	}
	return ls.Get(model.MetricNameLabel)
}

// dropMixed drops both at the steps at which a native histogram and a classic one have the same labels.
func (o *bucketFunction) dropMixed(ls labels.Labels, native *column.Column, buckets []classicBucket) {
	for i, h := range native.Histograms {
		step := native.First + i
		for _, b := range buckets {
			if h != nil && isFloat(b.column, step) {
				b.column.Set(step, column.None, nil)
				native.Set(step, column.None, nil)
				o.node.annotate(annotations.NewMixedClassicNativeHistogramsWarning(o.nameToShow(ls), o.position))
			}
		}
	}
}

func (o *bucketFunction) ofNative(q int, ls labels.Labels, c, dst *column.Column) {
	name := o.nameToShow(ls)
	dst.Fill(c.First, c.End(), column.None)
	var merger histograms.Merger
	for i, h := range c.Histograms {
		if h != nil {
			dst.Values[i] = o.ofHistogram(q, h, &merger, name, c.First+i)
		}
	}
}

func (o *bucketFunction) ofHistogram(q int, h *histogram.FloatHistogram, merger *histograms.Merger, name string, step int) (v float64) {
	var notes annotations.Annotations
	if o.isFraction() {
		lower, upper := o.scalars[0].At(step), o.scalars[1].At(step)
		v, notes = promql.HistogramFraction(lower, upper, merger.ForFraction(h, lower, upper), name, o.position)
	} else {
		quantile := o.scalars[q].At(step)
		v, notes = promql.HistogramQuantile(quantile, merger.ForQuantile(h, quantile), name, o.position)
	}
	o.node.annotateAll(notes)
	return v
}

func (o *bucketFunction) ofClassic(q int, ls labels.Labels, buckets []classicBucket, dst *column.Column) {
	first, end := math.MaxInt, 0
	for _, b := range buckets {
		if len(b.column.Values) > 0 {
			first, end = min(first, b.column.First), max(end, b.column.End())
		}
	}
	dst.Fill(first, end, column.None)
	var notes annotations.Annotations
	present := make(promql.Buckets, 0, len(buckets))
	for step := first; step < end; step++ {
		present = present[:0]
		for _, b := range buckets {
			if isFloat(b.column, step) {
				present = append(present, promql.Bucket{UpperBound: b.bound, Count: b.column.At(step)})
			}
		}
		switch {
		case len(present) == 0:
		case o.isFraction():
			dst.Values[step-first] = promql.BucketFraction(o.scalars[0].At(step), o.scalars[1].At(step), present)
		default:
			v, wasForced, _, lowest, highest, mostForced := promql.BucketQuantile(o.scalars[q].At(step), present)
			dst.Values[step-first] = v
			if wasForced {
				notes.Add(annotations.NewHistogramQuantileForcedMonotonicityInfo(o.nameToShow(ls), o.position, o.node.scope.grid.At(step), lowest, highest, mostForced))
			}
		}
	}
	o.node.annotateAll(notes)
}

// addResult keeps a column. Under histogram_quantiles that is a series for each value that the quantile takes.
func (o *bucketFunction) addResult(results *precomputed, q int, ls labels.Labels, c *column.Column) {
	if !o.hasLabel() {
		o.node.e.charge(int64(ls.ByteSize()))
		results.add(series{labels: ls}, o.node.keep(c))
		return
	}
	quantiles := o.scalars[q]
	for from, to := c.First, c.First; from < c.End(); from = to {
		for to < c.End() && math.Float64bits(quantiles.At(to)) == math.Float64bits(quantiles.At(from)) {
			to++
		}
		labelled := labels.NewBuilder(ls).Set(o.label, labels.FormatOpenMetricsFloat(quantiles.At(from))).Labels()
		o.node.e.charge(seriesBytes + int64(labelled.ByteSize()))
		results.add(series{labels: labelled}, o.node.keep(&column.Column{First: from, Values: c.Values[from-c.First : to-c.First]}))
	}
}
