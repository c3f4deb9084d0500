package compare

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"strings"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	promrules "github.com/prometheus/prometheus/rules"
)

var errLabelQuery = errors.New("the template of a label runs a query")

// resultsName is the expression of a replayed rule, by which its query is told from those of templates.
const resultsName = "__results__"

// alertReplay runs an alerting rule once for each mode, on results that are handed to it.
type alertReplay struct {
	limit int
	rules [2]*promrules.AlertingRule
	// isActive says whether any alert was pending or firing after the last evaluation.
	isActive [2]bool
	// prepare must be applied to the labels of the results, unless it is nil.
	prepare func(labels.Labels) labels.Labels
}

func newAlertReplay(r *rule, external labels.Labels) *alertReplay {
	a, templates := &alertReplay{limit: r.limit}, r.labels
	// The library parses each label as a template, for each alert at each step. Plain ones can be set once a series.
	if !strings.Contains(r.labels.String(), "{{") {
		templates = labels.EmptyLabels()
		a.prepare = func(ls labels.Labels) labels.Labels {
			b := labels.NewBuilder(ls)
			r.labels.Range(func(l labels.Label) { b.Set(l.Name, l.Value) })
			return b.Labels()
		}
	}
	for mode := range a.rules {
		const restored = false // so that it makes no ALERTS series
		a.rules[mode] = promrules.NewAlertingRule(r.name, &parser.VectorSelector{Name: resultsName}, r.hold, r.keepFiringFor,
			templates, labels.EmptyLabels(), external, "", restored, slog.New(slog.DiscardHandler))
	}
	return a
}

// evaluate returns the alerts that fire in each mode.
func (a *alertReplay) evaluate(ctx context.Context, at time.Time, results [2]promql.Vector) (firing [2][]labels.Labels, err error) {
	for mode, rule := range a.rules {
		if len(results[mode]) == 0 && !a.isActive[mode] {
			continue
		}
		var templateErr error
		answer := func(_ context.Context, text string, _ time.Time) (promql.Vector, error) {
			if text != resultsName {
				templateErr = errLabelQuery
			}
			return results[mode], templateErr
		}
		_, err := rule.Eval(ctx, 0, at, answer, &url.URL{}, a.limit)
		if templateErr != nil {
			return firing, templateErr
		}
		if err != nil {
			return firing, fmt.Errorf("in %s mode, %w", modes[mode], err)
		}
		a.isActive[mode] = false
		rule.ForEachActiveAlert(func(alert *promrules.Alert) {
			a.isActive[mode] = a.isActive[mode] || alert.State != promrules.StateInactive
			if alert.State == promrules.StateFiring {
				firing[mode] = append(firing[mode], alert.Labels)
			}
		})
	}
	return firing, nil
}
