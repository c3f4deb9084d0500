package compare

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
)

const (
	// maxQueryBytes bounds an expression with its recording rules in it, which can double with each level.
	maxQueryBytes = 256 << 10
	// lookback is the default of --query.lookback-delta, after which a recorded sample is no longer seen.
	lookback = 5 * time.Minute
)

// rangeBound matches the calls that mean one thing in a rule and another in a range query.
var rangeBound = regexp.MustCompile(`\b(start|end|step|range)\(\)`)

// inliner writes the expressions of rules so that they read nothing that was recorded in one mode only.
type inliner struct {
	*catalog
	done map[*rule]inlined
}

type inlined struct {
	query string
	err   error
}

// query returns a rule's expression with the recording rules that it needs written out in it.
// An error says why that cannot be done.
func (in *inliner) query(r *rule) (string, error) {
	if known, ok := in.done[r]; ok {
		return known.query, known.err
	}
	// Only a rule that leads back to r sees this entry.
	in.done[r] = inlined{err: fmt.Errorf("%s is recorded from its own results", r.name)}
	query, err := in.write(r)
	in.done[r] = inlined{query, err}
	return query, err
}

func (in *inliner) write(r *rule) (string, error) {
	call := rangeBound.FindString(r.expr.String())
	if call != "" {
		return "", fmt.Errorf("%s uses %s, which has another meaning in a range query", r.name, call)
	}
	expr, err := Parser.ParseExpr(r.text)
	if err == nil {
		err = in.replace(&expr, nil)
	}
	if err != nil {
		return "", err
	}
	query := expr.String()
	if len(query) > maxQueryBytes {
		return "", fmt.Errorf("with the recording rules that it reads, %s is longer than %d KiB", r.name, maxQueryBytes>>10)
	}
	return query, nil
}

// verbatim is a node that prints as a given text. Trees that hold one are only printed.
type verbatim struct {
	parser.Expr
	text string
}

func (v verbatim) String() string { return v.text }

// replace changes the selectors in and below a place of a tree. The caller is the function whose argument it is, if any.
func (in *inliner) replace(place *parser.Expr, caller *parser.Call) error {
	switch node := (*place).(type) {
	case *parser.VectorSelector:
		return in.replaceSelector(place, node, nil, caller)
	case *parser.MatrixSelector:
		return in.replaceSelector(place, node.VectorSelector.(*parser.VectorSelector), node, caller)
	case *parser.Call:
		return in.replaceArguments(place, node)
	case *parser.AggregateExpr:
		return cmp.Or(in.replace(&node.Param, nil), in.replace(&node.Expr, nil))
	case *parser.BinaryExpr:
		return cmp.Or(in.replace(&node.LHS, nil), in.replace(&node.RHS, nil))
	case *parser.ParenExpr:
		return in.replace(&node.Expr, caller)
	case *parser.SubqueryExpr:
		return in.replace(&node.Expr, nil)
	case *parser.UnaryExpr:
		return in.replace(&node.Expr, nil)
	}
	return nil
}

func (in *inliner) replaceArguments(place *parser.Expr, call *parser.Call) error {
	arguments := call.Args
	if call.Func.Name == "info" {
		arguments = arguments[:1] // The second only names labels.
	}
	absent, before := absentLabels(call), call.String()
	for i := range arguments {
		if err := in.replace(&arguments[i], call); err != nil {
			return err
		}
	}
	if !absent.IsEmpty() && call.String() != before {
		*place = verbatim{call, withLabels(call.String(), absent)}
	}
	return nil
}

// absentLabels returns the labels that absent or absent_over_time takes from its selector.
func absentLabels(call *parser.Call) labels.Labels {
	if call.Func.Name != "absent" && call.Func.Name != "absent_over_time" {
		return labels.EmptyLabels()
	}
	selector := selectorIn(call.Args[0])
	if selector == nil {
		return labels.EmptyLabels()
	}
	taken := labels.NewBuilder(labels.EmptyLabels())
	for _, m := range selector.LabelMatchers {
		if m.Type == labels.MatchEqual && m.Name != model.MetricNameLabel {
			taken.Set(m.Name, m.Value)
		}
	}
	return taken.Labels()
}

// selectorIn returns the selector that an argument is, with or without a range, or nil.
func selectorIn(argument parser.Expr) *parser.VectorSelector {
	switch node := argument.(type) {
	case *parser.ParenExpr:
		return selectorIn(node.Expr)
	case *parser.MatrixSelector:
		return selectorIn(node.VectorSelector)
	case *parser.VectorSelector:
		return node
	}
	return nil
}

// replaceSelector puts a subquery in a selector's place, unless what the server has stored will do.
// The subquery's steps stand for the evaluations of the recording rules. The window is nil for an instant selector.
func (in *inliner) replaceSelector(place *parser.Expr, selector *parser.VectorSelector, window *parser.MatrixSelector, caller *parser.Call) error {
	writers := in.writers(selector)
	differs := slices.ContainsFunc(writers, func(r *rule) bool { return in.dependsOnMode[r] })
	if len(writers) == 0 || !differs && (in.isStored(selector) || writers[0].isAlert) {
		return nil
	}
	switch {
	case slices.ContainsFunc(writers, func(r *rule) bool { return r.isAlert }):
		return fmt.Errorf("the server has %s for its own mode only", selector)
	case fixedName(selector) == "":
		return fmt.Errorf("%s picks recorded metrics by a pattern", selector)
	case caller != nil && counts(caller), selector.Anchored, selector.Smoothed:
		return fmt.Errorf("it needs the samples of %s, which the server has not recorded in both modes", fixedName(selector))
	}

	subquery := &parser.SubqueryExpr{
		Step: writers[0].interval, Timestamp: selector.Timestamp,
		OriginalOffset: selector.OriginalOffset, OriginalOffsetExpr: selector.OriginalOffsetExpr,
	}
	var parts []string
	for _, writer := range writers {
		part, err := in.recorded(writer)
		if err != nil {
			return err
		}
		parts = append(parts, part)
		subquery.Step = min(subquery.Step, writer.interval)
	}
	subquery.Expr = verbatim{selector, "(" + matching(strings.Join(parts, " or "), selector.LabelMatchers) + ")"}
	if window != nil {
		subquery.Range, subquery.RangeExpr = window.Range, window.RangeExpr
		*place = subquery
		return nil
	}
	subquery.Range = min(subquery.Step, lookback)
	*place = verbatim{selector, "last_over_time(" + subquery.String() + ")"}
	return nil
}

// recorded returns an expression for the series that a recording rule writes.
func (in *inliner) recorded(r *rule) (string, error) {
	query, err := in.query(r)
	if err != nil {
		return "", err
	}
	if r.expr.Type() == parser.ValueTypeScalar {
		query = "vector(" + query + ")"
	}
	return withLabel(withLabels(query, r.labels), model.MetricNameLabel, r.name), nil
}
