package metric

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
)

// StartPolicy is how far a source's starts and falls are believed. The zero value is no choice,
// which comes to Weigh.
type StartPolicy uint8

const (
	// Weigh holds each start and fall against what the series has been doing.
	Weigh StartPolicy = iota + 1
	// Trust believes every start and fall.
	Trust
	// Ignore drops reported starts, and weighs falls.
	Ignore
)

var startPolicyNames = []string{Weigh: "weigh", Trust: "trust", Ignore: "ignore"}

func (p StartPolicy) String() string { return startPolicyNames[max(p, Weigh)] }

// ParseStartPolicy reads a policy's name.
func ParseStartPolicy(name string) (StartPolicy, error) {
	i := slices.Index(startPolicyNames, name)
	if i < int(Weigh) {
		return 0, fmt.Errorf("unknown way to take starts %q: use weigh, trust or ignore", name)
	}
	return StartPolicy(i), nil
}

// StartRule gives a policy to the series that satisfy all of its matchers.
type StartRule struct {
	Matchers []*labels.Matcher
	Policy   StartPolicy
}

// settledHeader is the HTTP header by which one Onset tells another that it has already weighed the starts
// that it sends.
const settledHeader = "X-Onset-Settled"

// MarkSettled says in a request's or a reply's header that its starts are weighed.
func MarkSettled(header http.Header) { header.Set(settledHeader, "1") }

// IsSettled reports whether MarkSettled has marked a header.
func IsSettled(header http.Header) bool { return header.Get(settledHeader) == "1" }

// SelectorLimit bounds the number of active series that satisfy all of its matchers.
type SelectorLimit struct {
	// Selector is the matchers as the user wrote them.
	Selector  string
	Matchers  []*labels.Matcher
	MaxSeries int
}
