// Package explain shows why increase gives the number that it does: one series' samples in a window,
// and what each of them adds.
package explain

import (
	"math"
	"strconv"

	"github.com/prometheus/prometheus/model/labels"
)

// Explanation is the reply of the explain route.
type Explanation struct {
	// Matches holds the first series, in order of labels, that the selector matches. MatchCount counts all.
	Matches    []labels.Labels `json:"matches"`
	MatchCount int             `json:"matchCount"`
	// From is not in the window, and To is.
	From Time `json:"from"`
	To   Time `json:"to"`
	// Series explains the first match, and is nil if there is none.
	Series *Series `json:"series"`
}

// Series is one series in a window.
type Series struct {
	Labels labels.Labels `json:"labels"`
	Type   string        `json:"type,omitempty"`
	Help   string        `json:"help,omitempty"`
	// IsHistogram says that the numbers are the counts of native histograms.
	IsHistogram bool `json:"isHistogram"`
	// Samples begins with the last one that has a value before the window, if there is one.
	Samples []Sample `json:"samples"`
	Gaps    []Gap    `json:"gaps"`

	// Total is the sum of the counted increments.
	Total Number `json:"total"`
	// Increase, Rate and Resets are the server's answers, and Prometheus is the extrapolated increase
	// of a Prometheus that knows no starts. Each is nil where there is no result.
	Increase   *Number `json:"increase"`
	Rate       *Number `json:"rate"`
	Resets     *Number `json:"resets"`
	Prometheus *Number `json:"prometheus"`
	// Notes says in sentences what shaped the answer.
	Notes []string `json:"notes"`
}

// Sample is a stored sample and its increment.
type Sample struct {
	Time  Time   `json:"time"`
	Value Number `json:"value"`
	// Start is the stored start, and ReportedStart the source's where that differs. Each is 0 if unknown.
	Start         Time   `json:"start,omitempty"`
	ReportedStart Time   `json:"reportedStart,omitempty"`
	StartOrigin   Origin `json:"startOrigin"`
	InWindow      bool   `json:"inWindow"`
	// Life numbers the lives among these samples from 1. It is 0 for a delta and for no value.
	Life int  `json:"life"`
	Step Step `json:"step"`
	// Increment covers the time from Since to Time. Counted says whether it is in the total.
	Increment Number `json:"increment"`
	Since     Time   `json:"since"`
	Counted   bool   `json:"counted"`
	// Doubt is nil for a sample that was believed.
	Doubt *Doubt `json:"doubt,omitempty"`
	// Why says in words what is special about the sample, if anything is.
	Why string `json:"why,omitempty"`
}

// Origin is how a sample came by its start.
type Origin string

// The origins.
const (
	Reported Origin = "reported"
	Inferred Origin = "inferred"
	Repaired Origin = "repaired"
	Unknown  Origin = "unknown"
)

// Step is what a sample is to the count.
type Step string

// The steps. A Birth begins the series, and a Reset any later life.
const (
	Baseline Step = "baseline"
	Birth    Step = "birth"
	Reset    Step = "reset"
	Rise     Step = "rise"
	Delta    Step = "delta"
	Stale    Step = "stale"
	NoValue  Step = "nan"
)

// Gap is a time in which the series was not reported.
type Gap struct {
	From Time `json:"from"`
	To   Time `json:"to"`
}

// Time is Unix milliseconds, which JSON gives as seconds like the rest of the API.
type Time int64

// MarshalJSON implements json.Marshaler.
func (t Time) MarshalJSON() ([]byte, error) {
	return strconv.AppendFloat(nil, float64(t)/1000, 'f', -1, 64), nil
}

// UnmarshalJSON implements json.Unmarshaler.
func (t *Time) UnmarshalJSON(text []byte) error {
	seconds, err := strconv.ParseFloat(string(text), 64)
	*t = Time(math.Round(seconds * 1000))
	return err
}

// Number is a value, which JSON gives as a string so that it can be NaN or infinite.
type Number float64

func (n Number) String() string { return strconv.FormatFloat(float64(n), 'f', -1, 64) }

// MarshalText implements encoding.TextMarshaler.
func (n Number) MarshalText() ([]byte, error) { return []byte(n.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (n *Number) UnmarshalText(text []byte) error {
	v, err := strconv.ParseFloat(string(text), 64)
	*n = Number(v)
	return err
}
