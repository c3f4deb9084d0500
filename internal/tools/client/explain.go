package client

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/query/explain"
	"github.com/onset-metrics/onset/internal/tools/printable"
)

const (
	// longestPlainRun is the most ordinary samples in a row that are listed one by one.
	longestPlainRun = 5
	otherMatches    = 5
)

// Explain asks why the first series that a selector matches has its increase over a window.
// A zero time is the server's present.
func (c *Client) Explain(ctx context.Context, selector string, at time.Time, window time.Duration) (*explain.Explanation, *Reply, error) {
	reply, err := c.call(ctx, http.MethodGet, "explain", url.Values{
		"query": {selector}, "time": {timeParameter(at)}, "window": {model.Duration(window).String()},
	})
	if err != nil {
		return nil, nil, err
	}
	var x explain.Explanation
	if err := json.Unmarshal(reply.Data, &x); err != nil {
		return nil, nil, fmt.Errorf("the reply is no explanation: %w", err)
	}
	return &x, reply, nil
}

func showSeries(ls labels.Labels) string {
	series := model.Metric{}
	ls.Range(func(l labels.Label) { series[model.LabelName(l.Name)] = model.LabelValue(l.Value) })
	return printable.Line(series.String())
}

// showNumber hides the noise in the last digits of a sum.
func showNumber(n explain.Number) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(float64(n), 'g', 15, 64), 64)
	return explain.Number(rounded).String()
}

// PrintExplanation writes an explanation that has a Series.
func PrintExplanation(w io.Writer, x *explain.Explanation) error {
	s, table := x.Series, tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, showSeries(s.Labels))
	if about := strings.Trim(s.Type+": "+s.Help, ": "); about != "" {
		fmt.Fprintln(table, printable.Line(about))
	}
	fmt.Fprintf(table, "After %s, up to %s\n\n", showTime(int64(x.From)), showTime(int64(x.To)))
	for _, answer := range []struct {
		name  string
		value *explain.Number
	}{{"increase", s.Increase}, {"rate", s.Rate}, {"resets", s.Resets}, {"start-blind increase", s.Prometheus}} {
		text := "no result"
		if answer.value != nil {
			text = showNumber(*answer.value)
		}
		fmt.Fprintf(table, "  %s\t%s\n", answer.name, text)
	}
	fmt.Fprintln(table)
	printSamples(table, s)
	for _, gap := range s.Gaps {
		fmt.Fprintf(table, "Not reported from %s to %s.\n", showTime(int64(gap.From)), showTime(int64(gap.To)))
	}
	for _, note := range s.Notes {
		fmt.Fprintln(table, printable.Line(note))
	}
	if others := x.MatchCount - 1; others > 0 && len(x.Matches) > 0 {
		fmt.Fprintf(table, "\nThe selector matches %d more series, such as:\n", others)
		for _, ls := range x.Matches[1:min(len(x.Matches), 1+otherMatches)] {
			fmt.Fprintln(table, "  "+showSeries(ls))
		}
	}
	return table.Flush()
}

// printSamples sums up long runs of ordinary samples, so that the rows still add up to the total.
func printSamples(table io.Writer, s *explain.Series) {
	if len(s.Samples) == 0 {
		return
	}
	fmt.Fprintln(table, "TIME\tVALUE\tSTART\tADDS\tWHAT")
	for samples := s.Samples; len(samples) > 0; {
		run := 0
		for run < len(samples) && samples[run].Counted && samples[run].Why == "" && samples[run].Step == samples[0].Step &&
			(samples[0].Step == explain.Rise || samples[0].Step == explain.Delta) {
			run++
		}
		if run > longestPlainRun {
			var sum explain.Number
			for _, sample := range samples[:run-1] {
				sum += sample.Increment
			}
			fmt.Fprintf(table, "...\t\t\t%s\t%d ordinary samples\n", showNumber(sum), run-1)
			samples = samples[run-1:]
		}
		printSample(table, &samples[0])
		samples = samples[1:]
	}
	fmt.Fprintf(table, "total\t\t\t%s\n\n", showNumber(s.Total))
}

func printSample(table io.Writer, s *explain.Sample) {
	value, start, adds, what := s.Value.String(), "unknown", "-", string(s.Step)
	if s.Step == explain.Stale {
		value, start = "-", "-"
	}
	if s.Start != 0 {
		start = showTime(int64(s.Start))
		if s.StartOrigin != explain.Reported {
			start += " (" + string(s.StartOrigin) + ")"
		}
	}
	if s.Counted {
		adds = showNumber(s.Increment)
	}
	if !s.InWindow {
		what = "before the window"
	} else if s.Why != "" {
		what += ": " + s.Why
	}
	fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", showTime(int64(s.Time)), value, printable.Line(start), adds, printable.Line(what))
}
