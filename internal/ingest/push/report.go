package push

import (
	"fmt"
	"slices"
	"strings"
)

// The reasons for which a receiver itself refuses a point. The store's are those of metric.Reason.
const (
	InvalidLabels    = "invalid_labels"
	InvalidHistogram = "invalid_histogram"
	InvalidPoint     = "invalid_point"
)

const (
	maxExamples     = 5
	maxExampleBytes = 300
)

// Report is the account of the points that a request lost. The zero value is empty.
type Report struct {
	counts   []reasonCount
	examples []string
}

type reasonCount struct {
	reason string
	points int
}

// Refuse counts points that are not stored. The reason becomes a label value, so it is one of a
// few constants. Only for the first few refusals is describe called, to name the series and the cause.
func (r *Report) Refuse(reason string, points int, describe func() (series, cause string)) {
	i := slices.IndexFunc(r.counts, func(c reasonCount) bool { return c.reason == reason })
	firstOfReason := i < 0
	if firstOfReason {
		i = len(r.counts)
		r.counts = append(r.counts, reasonCount{reason: reason})
	}
	r.counts[i].points += points
	if firstOfReason || len(r.examples) < maxExamples {
		series, cause := describe()
		r.examples = append(r.examples, clip(series)+": "+clip(cause))
	}
}

// Refused is the number of points that are not stored.
func (r *Report) Refused() int {
	total := 0
	for _, c := range r.counts {
		total += c.points
	}
	return total
}

// Message says, on one line of bounded length, what was refused. It is empty if nothing was.
func (r *Report) Message() string {
	if len(r.counts) == 0 {
		return ""
	}
	counts := make([]string, len(r.counts))
	for i, c := range r.counts {
		counts[i] = fmt.Sprintf("%d %s", c.points, c.reason)
	}
	var examples []string
	for _, example := range r.examples {
		if !slices.Contains(examples, example) {
			examples = append(examples, example)
		}
	}
	noun := "points"
	if r.Refused() == 1 {
		noun = "point"
	}
	return fmt.Sprintf("refused %d %s (%s): %s", r.Refused(), noun, strings.Join(counts, ", "), strings.Join(examples, "; "))
}

func (r *Report) clone() Report {
	return Report{counts: slices.Clone(r.counts), examples: slices.Clone(r.examples)}
}

// clip makes a sender's text short, valid UTF-8 and free of line breaks.
func clip(text string) string {
	if len(text) > maxExampleBytes {
		text = strings.ToValidUTF8(text[:maxExampleBytes], "") + "…"
	}
	return strings.Map(func(r rune) rune {
		if r < ' ' || r == 0x7f {
			return ' '
		}
		return r
	}, text)
}
