package operator

import (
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
	all := j.node.e.relabel(len(j.pairs), j.newLabeller)
	j.checkUniqueMatches(all)
	j.many.leaveOutUnpaired()
	j.one.leaveOutUnpaired()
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

func (j *join) findPairs() {
	e := j.node.e
	oneFillers, manyFillers := j.one.addFillers(&j.many, j.grouping), j.many.addFillers(&j.one, j.grouping)
	j.many.cache, j.one.cache = newCache(e, len(j.many.series), j.many.compute), newCache(e, len(j.one.series), j.one.compute)
	add := func(many int32, partners []partner, group int32) {
		if len(partners) > 1 {
			e.charge(seriesBytes * int64(len(partners)))
		}
		for _, one := range partners {
			j.pairs = append(j.pairs, pair{many: many, one: one, group: group})
		}
	}
	for i, partners := range j.partnersOfEach() {
		group := j.many.groups.groupOf[i]
		add(int32(i), partners, group)
		if oneFillers != nil {
			add(int32(i), []partner{{series: oneFillers[group]}}, group)
		}
	}
	for other, filler := range manyFillers {
		add(filler, j.partners[other], int32(len(j.many.groups.members)+other))
	}
	for _, p := range j.pairs {
		j.expect(p)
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
