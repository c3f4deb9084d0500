package config

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/model/metric"
)

const exampleSelector = `'{job="shop"}'`

func parseSelector(text string) ([]*labels.Matcher, error) {
	matchers, err := parser.NewParser(parser.Options{}).ParseMetricSelector(text)
	if err != nil {
		return nil, fmt.Errorf("expected a selector, such as %s: %w", exampleSelector, err)
	}
	return matchers, nil
}

// startRuleSection is an entry of onset.starts.
type startRuleSection struct {
	Match  string `yaml:"match"`
	Policy string `yaml:"policy"`
}

func resolveStartRules(sections []startRuleSection, doc *document) ([]metric.StartRule, error) {
	var rules []metric.StartRule
	for i, section := range sections {
		errorAt := func(err error, keys ...string) error {
			return doc.errorAt(err, append([]string{"onset", "starts", strconv.Itoa(i)}, keys...)...)
		}
		if section.Match == "" || section.Policy == "" {
			return nil, errorAt(errors.New("an entry needs match, such as " + exampleSelector + ", and policy: weigh, trust or ignore"))
		}
		matchers, err := parseSelector(section.Match)
		if err != nil {
			return nil, errorAt(err, "match")
		}
		policy, err := metric.ParseStartPolicy(section.Policy)
		if err != nil {
			return nil, errorAt(err, "policy")
		}
		rules = append(rules, metric.StartRule{Matchers: matchers, Policy: policy})
	}
	return rules, nil
}

// seriesLimitSection is an entry of onset.series_limits.
type seriesLimitSection struct {
	Match     string `yaml:"match"`
	MaxSeries int    `yaml:"max_series"`
}

func resolveSeriesLimits(sections []seriesLimitSection, doc *document) ([]metric.SelectorLimit, error) {
	var limits []metric.SelectorLimit
	for i, section := range sections {
		errorAt := func(err error, keys ...string) error {
			return doc.errorAt(err, append([]string{"onset", "series_limits", strconv.Itoa(i)}, keys...)...)
		}
		if section.Match == "" || section.MaxSeries <= 0 {
			return nil, errorAt(errors.New("an entry needs match, such as " + exampleSelector + ", and a max_series above 0"))
		}
		matchers, err := parseSelector(section.Match)
		if err != nil {
			return nil, errorAt(err, "match")
		}
		if slices.ContainsFunc(limits, func(l metric.SelectorLimit) bool { return l.Selector == section.Match }) {
			return nil, errorAt(errors.New("an earlier entry has the same selector"), "match")
		}
		limits = append(limits, metric.SelectorLimit{Selector: section.Match, Matchers: matchers, MaxSeries: section.MaxSeries})
	}
	return limits, nil
}
