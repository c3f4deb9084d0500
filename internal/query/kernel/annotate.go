package kernel

import (
	"fmt"
	"slices"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/promql/parser/posrange"
	"github.com/prometheus/prometheus/util/annotations"
)

var counterSuffixes = []string{"_total", "_sum", "_count", "_bucket"}

// annotate adds an annotation about the series in hand.
func (e *Evaluator) annotate(newAnnotation func(metricName string, position posrange.PositionRange) error) {
	e.Annotations.Add(newAnnotation(e.labels.Get(model.MetricNameLabel), e.call.Position))
}

func newLeftOutInfo(metricName string, _ posrange.PositionRange) error {
	return fmt.Errorf("%w: an increment of %q was left out because it covers more time than the range plus the lookback delta; a wider range counts it",
		annotations.PromQLInfo, metricName)
}

type doubtedMetric struct {
	call *Call
	name string
}

// doubtCounter notes that a series with float answers does not look like a counter.
func (e *Evaluator) doubtCounter() {
	if e.call.Exact && e.pointAt(e.points[len(e.points)-1].to-1).Counts() {
		return
	}
	name := e.call.MetricName
	if name == "" {
		name = e.labels.Get(model.MetricNameLabel)
	}
	if e.lastDoubted == (doubtedMetric{e.call, name}) && !e.call.TypeLabels {
		return
	}
	if name == "" || !slices.ContainsFunc(e.points, func(p Point) bool { return p.Found && p.Histogram == nil }) {
		return
	}
	e.lastDoubted = doubtedMetric{e.call, name}
	if e.call.TypeLabels {
		kind := model.MetricType(e.labels.Get(model.MetricTypeLabel))
		if kind != model.MetricTypeCounter && kind != model.MetricTypeHistogram {
			e.Annotations.Add(annotations.NewPossibleNonCounterLabelInfo(name, string(kind), e.call.Position))
		}
	} else if !slices.ContainsFunc(counterSuffixes, func(suffix string) bool { return strings.HasSuffix(name, suffix) }) {
		e.annotate(annotations.NewPossibleNonCounterInfo)
	}
}
