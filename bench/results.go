package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// figure is a measurement of which lower is better.
type figure struct {
	name  string
	value float64
}

// queryFigure begins the name of each figure that is a query's time.
const queryFigure = "ms for "

// results has a row for each figure of each scenario, in the order in which they came.
type results struct{ rows []*row }

type row struct {
	scenario, name string
	// values has each server's figure from each round.
	values map[string][]float64
}

func (r *results) add(scenario, server string, figures []figure) {
	for _, f := range figures {
		i := slices.IndexFunc(r.rows, func(known *row) bool { return known.scenario == scenario && known.name == f.name })
		if i < 0 {
			i = len(r.rows)
			r.rows = append(r.rows, &row{scenario: scenario, name: f.name, values: map[string][]float64{}})
		}
		r.rows[i].values[server] = append(r.rows[i].values[server], f.value)
	}
}

// ratio is Onset's median over the better peer's, or 0 if either is missing.
func (r *row) ratio() float64 {
	var peers []float64
	for server, values := range r.values {
		if server != onset {
			peers = append(peers, median(values))
		}
	}
	if len(peers) == 0 || len(r.values[onset]) == 0 {
		return 0
	}
	return median(r.values[onset]) / slices.Min(peers)
}

// print writes the medians as a Markdown table. A scenario that times queries ends with a summary of them.
func (r *results) print(servers []string) {
	fmt.Printf("| | %s | ratio to the better peer |\n%s|\n", strings.Join(servers, " | "), strings.Repeat("|---", len(servers)+2))
	var queries []*row
	for i, current := range r.rows {
		current.print(servers, current.ratio())
		if strings.HasPrefix(current.name, queryFigure) {
			queries = append(queries, current)
		}
		endsScenario := i == len(r.rows)-1 || r.rows[i+1].scenario != current.scenario
		if endsScenario && len(queries) > 0 {
			printSummary(servers, queries)
			queries = nil
		}
	}
}

func (r *row) print(servers []string, ratio float64) {
	cells := make([]string, len(servers)+1)
	for i, server := range servers {
		if len(r.values[server]) > 0 {
			cells[i] = rounded(median(r.values[server]))
		}
	}
	if ratio > 0 {
		cells[len(servers)] = fmt.Sprintf("%.2f", ratio)
	}
	fmt.Printf("| %s: %s | %s |\n", r.scenario, r.name, strings.Join(cells, " | "))
}

// printSummary writes the geometric mean and the worst query. The mean's ratio is the mean of the
// queries' ratios, so Onset is held to whichever peer is better at each.
func printSummary(servers []string, queries []*row) {
	times := map[string][]float64{}
	var ratios []float64
	for _, q := range queries {
		ratios = append(ratios, q.ratio())
		for server, values := range q.values {
			times[server] = append(times[server], median(values))
		}
	}
	mean := row{scenario: queries[0].scenario, name: fmt.Sprintf("**geometric mean** of %d queries, ms", len(queries)), values: map[string][]float64{}}
	for server, all := range times {
		mean.values[server] = []float64{geometricMean(all)}
	}
	mean.print(servers, geometricMean(ratios))

	worstRatio := slices.Max(ratios)
	if worstRatio > 0 {
		worst := *queries[slices.Index(ratios, worstRatio)]
		worst.name = "**worst ratio**, " + worst.name
		worst.print(servers, worstRatio)
	}
}

func geometricMean(values []float64) float64 {
	var logs float64
	for _, v := range values {
		logs += math.Log(v)
	}
	return math.Exp(logs / float64(len(values)))
}

// rounded writes three significant digits, with no exponent.
func rounded(v float64) string {
	v, _ = strconv.ParseFloat(fmt.Sprintf("%.3g", v), 64)
	return strconv.FormatFloat(v, 'f', -1, 64)
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
