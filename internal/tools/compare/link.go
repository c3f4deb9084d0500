package compare

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"slices"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/tools/client"
)

// maxSuspects is how many of an expression's counting calls are examined for one link.
const maxSuspects = 8

// suspect is a counting function's call on stored series, which is where a difference begins.
type suspect struct {
	function string
	selector *parser.VectorSelector
	// window and offset include those of the subqueries around the call.
	window, offset time.Duration
}

func suspectsOf(expr parser.Expr) (suspects []suspect) {
	parser.Inspect(expr, func(node parser.Node, path []parser.Node) error {
		selector, ok := node.(*parser.VectorSelector)
		if !ok {
			return nil
		}
		s := suspect{selector: selector, offset: selector.OriginalOffset}
		for _, outer := range path {
			switch outer := outer.(type) {
			case *parser.Call:
				if counts(outer) {
					s.function = outer.Func.Name
				}
			case *parser.MatrixSelector:
				s.window += outer.Range
			case *parser.SubqueryExpr:
				// One of a single step stands for an instant selector, and reaches no further back.
				if outer.Range > outer.Step {
					s.window += outer.Range
				}
				s.offset += outer.OriginalOffset
			}
		}
		s.window = cmp.Or(s.window, lookback)
		isKnown := func(o suspect) bool { return o.window == s.window && o.selector.String() == selector.String() }
		if s.function != "" && len(suspects) < maxSuspects && !slices.ContainsFunc(suspects, isKnown) {
			suspects = append(suspects, s)
		}
		return nil
	})
	return suspects
}

// linker makes the links to Explain for one rule.
type linker struct {
	server   *client.Client
	rule     *rule
	suspects []suspect
}

// link returns the address that explains a difference in a result, or "" if the rule counts no stored series.
// Explain shows one series, and a result may be a sum of many, so this looks for the one that differs most.
func (l linker) link(ctx context.Context, result labels.Labels, at time.Time) string {
	if len(l.suspects) == 0 {
		return ""
	}
	culprit := l.suspects[0]
	selector := showMatchers(culprit.selector.LabelMatchers)
	var widest *valuePair
	wait := max(l.rule.hold, l.rule.keepFiringFor)
	for _, s := range l.suspects {
		// The cause may lie as far back as the rule waits, or show only at the edge of the call's own window.
		pair := l.examine(ctx, s, result, at, s.window+wait)
		if pair == nil && wait > 0 {
			pair = l.examine(ctx, s, result, at, s.window)
		}
		if pair != nil && (widest == nil || cmp.Less(widest.distance(), pair.distance())) {
			culprit, widest, selector = s, pair, showMatchers(pinned(s.selector, pair.labels))
		}
	}
	return l.server.ExplainLink(selector, l.windowEnd(culprit, at), culprit.window+wait)
}

// windowEnd returns up to when a call reads, if the rule is evaluated at a time.
func (l linker) windowEnd(s suspect, at time.Time) time.Time {
	if s.selector.Timestamp != nil {
		return time.UnixMilli(*s.selector.Timestamp).Add(-s.selector.OriginalOffset)
	}
	return at.Add(-l.rule.queryOffset - s.offset)
}

// examine returns the series of a suspect that differs most, among those that may have gone into a result.
// It returns nil if there is none, or the server does not say: a link to the whole selector is still of use.
func (l linker) examine(ctx context.Context, s suspect, result labels.Labels, at time.Time, window time.Duration) *valuePair {
	matchers := slices.Clone(s.selector.LabelMatchers)
	result.Range(func(label labels.Label) {
		if label.Name != model.MetricNameLabel && !l.rule.labels.Has(label.Name) {
			// A series that lacks the label may still be a source, if a join or a function added it.
			matchers = append(matchers, labels.MustNewMatcher(labels.MatchRegexp, label.Name, regexp.QuoteMeta(label.Value)+"|"))
		}
	})
	query := fmt.Sprintf("%s(%s[%s])", s.function, showMatchers(matchers), model.Duration(window))
	var results [2]promql.Vector
	for i, mode := range modes {
		reply, err := l.server.Counting(mode.String()).Query(ctx, query, l.windowEnd(s, at))
		var vector []model.Sample
		if err != nil || reply.Result(&vector) != nil {
			return nil
		}
		for _, sample := range vector {
			if sample.Histogram != nil {
				sample.Value = model.SampleValue(sample.Histogram.Count)
			}
			results[i] = append(results[i], promql.Sample{Metric: labelsOf(sample.Metric), F: float64(sample.Value)})
		}
	}
	var tally valueTally
	tally.observe(at, results)
	return tally.widest
}

// pinned returns matchers for one series of a selector, whose name a function has dropped.
func pinned(selector *parser.VectorSelector, series labels.Labels) []*labels.Matcher {
	matchers := nameMatchers(selector)
	series.Range(func(l labels.Label) {
		matchers = append(matchers, labels.MustNewMatcher(labels.MatchEqual, l.Name, l.Value))
	})
	return matchers
}

func showMatchers(matchers []*labels.Matcher) string {
	selector := &parser.VectorSelector{LabelMatchers: matchers}
	name := fixedName(selector)
	if model.LegacyValidation.IsValidMetricName(name) {
		selector.Name = name
	}
	return selector.String()
}
