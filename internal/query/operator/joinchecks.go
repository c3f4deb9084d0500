package operator

import (
	"errors"
	"fmt"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/query/column"
)

// duplicate is two series of a match group of the one side that both have a value at a step.
type duplicate struct{ earlier, later int32 }

// findPartners returns the first duplicate of each step that has any.
func (j *join) findPartners() map[int]duplicate {
	groups := j.one.groups.members
	j.partners = make([][]partner, len(groups))
	singles := make([]partner, len(groups))
	var crowded []int32
	for group, members := range groups {
		if len(members) > 1 {
			crowded = append(crowded, members...)
			continue
		}
		singles[group].series = members[0]
		j.partners[group] = singles[group : group+1 : group+1]
	}
	columns := make([]column.Column, len(crowded))
	j.node.e.eachSeries(len(crowded), func(w *worker, i int) {
		b := w.borrow()
		j.one.node.read(w, int(crowded[i]), &b.Column)
		columns[i] = j.node.keep(&b.Column)
		w.giveBack(b)
	})
	duplicates := map[int]duplicate{}
	for group, members := range groups {
		if len(members) > 1 {
			noteDuplicates(members, columns, duplicates)
			j.partners[group] = j.mergePartners(members, columns)
			columns = columns[len(members):]
		}
	}
	return duplicates
}

func noteDuplicates(members []int32, columns []column.Column, duplicates map[int]duplicate) {
	var holders column.Column
	for i, member := range members {
		c := &columns[i]
		holders.Cover(c.First, c.End())
		for step := c.First; step < c.End(); step++ {
			if !column.Has(c.At(step)) {
				continue
			}
			holder := holders.At(step)
			if !column.Has(holder) {
				holders.Set(step, float64(member), nil)
			} else if known, ok := duplicates[step]; !ok || member < known.later {
				duplicates[step] = duplicate{earlier: int32(holder), later: member}
			}
		}
	}
}

// mergePartners makes one partner of the members that hand the same labels to the result.
func (j *join) mergePartners(members []int32, columns []column.Column) (partners []partner) {
	included, places := newGrouping(j.matching.Include, false), map[string]int{}
	for i, member := range members {
		if len(columns[i].Values) == 0 {
			continue
		}
		handed := string(included.bytes(j.one.series[member].labels, nil))
		if place, ok := places[handed]; ok {
			overlay(partners[place].column, &columns[i])
			continue
		}
		places[handed], partners = len(partners), append(partners, partner{series: member, column: &columns[i]})
	}
	return partners
}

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
