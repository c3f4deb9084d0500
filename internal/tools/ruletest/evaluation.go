package ruletest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/promql/parser"
	promrules "github.com/prometheus/prometheus/rules"

	"github.com/onset-metrics/onset/internal/query"
	"github.com/onset-metrics/onset/internal/query/rules"
	"github.com/onset-metrics/onset/internal/tools/printable"
)

// evaluation is one run of one test.
type evaluation struct {
	file       *testFile
	test       *test
	ruleFiles  []rules.File
	parser     parser.Parser
	engine     *query.Engine
	comparison comparison
	// debug takes all series at the end, unless it is nil.
	debug io.Writer

	feed     *feed
	groups   []*promrules.Group
	failures []string
}

func (e *evaluation) failf(format string, args ...any) {
	e.failures = append(e.failures, fmt.Sprintf(format, args...))
}

// run returns why the test fails, if it does. An error means that it could not be run.
func (e *evaluation) run(ctx context.Context) (failures []string, err error) {
	input, fault := parseInput(e.test.Input, e.parser)
	if fault != nil {
		return []string{fault.Error()}, nil //nolint:nilerr // It is the test that is at fault.
	}
	e.feed, err = openFeed(e.test, input)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, e.feed.close()) }()

	if err := e.evaluate(ctx); err != nil {
		e.failf("%v", err)
	}
	if e.debug != nil {
		e.dump(ctx)
	}
	return e.failures, ctx.Err()
}

// evaluate returns the fault that keeps the test from going on.
func (e *evaluation) evaluate(ctx context.Context) error {
	for _, check := range e.test.Alerts {
		if check.Name == "" {
			return fmt.Errorf("the alert_rule_test at %s has no alertname", check.At)
		}
	}
	if err := e.loadGroups(); err != nil {
		return err
	}
	// As in promtool, all groups run at the file's interval, whatever their own.
	interval := e.file.EvaluationInterval
	last := e.test.length() / interval
	for round := range last + 1 {
		if err := e.evaluateGroups(ctx, round*interval); err != nil {
			return err
		}
		for _, check := range e.test.Alerts {
			if check.At/interval == round {
				e.checkAlerts(check)
			}
		}
	}
	for _, check := range e.test.Queries {
		e.checkQuery(ctx, check)
	}
	return nil
}

func (e *evaluation) loadGroups() (err error) {
	e.groups, err = rules.Offline{
		Store: e.feed.store, Engine: e.engine, Parser: e.parser, Interval: time.Duration(e.file.EvaluationInterval),
		ExternalLabels: e.test.ExternalLabels, ExternalURL: e.test.ExternalURL,
	}.Groups(e.ruleFiles)
	// A group that the order leaves out ranks with the first, as in promtool.
	rank := func(g *promrules.Group) int { return max(slices.Index(e.file.GroupEvalOrder, g.Name()), 0) }
	slices.SortStableFunc(e.groups, func(a, b *promrules.Group) int { return cmp.Compare(rank(a), rank(b)) })
	return err
}

func (e *evaluation) evaluateGroups(ctx context.Context, elapsed model.Duration) error {
	now := e.test.Start.after(elapsed)
	if err := cmp.Or(ctx.Err(), e.feed.advance(now)); err != nil {
		return err
	}
	var faults []error
	for _, group := range e.groups {
		group.Eval(ctx, now)
		for _, rule := range group.Rules() {
			if err := rule.LastError(); err != nil {
				faults = append(faults, fmt.Errorf("rule %s at %s: %w", rule.Name(), elapsed, err))
			}
		}
	}
	return errors.Join(faults...)
}

// dump writes the samples of the input series and of the rules.
func (e *evaluation) dump(ctx context.Context) {
	length := e.test.length()
	everything := fmt.Sprintf(`{__name__=~".+"}[%dms]`, time.Duration(length).Milliseconds()+1)
	q, err := e.engine.NewInstantQuery(ctx, e.feed.store, nil, everything, e.test.Start.after(length))
	if err != nil {
		fmt.Fprintln(e.debug, "The series cannot be shown:", err)
		return
	}
	defer q.Close()
	fmt.Fprintf(e.debug, "%s\n", printable.Lines([]byte(q.Exec(ctx).String())))
}
