package operator

import (
	"errors"
	"fmt"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/schema"

	"github.com/onset-metrics/onset/internal/query/column"
)

// join is an arithmetic or comparison operator between two vectors. Each series of the "many" side, which in a
// one-to-one match is the left, is paired with the partners in its match group on the "one" side.
type join struct {
	arithmetic
	expr     *parser.BinaryExpr
	matching *parser.VectorMatching
	grouping grouping

	many, one joinSide
	// partners are those of each match group of the one side.
	partners [][]partner
	pairs    []pair
}

// partner is a series of the one side, or several that give the result the same labels.
type partner struct {
	series int32
	// column is set if the match group has several series, which were then computed to see that they take turns.
	column *column.Column
}

type pair struct {
	many int32
	one  partner
	// group tells the pairs of one match group from the others.
	group int32
}

func newJoin(n *node, expr *parser.BinaryExpr) operator {
	m := expr.VectorMatching
	j := &join{arithmetic: newArithmetic(n, expr), expr: expr, matching: m, grouping: newGrouping(m.MatchingLabels, !m.On)}
	j.many, j.one = joinSide{node: n.inputs[0], fill: m.FillValues.LHS}, joinSide{node: n.inputs[1], fill: m.FillValues.RHS}
	if j.isSwapped() {
		j.many, j.one = j.one, j.many
	}
	return j
}

func (j *join) isSwapped() bool { return j.matching.Card == parser.CardOneToMany }

func (j *join) hasFill() bool { return j.many.fill != nil || j.one.fill != nil }

func (j *join) list(demand) []series {
	j.openSides()
	j.findPairs()
	e := j.node.e
	all := e.relabel(len(j.pairs), j.newLabeller)
	j.many.cache, j.one.cache = newCache(e, len(j.many.series), j.many.compute), newCache(e, len(j.one.series), j.one.compute)
	for _, p := range j.pairs {
		j.expect(p)
	}
	j.checkUniqueMatches(all)
	j.many.evaluateFewUnpaired()
	j.one.evaluateFewUnpaired()
	return all
}

// openSides opens the narrower side first, and asks the other only for its partners.
func (j *join) openSides() {
	partial := demand{isPartial: true}
	// To narrow the one side could hide duplicates in it.
	if j.many.node.narrowness > j.one.node.narrowness && j.one.node.isUniqueIn(j.grouping) && !j.hasFill() {
		j.many.open(partial, j.grouping)
		j.one.open(partnersOf(j.many.series, j.grouping), j.grouping)
		j.checkDuplicates(j.findPartners())
		return
	}
	j.one.open(partial, j.grouping)
	duplicates := j.findPartners()
	if len(duplicates) == 0 && !j.hasFill() {
		partial = partnersOf(j.one.series, j.grouping)
	}
	j.many.open(partial, j.grouping)
	j.checkDuplicates(duplicates)
}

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

func (j *join) findPairs() {
	const pairBytes = 32
	own := len(j.many.series)
	oneFillers, manyFillers := j.one.addFillers(&j.many, j.grouping), j.many.addFillers(&j.one, j.grouping)
	add := func(many int32, partners []partner, group int32) {
		// Each side can have many series in one match group.
		j.node.e.charge(pairBytes * int64(len(partners)))
		for _, one := range partners {
			j.pairs = append(j.pairs, pair{many: many, one: one, group: group})
		}
	}
	for i, k := range j.many.keys[:own] {
		group := j.many.groups.byKey[k]
		if other, ok := j.one.groups.byKey[k]; ok {
			add(int32(i), j.partners[other], group)
		}
		if oneFillers != nil {
			add(int32(i), []partner{{series: oneFillers[group]}}, group)
		}
	}
	for other, filler := range manyFillers {
		add(filler, j.partners[other], int32(len(j.many.groups.members)+other))
	}
}

func (j *join) newLabeller() func(i int) series {
	builder, e := labels.NewBuilder(labels.EmptyLabels()), j.node.e
	isBool := j.expr.ReturnBool
	// Prometheus never delays the removal of names after arithmetic between vectors.
	dropsName := !j.keepsNames() && (!isBool || !e.DelaysNameRemoval)
	isOneToOne := j.matching.Card == parser.CardOneToOne
	return func(i int) series {
		ls, other := j.many.series[j.pairs[i].many].labels, j.one.series[j.pairs[i].one.series].labels
		if dropsName {
			ls = ls.DropReserved(schema.IsMetadataLabel)
		}
		builder.Reset(ls)
		switch {
		case isOneToOne && j.matching.On:
			builder.Keep(j.matching.MatchingLabels...)
		case isOneToOne:
			builder.Del(j.matching.MatchingLabels...)
		}
		for _, name := range j.matching.Include {
			builder.Set(name, other.Get(name))
		}
		return series{labels: builder.Labels(), dropsName: isBool && e.DelaysNameRemoval}
	}
}

func (j *join) expect(p pair) {
	j.many.cache.expect(int(p.many), 1)
	if p.one.column == nil {
		j.one.cache.expect(int(p.one.series), 1)
	}
}

var (
	errImplicitManyToOne = errors.New("multiple matches for labels: many-to-one matching must be explicit (group_left/group_right)")
	errAmbiguousGrouping = errors.New("multiple matches for labels: grouping labels must ensure unique matches")
)

// checkUniqueMatches fails the query if, at some step, two series of the many side are matched where only one may be:
// in a match group of a one-to-one match, or else with the same labels in the result.
func (j *join) checkUniqueMatches(results []series) {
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

// evaluateFewUnpaired evaluates the series that no pair will read, if they are few.
func (s *joinSide) evaluateFewUnpaired() {
	s.node.evaluateIfFew(func(i int) bool { return !s.cache.isExpected(i) })
}

func (j *join) compute(w *worker, i int, dst *column.Column) {
	j.computeWith(&j.arithmetic, w, j.pairs[i], dst)
}

func (j *join) computeWith(a *arithmetic, w *worker, p pair, dst *column.Column) {
	manyScratch, oneScratch := w.borrow(), w.borrow()
	many, one := j.many.cache.get(w, int(p.many), &manyScratch.Column), p.one.column
	if one == nil {
		one = j.one.cache.get(w, int(p.one.series), &oneScratch.Column)
	}
	if j.isSwapped() {
		a.apply(dst, one, many)
	} else {
		a.apply(dst, many, one)
	}
	w.giveBack(oneScratch)
	w.giveBack(manyScratch)
}
