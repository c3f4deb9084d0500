package check

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/prometheus/common/model"

	"github.com/onset-metrics/onset/internal/format/strict"
	"github.com/onset-metrics/onset/internal/format/textfile"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/tools/metricsfile"
)

// Metrics holds a page to its specification, and tells which of its counters lack starts.
// Its format must be one that package strict knows.
func Metrics(file metricsfile.File) *Report {
	r := &Report{File: file.Name}
	page, err := file.Clean()
	if err != nil {
		r.add(findingOf(file.Name, err))
		return r
	}
	if file.Served && file.Format.Page().IsText() {
		page, _ = textfile.Decode(file.Data)
		if !bytes.Equal(page, file.Data) {
			r.add(Finding{File: file.Name, Line: 1, Message: "a server must send UTF-8 with no byte-order mark"})
		}
	}
	for _, p := range strict.Check(page, file.Format.Page()) {
		r.Findings = append(r.Findings, Finding{File: file.Name, Line: p.Line, Message: p.Message, Warning: p.Warning})
	}
	if r.Errors() >= strict.MaxProblems {
		r.Details = append(r.Details, "The check stopped there.")
	}

	content, err := file.Read(time.Now())
	switch {
	case r.Errors() > 0 && err != nil:
		r.Details = append(r.Details, fmt.Sprintf("It was read as %s. A scrape of it would fail.", file.Format.Title()))
		return r
	case r.Errors() > 0:
		r.Details = append(r.Details, fmt.Sprintf("It was read as %s. A scrape is more lenient, and would succeed.", file.Format.Title()))
	case err != nil:
		failure := findingOf(file.Name, err)
		failure.Message, failure.Warning = "a scrape would fail: "+failure.Message, true
		r.Summary = file.Format.Title()
		r.add(failure)
		return r
	}
	r.Summary = file.Format.Title() + ", " + count(len(content.Rows), "sample")
	r.Details = append(r.Details, describeStarts(content.Rows, file.Format)...)
	return r
}

// describeStarts counts a histogram or summary as one counter.
func describeStarts(rows []metricsfile.Row, format metricsfile.Format) []string {
	all, lacking := map[string]int{}, map[string]int{}
	var counters, without int
	for i := range rows {
		r := &rows[i]
		if !r.Kind.Has(metric.Cumulative) || r.Kind.Has(metric.Follows) {
			continue
		}
		name := r.Family.Name
		if r.Family.Type == model.MetricTypeCounter || name == "" {
			name = r.Name()
		}
		counters++
		all[name]++
		if r.Start == 0 {
			lacking[name]++
			without++
		}
	}
	if counters == 0 {
		return []string{"It has no counters, histograms or summaries."}
	}
	lines := []string{fmt.Sprintf("Counters, histograms and summaries with a start: %d of %d.", counters-without, counters)}
	if without == 0 {
		return lines
	}
	lines = append(lines, "Without a start:")
	for _, name := range slices.Sorted(maps.Keys(lacking)) {
		lines = append(lines, fmt.Sprintf("  %s (%d of %d)", name, lacking[name], all[name]))
	}
	advice := "have the client write _created lines, or offer protobuf"
	switch format {
	case metricsfile.OpenMetrics2:
		advice = "have the client write st@ after each value"
	case metricsfile.Protobuf:
		advice = "use a client library that sets the start timestamp"
	}
	return append(lines, "Onset infers a start for a counter that appears between two scrapes, but cannot see",
		"a restart unless the value falls. To mend that, "+advice+".")
}
