package viewdef

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// The suffixes of the series that make up a classic histogram or summary.
const (
	BucketSuffix = "_bucket"
	CountSuffix  = "_count"
	SumSuffix    = "_sum"
)

const exampleSelector = `'requests_total{job="shop"}'`

// ownLabels are never copied from an input to an output.
var ownLabels = []string{model.MetricNameLabel, model.MetricTypeLabel, model.MetricUnitLabel, "__temporality__", Label}

// selector picks series as PromQL does, except that the name of a classic histogram or summary
// stands for all its parts.
type selector struct {
	matchers []*labels.Matcher
	// Name is the one metric that it selects, if it has one.
	name string
}

func parseSelector(text string) (selector, error) {
	if strings.TrimSpace(text) == "" {
		return selector{}, errors.New("a view needs a selector, such as " + exampleSelector)
	}
	matchers, err := parser.NewParser(parser.Options{}).ParseMetricSelector(text)
	if err != nil {
		return selector{}, fmt.Errorf("expected a selector, such as %s, with no function or range: %w", exampleSelector, err)
	}
	slices.SortFunc(matchers, func(a, b *labels.Matcher) int { return strings.Compare(a.String(), b.String()) })
	s := selector{matchers: matchers}
	for _, m := range matchers {
		if m.Name == model.MetricNameLabel && m.Type == labels.MatchEqual {
			s.name = m.Value
		}
	}
	if !slices.ContainsFunc(matchers, func(m *labels.Matcher) bool { return !m.Matches("") }) {
		return selector{}, errors.New("the selector needs a name, or a matcher that an empty value does not satisfy")
	}
	return s, nil
}

func (s selector) equal(o selector) bool {
	return slices.EqualFunc(s.matchers, o.matchers, func(a, b *labels.Matcher) bool { return a.String() == b.String() })
}

func isNegative(m *labels.Matcher) bool {
	return m.Type == labels.MatchNotEqual || m.Type == labels.MatchNotRegexp
}

// SplitPart cuts off the suffix that makes a series look like a part of a classic histogram or summary.
func SplitPart(series labels.Labels) (family, suffix string) {
	name := series.Get(model.MetricNameLabel)
	if i := strings.LastIndexByte(name, '_'); i > 0 {
		suffix = name[i:]
		if suffix == CountSuffix || suffix == SumSuffix || suffix == BucketSuffix && series.Has(model.BucketLabel) {
			return name[:i], suffix
		}
	}
	return name, ""
}

// Selects reports whether a series is an input.
func (d *Definition) Selects(series labels.Labels) bool {
	for _, m := range d.selector.matchers {
		matches := m.Matches(series.Get(m.Name))
		if m.Name == model.MetricNameLabel && matches == isNegative(m) {
			family, _ := SplitPart(series)
			matches = m.Matches(family)
		}
		if !matches {
			return false
		}
	}
	return true
}

// Wrote reports whether a series is the view's own, as one written under an earlier definition may be.
// What a view of the same name sends from another server is not.
func (d *Definition) Wrote(series metric.LoggedSeries) bool {
	md := series.Metadata()
	return series.Get(Label) == d.Name && md != nil && md.Source == metric.Verbatim
}

// Keeps reports whether outputs have their inputs' value of a label.
func (d *Definition) Keeps(label string) bool {
	if d.Settings.Keep != nil {
		return slices.Contains(d.Settings.Keep, label)
	}
	return !slices.Contains(d.Settings.Drop, label) && !slices.Contains(ownLabels, label)
}

// Rename returns the output's name for an input's.
func (d *Definition) Rename(name string) string {
	if prefix, ok := strings.CutSuffix(d.Settings.Output, "*"); ok {
		return prefix + name
	}
	return d.Settings.Output + strings.TrimPrefix(name, d.selector.name)
}

// TransientInputs returns what picks the series that stay out of the blocks, or nil if none does.
func TransientInputs(all []*Definition) func(labels.Labels) bool {
	hiding := slices.DeleteFunc(slices.Clone(all), func(d *Definition) bool { return *d.Settings.StoreInput })
	if len(hiding) == 0 {
		return nil
	}
	return func(series labels.Labels) bool {
		// Alerts have the labels of their inputs, and could not be restored without their series.
		if name := series.Get(model.MetricNameLabel); name == "ALERTS" || name == "ALERTS_FOR_STATE" {
			return false
		}
		return slices.ContainsFunc(hiding, func(d *Definition) bool { return d.Selects(series) })
	}
}
