package compare

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
	promrules "github.com/prometheus/prometheus/rules"

	"github.com/onset-metrics/onset/internal/query"
	"github.com/onset-metrics/onset/internal/query/rules"
	"github.com/onset-metrics/onset/internal/tools/client"
)

// Parser takes all of PromQL's optional grammar. It is for the server to refuse what it has not enabled.
var Parser = query.NewParser(parser.Options{EnableExperimentalFunctions: true, EnableBinopFillModifiers: true, EnableUnquotedUTF8Names: true})

// rule is an alerting or recording rule, with the settings that it has from its group and the server.
type rule struct {
	file, group, name string
	isAlert           bool
	// text is the expression as it is written. Nothing changes expr.
	text   string
	expr   parser.Expr
	labels labels.Labels
	limit  int

	interval, queryOffset time.Duration
	// hold is the rule's "for".
	hold, keepFiringFor time.Duration
}

func (r *rule) String() string {
	kind := "record"
	if r.isAlert {
		kind = "alert"
	}
	return fmt.Sprintf("%s %s (%s, group %s)", kind, r.name, r.file, r.group)
}

func listRules(files []rules.File, global client.RuleSettings) ([]*rule, error) {
	var all []*rule
	for _, file := range files {
		for _, group := range file.Groups.Groups {
			interval := cmp.Or(group.Interval, global.Interval, model.Duration(time.Minute))
			queryOffset := cmp.Or(group.QueryOffset, &global.QueryOffset)
			for _, written := range group.Rules {
				expr, err := Parser.ParseExpr(written.Expr)
				if err != nil {
					return nil, fmt.Errorf("%s: %w", file.Path, err)
				}
				all = append(all, &rule{
					file: file.Path, group: group.Name, name: cmp.Or(written.Alert, written.Record), isAlert: written.Alert != "",
					text: written.Expr, expr: expr, labels: promrules.FromMaps(group.Labels, written.Labels), limit: group.Limit,
					interval: time.Duration(interval), queryOffset: time.Duration(*queryOffset),
					hold: time.Duration(written.For), keepFiringFor: time.Duration(written.KeepFiringFor),
				})
			}
		}
	}
	return all, nil
}

// selectorsOf returns the selectors of an expression, from left to right.
func selectorsOf(expr parser.Node) (selectors []*parser.VectorSelector) {
	parser.Inspect(expr, func(node parser.Node, _ []parser.Node) error {
		if selector, ok := node.(*parser.VectorSelector); ok {
			selectors = append(selectors, selector)
		}
		return nil
	})
	return selectors
}

// counts reports whether a node calls one of the functions that answer differently in the two modes.
func counts(node parser.Node) bool {
	call, ok := node.(*parser.Call)
	return ok && slices.Contains([]string{"increase", "rate", "irate", "resets", "start_timestamp"}, call.Func.Name)
}

// callsCounting reports whether an expression has such a call anywhere.
func callsCounting(expr parser.Node) (found bool) {
	parser.Inspect(expr, func(node parser.Node, _ []parser.Node) error {
		found = found || counts(node)
		return nil
	})
	return found
}

// nameMatchers returns what a selector asks of a metric's name.
func nameMatchers(selector *parser.VectorSelector) []*labels.Matcher {
	return slices.DeleteFunc(slices.Clone(selector.LabelMatchers), func(m *labels.Matcher) bool { return m.Name != model.MetricNameLabel })
}

// fixedName returns the one metric that a selector can match, or "".
func fixedName(selector *parser.VectorSelector) string {
	for _, m := range selector.LabelMatchers {
		if m.Name == model.MetricNameLabel && m.Type == labels.MatchEqual {
			return m.Value
		}
	}
	return ""
}

// asksForName reports whether a selector has matchers for the name, and they all match this one.
func asksForName(selector *parser.VectorSelector, name string) bool {
	asks := false
	for _, m := range selector.LabelMatchers {
		if m.Name != model.MetricNameLabel {
			continue
		}
		if !m.Matches(name) {
			return false
		}
		asks = true
	}
	return asks
}
