package compare

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"

	"github.com/onset-metrics/onset/internal/query"
	"github.com/onset-metrics/onset/internal/query/rules"
	"github.com/onset-metrics/onset/internal/tools/client"
)

// comparison is one run over all rules.
type comparison struct {
	server     *client.Client
	start, end time.Time
	external   labels.Labels
	inliner    *inliner
	report     *report
}

// Run compares the rules of the files, and writes what it finds as it goes. The period is cut to the
// server's history, and a zero time leaves that end open.
func Run(ctx context.Context, server *client.Client, files []rules.File, start, end time.Time, w io.Writer) error {
	c := &comparison{server: server, report: &report{w: w}}
	if err := c.settlePeriod(ctx, start, end); err != nil {
		return err
	}
	settings, err := server.RuleSettings(ctx)
	if err != nil {
		return err
	}
	all, err := listRules(files, settings)
	if err != nil {
		return err
	}
	stored, err := server.MetricNames(ctx, c.start.Add(-lookback), c.end)
	if err != nil {
		return err
	}
	c.external = labels.FromMap(settings.ExternalLabels)
	c.inliner = &inliner{catalog: newCatalog(all, stored), done: map[*rule]inlined{}}

	c.report.begin(len(all), c.start, c.end)
	for _, r := range all {
		f, err := c.compareRule(ctx, r)
		if err != nil {
			return err
		}
		c.report.add(f)
	}
	return c.report.end()
}

// serverTime returns the server's present.
func serverTime(ctx context.Context, server *client.Client) (time.Time, error) {
	reply, err := server.Counting(query.Classic.String()).Query(ctx, "time()", time.Time{})
	if err != nil {
		return time.Time{}, err
	}
	var now model.Scalar
	err = reply.Result(&now)
	return now.Timestamp.Time(), err
}

func (c *comparison) settlePeriod(ctx context.Context, start, end time.Time) error {
	now, err := serverTime(ctx, c.server)
	if err != nil {
		return err
	}
	// A server that ignores the parameter, as Prometheus does, would seem to show that nothing differs.
	_, err = c.server.Counting("neither").Query(ctx, "time()", time.Time{})
	if err == nil {
		return errors.New("the server ignores the parameter increase, so it cannot count in both modes; --url must be that of Onset")
	}
	stored, err := c.server.StoredPeriod(ctx)
	if err != nil {
		return err
	}
	if stored.IsEmpty() {
		return errors.New("the server has no samples yet")
	}
	oldest := time.UnixMilli(stored.MinTime)
	c.start, c.end = oldest, now
	if start.After(oldest) {
		c.start = start
	}
	if !end.IsZero() && end.Before(now) {
		c.end = end
	}
	if c.end.Before(c.start) {
		return fmt.Errorf("the period is empty; the server's history is from %s to %s", showTime(oldest), showTime(now))
	}
	return nil
}

// finding is what there is to say about one rule.
type finding struct {
	rule    *rule
	missing []string
	// dependsOnMode is false if the rule cannot differ, and so was not evaluated.
	dependsOnMode bool
	// obstacle is why the rule was not compared, at all or from some time on.
	obstacle error
	warnings []string
	// An alert has episodes, and a recording rule values.
	episodes episodes
	values   valueTally
	linker   func(labels.Labels, time.Time) string
}

func (c *comparison) compareRule(ctx context.Context, r *rule) (*finding, error) {
	f := &finding{rule: r, missing: c.inliner.missing(r), dependsOnMode: c.inliner.dependsOnMode[r]}
	if !f.dependsOnMode {
		return f, nil
	}
	h := &history{server: c.server, rule: r}
	h.query, f.obstacle = c.inliner.query(r)
	if f.obstacle != nil {
		return f, nil //nolint:nilerr // The other rules can still be compared.
	}
	if roundDown(c.end.Add(-r.queryOffset), r.interval).Add(r.queryOffset).Before(c.start) {
		f.obstacle = fmt.Errorf("it runs every %s, and not once in this period", model.Duration(r.interval))
		return f, nil
	}
	expr, err := Parser.ParseExpr(h.query)
	if err != nil {
		f.obstacle = fmt.Errorf("with the recording rules that it reads: %w", err)
		return f, nil
	}
	links := linker{server: c.server, rule: r, suspects: suspectsOf(expr)}
	f.linker = func(result labels.Labels, at time.Time) string { return links.link(ctx, result, at) }

	if r.isAlert {
		err = c.replayAlert(ctx, h, &f.episodes)
	} else {
		err = h.walk(ctx, c.start, c.end, func(at time.Time, results [2]promql.Vector) error {
			f.values.observe(at, results)
			return nil
		})
	}
	f.warnings = h.warnings
	if errors.As(err, new(gap)) {
		f.obstacle, err = err, nil
	}
	return f, err
}

func (c *comparison) replayAlert(ctx context.Context, h *history, found *episodes) error {
	r := h.rule
	replay := newAlertReplay(r, c.external)
	h.prepare = replay.prepare
	found.open = map[string]*episode{}
	defer found.finish()
	// An alert that fires at the start has been pending before it. Each wait is rounded up to an evaluation.
	warmUp := r.hold + r.keepFiringFor + 2*r.interval
	return h.walk(ctx, c.start.Add(-warmUp), c.end, func(at time.Time, results [2]promql.Vector) error {
		firing, err := replay.evaluate(ctx, at, results)
		if err == nil && !at.Before(c.start) {
			found.observe(at, firing)
		}
		return err
	})
}
