package operator

import (
	"errors"
	"fmt"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
)

// checkDuplicates fails the query if the many side has any value at a step with a duplicate.
func (j *join) checkDuplicates(duplicates map[int]duplicate) {
	if len(duplicates) == 0 {
		return
	}
	for step, isPresent := range j.many.node.presence() {
		found, ok := duplicates[step]
		if !ok || !isPresent && !j.hasFill() {
			continue
		}
		side := "right"
		if j.isSwapped() {
			side = "left"
		}
		a, b := j.one.series[found.earlier].labels, j.one.series[found.later].labels
		fail(fmt.Errorf("found duplicate series for the match group %s on the %s hand-side of the operation: [%s, %s];"+
			"many-to-many matching not allowed: matching labels must be unique on one side",
			j.grouping.of(a, new(labels.ScratchBuilder)), side, min(a.String(), b.String()), max(a.String(), b.String())))
	}
}

var (
	errImplicitManyToOne = errors.New("multiple matches for labels: many-to-one matching must be explicit (group_left/group_right)")
	errAmbiguousGrouping = errors.New("multiple matches for labels: grouping labels must ensure unique matches")
)

// checkUniqueMatches fails the query if, at some step, two series of the many side are matched where only one may be:
// in a match group of a one-to-one match, or else with the same labels in the result.
func (j *join) checkUniqueMatches(results []series) {
	if !j.mayBeAmbiguous() {
		return
	}
	keys := j.node.e.keys(results, labels.Labels.Bytes)
	j.node.mayClash = len(groupsOf(keys).members) < len(keys)
	failure := errAmbiguousGrouping
	if j.matching.Card == parser.CardOneToOne {
		failure = errImplicitManyToOne
		clear(keys)
	} else if !j.node.mayClash {
		return
	}
	// Rivals are in one match group and, unless the match is one to one, have the same labels.
	for i, p := range j.pairs {
		keys[i][0] += uint64(p.group)
	}
	rivals := slices.DeleteFunc(groupsOf(keys).members, func(pairs []int32) bool { return len(pairs) < 2 })
	for _, i := range slices.Concat(rivals...) {
		j.expect(j.pairs[i])
	}
	// A match counts even if a comparison then drops it.
	matches := j.arithmetic
	matches.filters = false
	j.node.e.eachSeries(len(rivals), func(w *worker, task int) {
		taken, b := w.borrow(), w.borrow()
		for _, i := range rivals[task] {
			j.computeWith(&matches, w, j.pairs[i], &b.Column)
			if overlay(&taken.Column, &b.Column) {
				fail(failure)
			}
		}
		w.giveBack(b)
		w.giveBack(taken)
	})
}

// mayBeAmbiguous is false if the results keep what tells the series of the many side apart, as they usually do.
func (j *join) mayBeAmbiguous() bool {
	many := j.many.series
	losesLabel := func(s series) bool { return slices.ContainsFunc(j.matching.Include, s.labels.Has) }
	isCrowded := j.matching.Card == parser.CardOneToOne && len(j.many.groups.members) < len(many)
	return j.hasFill() || isCrowded || !areOfOneMetric(many) || slices.ContainsFunc(many, losesLabel)
}
