package client

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode/utf8"

	"github.com/prometheus/common/model"

	"github.com/onset-metrics/onset/internal/tools/printable"
)

// defaultSteps is about how many points a range has if no step is given.
const defaultSteps = 60

// Query evaluates an expression at a time, or if that is zero at the server's present.
func (c *Client) Query(ctx context.Context, expr string, at time.Time) (*Reply, error) {
	return c.call(ctx, http.MethodPost, "query", url.Values{"query": {expr}, "time": {timeParameter(at)}, "increase": {c.increase}})
}

// QueryRange evaluates an expression at each step. A step of 0 is chosen to suit the range.
func (c *Client) QueryRange(ctx context.Context, expr string, start, end time.Time, step time.Duration) (*Reply, error) {
	if step == 0 {
		step = max((end.Sub(start) / defaultSteps).Round(time.Second), time.Second)
	}
	return c.call(ctx, http.MethodPost, "query_range", url.Values{
		"query": {expr}, "start": {timeParameter(start)}, "end": {timeParameter(end)}, "step": {model.Duration(step).String()},
		"increase": {c.increase},
	})
}

func timeParameter(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return showTime(t.UnixMilli())
}

func showTime(milliseconds int64) string {
	return time.UnixMilli(milliseconds).UTC().Format("2006-01-02T15:04:05.000Z")
}

// PrintTable writes the result of a query, and returns the number of rows.
func (r *Reply) PrintTable(w io.Writer) (rows int, err error) {
	var data struct {
		ResultType model.ValueType
		Result     json.RawMessage
	}
	if err := json.Unmarshal(r.Data, &data); err != nil {
		return 0, err
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	row := func(heading string, cells ...string) {
		rows++
		if rows == 1 && heading != "" {
			fmt.Fprintln(table, heading)
		}
		for i := range cells {
			cells[i] = printable.Line(cells[i])
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	switch data.ResultType {
	case model.ValVector:
		var vector model.Vector
		if err = json.Unmarshal(data.Result, &vector); err != nil {
			break
		}
		for _, s := range vector {
			switch {
			case s == nil:
			case s.Histogram != nil:
				row("SERIES\tVALUE", s.Metric.String(), showHistogram(s.Histogram))
			default:
				row("SERIES\tVALUE", s.Metric.String(), s.Value.String())
			}
		}
	case model.ValMatrix:
		var matrix []model.SampleStream
		if err = json.Unmarshal(data.Result, &matrix); err != nil {
			break
		}
		for _, s := range matrix {
			const heading = "SERIES\tTIME\tVALUE"
			name := s.Metric.String()
			for floats, histograms := s.Values, s.Histograms; len(floats)+len(histograms) > 0; {
				if len(histograms) == 0 || len(floats) > 0 && floats[0].Timestamp < histograms[0].Timestamp {
					row(heading, name, showTime(int64(floats[0].Timestamp)), floats[0].Value.String())
					floats = floats[1:]
				} else {
					row(heading, name, showTime(int64(histograms[0].Timestamp)), showHistogram(histograms[0].Histogram))
					histograms = histograms[1:]
				}
			}
		}
	default:
		var scalar model.String
		err = json.Unmarshal(data.Result, &scalar)
		if err == nil {
			row("", scalar.Value)
		}
	}
	if err != nil {
		return 0, fmt.Errorf("the reply is no result of a query: %w", err)
	}
	return rows, table.Flush()
}

func showHistogram(h *model.SampleHistogram) string {
	var text strings.Builder
	fmt.Fprintf(&text, "count:%s sum:%s", h.Count, h.Sum)
	for _, bucket := range h.Buckets {
		if bucket != nil {
			text.WriteString(" " + bucket.String())
		}
	}
	return text.String()
}

var errorPosition = regexp.MustCompile(`(\d+):(\d+): parse error`)

// Pointer returns the line of the query that is at fault and a mark under the place, or "".
func (r Refusal) Pointer(query string) string {
	match := errorPosition.FindStringSubmatch(r.Message)
	if match == nil {
		return ""
	}
	number, _ := strconv.Atoi(match[1])
	column, _ := strconv.Atoi(match[2])
	lines := strings.Split(strings.ReplaceAll(query, "\t", " "), "\n")
	if number < 1 || number > len(lines) || column < 1 {
		return ""
	}
	line := lines[number-1]
	before := printable.Line(line[:min(column-1, len(line))]) // The column counts bytes.
	return "  " + printable.Line(line) + "\n  " + strings.Repeat(" ", utf8.RuneCountInString(before)) + "^\n"
}
