package config

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// startRuleSection is an entry of onset.starts.
type startRuleSection struct {
	Match  string `yaml:"match"`
	Policy string `yaml:"policy"`
}

func resolveStartRules(sections []startRuleSection, doc *document) ([]metric.StartRule, error) {
	const example = `'{job="shop"}'`
	var rules []metric.StartRule
	for i, section := range sections {
		errorAt := func(err error, keys ...string) error {
			return doc.errorAt(err, append([]string{"onset", "starts", strconv.Itoa(i)}, keys...)...)
		}
		if section.Match == "" || section.Policy == "" {
			return nil, errorAt(errors.New("an entry needs match, such as " + example + ", and policy: weigh, trust or ignore"))
		}
		matchers, err := parser.NewParser(parser.Options{}).ParseMetricSelector(section.Match)
		if err != nil {
			return nil, errorAt(fmt.Errorf("expected a selector, such as %s: %w", example, err), "match")
		}
		policy, err := metric.ParseStartPolicy(section.Policy)
		if err != nil {
			return nil, errorAt(err, "policy")
		}
		rules = append(rules, metric.StartRule{Matchers: matchers, Policy: policy})
	}
	return rules, nil
}
