package ruletest

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
	promrules "github.com/prometheus/prometheus/rules"
)

// checkAlerts compares with the alerts that fire now, from all rules of the name.
func (e *evaluation) checkAlerts(check alertCheck) {
	var expected, found []result
	for _, alert := range check.Expected {
		named := labels.NewBuilder(labels.FromMap(alert.Labels)).Set(model.AlertNameLabel, check.Name)
		expected = append(expected, alertResult(named.Labels(), labels.FromMap(alert.Annotations)))
	}
	for _, group := range e.groups {
		for _, rule := range group.AlertingRules() {
			if rule.Name() != check.Name {
				continue
			}
			for _, alert := range rule.ActiveAlerts() {
				if alert.State == promrules.StateFiring {
					found = append(found, alertResult(alert.Labels, alert.Annotations))
				}
			}
		}
	}
	mismatch := e.comparison.mismatch(expected, found)
	if mismatch != "" {
		e.failf("alert %s at %s%s", check.Name, check.At, mismatch)
	}
}

func alertResult(ls, annotations labels.Labels) result {
	if annotations.IsEmpty() {
		return result{text: ls.String()}
	}
	return result{text: ls.String() + " with annotations " + annotations.String()}
}

func (e *evaluation) checkQuery(ctx context.Context, check queryCheck) {
	mismatch, err := e.queryMismatch(ctx, check)
	if err != nil {
		e.failf("query %q at %s: %v", check.Expr, check.At, err)
	} else if mismatch != "" {
		e.failf("query %q at %s%s", check.Expr, check.At, mismatch)
	}
}

func (e *evaluation) queryMismatch(ctx context.Context, check queryCheck) (string, error) {
	vector, err := promrules.EngineQueryFunc(e.engine, e.feed.store)(ctx, check.Expr, e.test.Start.after(check.At))
	if err != nil {
		return "", err
	}
	var expected, found []result
	for _, sample := range vector {
		found = append(found, sampleResult(sample.Metric, sample.F, sample.H))
	}
	for _, sample := range check.Expected {
		r, err := sample.parse(e.parser)
		if err != nil {
			return "", fmt.Errorf("the expected sample %q: %w", sample.Labels, err)
		}
		expected = append(expected, r)
	}
	return e.comparison.mismatch(expected, found), nil
}

func (s expectedSample) parse(p parser.Parser) (result, error) {
	ls, err := p.ParseMetric(s.Labels)
	if err != nil || s.Histogram == "" {
		return sampleResult(ls, s.Value, nil), err
	}
	if err := checkSize([]inputLine{{Values: s.Histogram}}); err != nil {
		return result{}, err
	}
	_, values, err := p.ParseSeriesDesc("{} " + strings.Join(strings.Fields(s.Histogram), " "))
	if err != nil {
		return result{}, err
	}
	if len(values) != 1 || values[0].Histogram == nil {
		return result{}, errors.New("expected one histogram, such as {{count:1 sum:2 buckets:[1]}}")
	}
	return sampleResult(ls, 0, values[0].Histogram), nil
}

func sampleResult(ls labels.Labels, value float64, h *histogram.FloatHistogram) result {
	if h != nil {
		return result{text: showSeries(ls) + " " + h.TestExpression()}
	}
	return result{text: showSeries(ls), value: value, isFloat: true}
}
