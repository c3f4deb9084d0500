package compare

import (
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
)

// alertMetrics are the metrics that alerting rules write.
var alertMetrics = []string{"ALERTS", "ALERTS_FOR_STATE"}

// catalog knows which metrics the server has, which the rules write, and which of those depend on the mode.
type catalog struct {
	rules []*rule
	// stored is sorted.
	stored []string
	// dependsOnMode holds the rules that count, or read what such a rule writes.
	dependsOnMode map[*rule]bool
}

func newCatalog(rules []*rule, stored []string) *catalog {
	c := &catalog{rules: rules, stored: slices.Sorted(slices.Values(stored)), dependsOnMode: map[*rule]bool{}}
	readers := map[*rule][]*rule{}
	var pending []*rule
	for _, r := range rules {
		for _, selector := range selectorsOf(r.expr) {
			for _, writer := range c.writers(selector) {
				readers[writer] = append(readers[writer], r)
			}
		}
		if callsCounting(r.expr) {
			pending = append(pending, r)
		}
	}
	for ; len(pending) > 0; pending = pending[1:] {
		r := pending[0]
		if !c.dependsOnMode[r] {
			c.dependsOnMode[r] = true
			pending = append(pending, readers[r]...)
		}
	}
	return c
}

// writers returns the rules whose results a selector may match.
func (c *catalog) writers(selector *parser.VectorSelector) (writers []*rule) {
	for _, r := range c.rules {
		if r.mayWrite(selector) {
			writers = append(writers, r)
		}
	}
	return writers
}

func (r *rule) mayWrite(selector *parser.VectorSelector) bool {
	if r.isAlert {
		asks := func(name string) bool { return asksForName(selector, name) }
		return slices.ContainsFunc(alertMetrics, asks) && allows(selector, labels.FromStrings(model.AlertNameLabel, r.name))
	}
	return asksForName(selector, r.name) && allows(selector, r.labels)
}

// allows reports whether a selector can match a series that has these labels among others.
func allows(selector *parser.VectorSelector, known labels.Labels) bool {
	rejects := func(m *labels.Matcher) bool { return known.Has(m.Name) && !m.Matches(known.Get(m.Name)) }
	return !slices.ContainsFunc(selector.LabelMatchers, rejects)
}

// isStored reports whether the server has a metric of a name that the selector asks for.
func (c *catalog) isStored(selector *parser.VectorSelector) bool {
	name := fixedName(selector)
	if name != "" {
		_, found := slices.BinarySearch(c.stored, name)
		return found
	}
	return slices.ContainsFunc(c.stored, func(name string) bool { return asksForName(selector, name) })
}

// missing returns the metrics that a rule names, and that neither the server has nor a rule writes.
func (c *catalog) missing(r *rule) (names []string) {
	for _, selector := range selectorsOf(r.expr) {
		ofName := &parser.VectorSelector{Name: fixedName(selector), LabelMatchers: nameMatchers(selector)}
		isAlerts := slices.Contains(alertMetrics, ofName.Name)
		if len(ofName.LabelMatchers) == 0 || isAlerts || c.isStored(ofName) || len(c.writers(ofName)) > 0 {
			continue
		}
		if !slices.Contains(names, ofName.String()) {
			names = append(names, ofName.String())
		}
	}
	return names
}
