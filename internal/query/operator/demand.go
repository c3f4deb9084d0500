package operator

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/schema"
)

// demand is what the user of an operator will do with its series. It is how one side of a join narrows the other.
type demand struct {
	// isPartial says that some series may never be read.
	isPartial bool
	// matchers hold for all series that will be. The operator may leave out the others, unless they could fail
	// the query.
	matchers []*labels.Matcher
}

const (
	// fewSeries is how many are evaluated although no one needs them. Leaving them out would save little, and
	// lose their annotations.
	fewSeries = 100
	// mostValues is how many values of a label a side may have to narrow the other by it.
	mostValues = 100
)

// withMatchersOn keeps the matchers on the labels that an operator passes through as they are.
func (d demand) withMatchersOn(passes func(name string) bool) demand {
	d.matchers = slices.DeleteFunc(slices.Clone(d.matchers), func(m *labels.Matcher) bool { return !passes(m.Name) })
	return d
}

// readingAll is the demand of an operator that reads all series that it is offered.
func (d demand) readingAll() demand { return demand{matchers: d.matchers} }

// withoutMatchers is the demand of an operator in which any series can clash with any other.
func (d demand) withoutMatchers() demand { return demand{isPartial: d.isPartial} }

// partnersOf is the demand for the series that agree with one of some others on the labels of a grouping.
func partnersOf(others []series, g grouping) demand {
	d := demand{isPartial: true}
	names := g.names
	if g.isWithout {
		// Looking at every label of many series takes longer than it is likely to save.
		if len(others) == 0 || len(others) > 10*mostValues {
			return d
		}
		names = nil
		others[0].labels.Range(func(l labels.Label) { names = append(names, l.Name) })
	}
	for _, name := range names {
		if !g.has(name) || schema.IsMetadataLabel(name) {
			continue
		}
		if m := matcherOfValues(others, name); m != nil {
			d.matchers = append(d.matchers, m)
		}
	}
	return d
}

// matcherOfValues returns a matcher for the values that some series have for a label, or nil if those are too many.
func matcherOfValues(all []series, name string) *labels.Matcher {
	const longestValue = 1 << 10
	if len(all) == 0 {
		return labels.MustNewMatcher(labels.MatchNotRegexp, name, ".*")
	}
	values := map[string]struct{}{}
	for _, s := range all {
		value := s.labels.Get(name)
		values[value] = struct{}{}
		if value == "" || len(value) > longestValue || len(values) > mostValues {
			return nil
		}
	}
	alternatives := slices.Sorted(maps.Keys(values))
	if len(alternatives) == 1 {
		return labels.MustNewMatcher(labels.MatchEqual, name, alternatives[0])
	}
	for i, value := range alternatives {
		alternatives[i] = regexp.QuoteMeta(value)
	}
	m, err := labels.NewMatcher(labels.MatchRegexp, name, strings.Join(alternatives, "|"))
	if err != nil {
		// A value that is not UTF-8 cannot stand in a regular expression.
		return nil
	}
	return m
}

// narrowness guesses how few series a selector has. A label that must equal something usually leaves the fewest.
func narrowness(matchers []*labels.Matcher) (score int) {
	for _, m := range matchers {
		switch {
		case m.Name == model.MetricNameLabel || m.Matches(""):
		case m.Type == labels.MatchEqual:
			score += 2
		case m.Type == labels.MatchRegexp:
			score++
		}
	}
	return score
}

// leaveOut tells the open node of the series that its user will not read. If they are few, they are evaluated anyway.
func (n *node) leaveOut(isUnread func(i int) bool) {
	var unread []int
	for i := range n.series {
		if isUnread(i) {
			unread = append(unread, i)
		}
	}
	// After an aggregation, each series stands for its share of those that were selected.
	if len(unread) > fewSeries || len(unread)*n.selected > fewSeries*len(n.series) {
		for _, i := range unread {
			n.skip(i)
		}
		return
	}
	n.e.eachSeries(len(unread), func(w *worker, i int) {
		b := w.borrow()
		n.read(w, unread[i], &b.Column)
		w.giveBack(b)
	})
}

// skip says that one user will not read a series, so that its column is not kept for that user.
func (n *node) skip(i int) {
	if n.shared != nil {
		n.shared.expect(i, -1)
	} else if o, ok := n.operator.(interface{ skip(i int) }); ok && n.merged == nil {
		o.skip(i)
	}
}

// isUniqueIn reports whether it is sure that the node has at most one value a step in each group of a grouping.
func (n *node) isUniqueIn(g grouping) bool {
	unique, ok := n.operator.(interface{ isUniqueIn(grouping) bool })
	return ok && unique.isUniqueIn(g)
}
