package ruletest

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/ingest/remotewrite"
)

// maxInputValues bounds the values and starts of one test, which are expanded in memory.
const maxInputValues = 20_000_000

// startsMark ends the series of a line that gives starts.
const startsMark = "@st"

// series is one input series. Its nth value lies n intervals after the test's start.
type series struct {
	labels labels.Labels
	values []parser.SequenceValue
	// starts is nil, or as long as values.
	starts   []startOffset
	isDelta  bool
	counting remotewrite.Counting
}

// parseInput returns a test's series, with the parts of each classic histogram or summary side by side.
func parseInput(lines []inputLine, p parser.Parser) ([]series, error) {
	if err := checkSize(lines); err != nil {
		return nil, err
	}
	var all []series
	places := map[string]int{}
	for len(lines) > 0 {
		s, used, err := parseSeries(lines, p)
		if err != nil {
			return nil, fmt.Errorf("input series %s: %w", lines[0].Series, err)
		}
		lines = lines[used:]
		// As in promtool, a series that is given twice has only its later values.
		if place, seen := places[s.labels.String()]; seen {
			all[place] = s
			continue
		}
		places[s.labels.String()] = len(all)
		all = append(all, s)
	}
	slices.SortStableFunc(all, func(a, b series) int { return cmp.Compare(a.counting.Group, b.counting.Group) })
	return all, nil
}

var repeatCount = regexp.MustCompile(`x(\d+)`)

func checkSize(lines []inputLine) error {
	var total float64
	for _, line := range lines {
		for _, match := range repeatCount.FindAllStringSubmatch(line.Values, -1) {
			count, _ := strconv.ParseFloat(match[1], 64) // Too many digits give infinity.
			total += count
		}
	}
	if total > maxInputValues {
		return fmt.Errorf("the input series of one test may have at most %d values", maxInputValues)
	}
	return nil
}

// parseSeries reads the first series of the lines, and returns how many lines it took: two if it has starts.
func parseSeries(lines []inputLine, p parser.Parser) (s series, used int, err error) {
	name, hasStarts := strings.CutSuffix(strings.TrimSpace(lines[0].Series), startsMark)
	if !hasStarts {
		s, err = parseValues(lines[0], p)
		return s, 1, err
	}
	named, err := p.ParseMetric(name)
	if err != nil {
		return s, 0, err
	}
	if len(lines) > 1 {
		line := lines[1]
		line.Delta = line.Delta || lines[0].Delta
		s, err = parseValues(line, p)
		if err != nil {
			return s, 0, fmt.Errorf("the series after it: %w", err)
		}
	}
	if len(lines) == 1 || !labels.Equal(s.labels, named.WithoutEmpty()) {
		return s, 0, errors.New("starts must be followed by the values of the same series")
	}
	s.starts, err = parseStarts(lines[0].Values)
	if err == nil && len(s.starts) != len(s.values) {
		err = fmt.Errorf("there are %d starts for %d values", len(s.starts), len(s.values))
	}
	return s, 2, err
}

func parseValues(line inputLine, p parser.Parser) (series, error) {
	// A long list of values may be written on several lines.
	text := strings.TrimSpace(line.Series + " " + strings.Join(strings.Fields(line.Values), " "))
	ls, values, err := p.ParseSeriesDesc(text)
	if err != nil {
		return series{}, err
	}
	ls = ls.WithoutEmpty()
	if name, twice := ls.HasDuplicateLabelNames(); twice {
		return series{}, fmt.Errorf("the label %q is given twice", name)
	}
	return series{labels: ls, values: values, isDelta: line.Delta, counting: remotewrite.CountingOf(ls, line.Delta)}, nil
}
