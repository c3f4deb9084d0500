package compare

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"

	"github.com/onset-metrics/onset/internal/query"
	"github.com/onset-metrics/onset/internal/tools/client"
)

const (
	// maxSteps is the most steps in one request. It is well below the API's 11,000, to keep replies small.
	maxSteps = 2000
	// maxWarnings bounds how many of the server's warnings are kept for one rule.
	maxWarnings = 5
)

// The two modes, as indexes of a pair.
const (
	classic = iota
	exact
)

var modes = [2]query.Increase{classic: query.Classic, exact: query.Exact}

// history evaluates one rule's expression on the server, at each time that the rule would have run.
type history struct {
	server *client.Client
	rule   *rule
	query  string
	// prepare changes the labels of each series of the results, unless it is nil.
	prepare  func(labels.Labels) labels.Labels
	warnings []string
}

// gap says that a rule could not be compared from some time on.
type gap struct {
	from  time.Time
	cause error
}

func (g gap) Error() string { return fmt.Sprintf("from %s on: %v", showTime(g.from), g.cause) }

// visitor takes the results of one evaluation in both modes.
type visitor func(at time.Time, results [2]promql.Vector) error

// walk visits the evaluations of a period in order. An error that is no gap ends the whole comparison.
func (h *history) walk(ctx context.Context, start, end time.Time, visit visitor) error {
	interval, offset := h.rule.interval, h.rule.queryOffset
	// Queries fall on multiples of the interval, as the steps of the subqueries that stand for recording rules do.
	next := roundDown(start.Add(interval-offset-time.Millisecond), interval)
	last := roundDown(end.Add(-offset), interval)
	for size := int64(maxSteps); !next.After(last); {
		steps := min(size, int64(last.Sub(next)/interval)+1)
		results, err := h.fetch(ctx, next, steps)
		if err != nil {
			if !errors.As(err, new(client.Refusal)) {
				// The query may have run out of time, or the server may be gone.
				if _, err := serverTime(ctx, h.server); err != nil {
					return err
				}
			}
			if steps == 1 {
				return gap{next.Add(offset), err}
			}
			// Fewer steps may fit the server's limits, or end before the one that fails.
			size = max(steps/4, 1)
			continue
		}
		for _, pair := range results {
			if err := visit(next.Add(offset), pair); err != nil {
				return gap{next.Add(offset), err}
			}
			next = next.Add(interval)
		}
	}
	return nil
}

// roundDown returns the latest multiple of the interval, counted from 1970, that is not after t.
func roundDown(t time.Time, interval time.Duration) time.Time {
	at, step := t.UnixMilli(), interval.Milliseconds()
	return time.UnixMilli(at - (at%step+step)%step)
}

// fetch returns the results of each step. A histogram is given by its count.
func (h *history) fetch(ctx context.Context, first time.Time, steps int64) ([][2]promql.Vector, error) {
	interval := h.rule.interval
	results := make([][2]promql.Vector, steps)
	for i, mode := range modes {
		reply, err := h.server.Counting(mode.String()).QueryRange(ctx, h.query, first, first.Add(time.Duration(steps-1)*interval), interval)
		var matrix []model.SampleStream
		if err == nil {
			err = reply.Result(&matrix)
		}
		if err != nil {
			return nil, fmt.Errorf("in %s mode, %w", mode, err)
		}
		h.noteWarnings(reply.Warnings)
		for _, series := range matrix {
			ls := labelsOf(series.Metric)
			if h.prepare != nil {
				ls = h.prepare(ls)
			}
			add := func(at model.Time, value float64) {
				step := int64(at.Time().Sub(first) / interval)
				if step >= 0 && step < steps {
					results[step][i] = append(results[step][i], promql.Sample{Metric: ls, T: int64(at), F: value})
				}
			}
			for _, point := range series.Values {
				add(point.Timestamp, float64(point.Value))
			}
			for _, point := range series.Histograms {
				add(point.Timestamp, float64(point.Histogram.Count))
			}
		}
	}
	return results, nil
}

func (h *history) noteWarnings(warnings []string) {
	for _, warning := range warnings {
		if len(h.warnings) < maxWarnings && !slices.Contains(h.warnings, warning) {
			h.warnings = append(h.warnings, warning)
		}
	}
}

func labelsOf(series model.Metric) labels.Labels {
	b := labels.NewScratchBuilder(len(series))
	for name, value := range series {
		b.Add(string(name), string(value))
	}
	b.Sort()
	return b.Labels()
}
