package ruletest

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
)

// result is an alert or a sample, expected or found.
type result struct {
	// text is all of an alert or a histogram sample, and the labels of a float sample.
	text    string
	value   float64
	isFloat bool
}

func (r result) String() string {
	if r.isFloat {
		return r.text + " " + strconv.FormatFloat(r.value, 'g', -1, 64)
	}
	return r.text
}

// matches takes NaN to equal NaN. With fuzzy, floats may also differ in their last bit.
func (r result) matches(other result, fuzzy bool) bool {
	if r.text != other.text || r.isFloat != other.isFloat {
		return false
	}
	return cmp.Compare(r.value, other.value) == 0 || fuzzy && math.Nextafter(r.value, other.value) == other.value
}

// comparison is how results are compared, and how a mismatch is shown.
type comparison struct{ fuzzy, onlyDifferences bool }

// mismatch returns lines that show how two sets of results differ, or "" if they do not.
func (c comparison) mismatch(expected, found []result) string {
	byText := func(a, b result) int { return strings.Compare(a.text, b.text) }
	slices.SortFunc(expected, byText)
	slices.SortFunc(found, byText)
	missing, surplus := c.unmatched(expected, found)
	switch {
	case len(missing)+len(surplus) == 0:
		return ""
	case c.onlyDifferences:
		return list("  - ", missing) + list("  + ", surplus)
	default:
		return "\n  expected:" + cmp.Or(list("    ", expected), " nothing") + "\n  got:" + cmp.Or(list("    ", found), " nothing")
	}
}

// unmatched returns what each of two sorted lists has and the other lacks.
func (c comparison) unmatched(expected, found []result) (missing, surplus []result) {
	for len(expected) > 0 && len(found) > 0 {
		switch {
		case expected[0].matches(found[0], c.fuzzy):
			expected, found = expected[1:], found[1:]
		case expected[0].text <= found[0].text:
			missing, expected = append(missing, expected[0]), expected[1:]
		default:
			surplus, found = append(surplus, found[0]), found[1:]
		}
	}
	return append(missing, expected...), append(surplus, found...)
}

// list begins a new line for each result.
func list(prefix string, results []result) string {
	var lines strings.Builder
	for _, r := range results {
		lines.WriteString("\n" + prefix + r.String())
	}
	return lines.String()
}

// showSeries writes labels as a test's author does, with the name first.
func showSeries(ls labels.Labels) string {
	series := model.Metric{}
	ls.Range(func(l labels.Label) { series[model.LabelName(l.Name)] = model.LabelValue(l.Value) })
	return series.String()
}
