package rules

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	promrules "github.com/prometheus/prometheus/rules"
	"github.com/prometheus/prometheus/storage"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// The store reports refused samples at Commit, having stored the others. The library would take that
// to mean that nothing was stored, forget the rule's series, and never mark them stale. So a refusal
// is kept from it, and shown on the rule once the group is done.

// refusal is a commit of which some samples were refused.
type refusal struct {
	// series is one of the rule's results.
	series labels.Labels
	err    error
}

// refusals are those of one evaluation of a group, whose rules may run at once.
type refusals struct {
	mu  sync.Mutex
	all []refusal
}

type refusalsKey struct{}

// evaluate runs a group once.
func (m *Manager) evaluate(ctx context.Context, g *promrules.Group, at time.Time) {
	var found refusals
	promrules.DefaultEvalIterationFunc(context.WithValue(ctx, refusalsKey{}, &found), g, at)
	for _, r := range found.all {
		m.metrics.EvalFailures.WithLabelValues(promrules.GroupKey(g.File(), g.Name())).Inc()
		g.Logger().Warn("Some results of a rule were not stored", "err", r.err)
		for _, rule := range g.Rules() {
			if mayProduce(rule, r.series) {
				rule.SetHealth(promrules.HealthBad)
				rule.SetLastError(r.err)
			}
		}
	}
}

func mayProduce(rule promrules.Rule, series labels.Labels) bool {
	if _, alerts := rule.(*promrules.AlertingRule); alerts {
		name := series.Get(model.MetricNameLabel)
		return (name == "ALERTS" || name == "ALERTS_FOR_STATE") && series.Get(model.AlertNameLabel) == rule.Name()
	}
	fits := series.Get(model.MetricNameLabel) == rule.Name()
	rule.Labels().Range(func(l labels.Label) { fits = fits && series.Get(l.Name) == l.Value })
	return fits
}

// results is where rules write.
type results struct{ store storage.AppendableV2 }

func (r results) AppenderV2(ctx context.Context) storage.AppenderV2 {
	found, _ := ctx.Value(refusalsKey{}).(*refusals) // There are none when a removed group is marked stale.
	return &appender{AppenderV2: r.store.AppenderV2(ctx), refusals: found}
}

type appender struct {
	storage.AppenderV2
	refusals *refusals
	last     labels.Labels
}

func (a *appender) Append(
	ref storage.SeriesRef, ls labels.Labels, start, t int64, v float64,
	h *histogram.Histogram, fh *histogram.FloatHistogram, opts storage.AppendV2Options,
) (storage.SeriesRef, error) {
	// The store drops such samples silently, which suits a stale marker but would hide that two rules clash.
	opts.RejectOutOfOrder = value.IsStaleNaN(v)
	if !opts.RejectOutOfOrder {
		a.last = ls
	}
	return a.AppenderV2.Append(ref, ls, start, t, v, h, fh, opts)
}

func (a *appender) Commit() error {
	err := a.AppenderV2.Commit()
	if err == nil || a.refusals == nil || errors.Is(err, metric.ErrUnavailable) {
		return err
	}
	a.refusals.mu.Lock()
	defer a.refusals.mu.Unlock()
	a.refusals.all = append(a.refusals.all, refusal{a.last, err})
	return nil
}
