package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// figure is a measurement of which lower is better.
type figure struct {
	name  string
	value float64
}

type results struct {
	rows   []string
	values map[[2]string][]float64
}

func (r *results) add(scenario, server string, figures []figure) {
	if r.values == nil {
		r.values = map[[2]string][]float64{}
	}
	for _, f := range figures {
		row := scenario + ": " + f.name
		if !slices.Contains(r.rows, row) {
			r.rows = append(r.rows, row)
		}
		r.values[[2]string{row, server}] = append(r.values[[2]string{row, server}], f.value)
	}
}

// print writes the medians as a Markdown table.
func (r *results) print(servers []string) {
	fmt.Printf("| | %s | ratio to the better peer |\n%s|\n", strings.Join(servers, " | "), strings.Repeat("|---", len(servers)+2))
	for _, row := range r.rows {
		cells, ratio := []string{row}, ""
		var own float64
		var peers []float64
		for _, server := range servers {
			values := r.values[[2]string{row, server}]
			if len(values) == 0 {
				cells = append(cells, "")
				continue
			}
			cells = append(cells, rounded(median(values)))
			if server == onset {
				own = median(values)
			} else {
				peers = append(peers, median(values))
			}
		}
		if len(peers) > 0 && own > 0 {
			ratio = fmt.Sprintf("%.2f", own/slices.Min(peers))
		}
		fmt.Printf("| %s | %s |\n", strings.Join(cells, " | "), ratio)
	}
}

// rounded writes three significant digits, with no exponent.
func rounded(v float64) string {
	v, _ = strconv.ParseFloat(fmt.Sprintf("%.3g", v), 64)
	return strconv.FormatFloat(v, 'f', -1, 64)
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
