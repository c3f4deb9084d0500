package operator

import (
	"slices"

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

// partnersOfEach returns those of each series of the many side. Where a match group has many that take turns, as the
// runs of a job do, a series gets only those that it meets. All pairs could be millions.
func (j *join) partnersOfEach() [][]partner {
	const fewPartners = 4
	groups := j.many.groups
	all := make([][]partner, len(groups.groupOf))
	var crowded []int32
	turns := map[int32]*column.Column{}
	for group, members := range groups.members {
		other := j.one.groups.find(groups.keys[group])
		if other < 0 {
			continue
		}
		for _, member := range members {
			all[member] = j.partners[other]
		}
		if len(j.partners[other]) > fewPartners {
			crowded, turns[int32(group)] = append(crowded, members...), turnsOf(j.partners[other])
			j.node.e.charge(turns[int32(group)].Bytes())
		}
	}
	j.node.e.eachSeries(len(crowded), func(w *worker, task int) {
		i, b := crowded[task], w.borrow()
		j.many.node.read(w, int(i), &b.Column)
		all[i] = partnersMet(&b.Column, turns[groups.groupOf[i]], all[i])
		w.giveBack(b)
	})
	return all
}

// turnsOf returns, for each step, the number of the partner that has a value.
func turnsOf(partners []partner) *column.Column {
	turns := new(column.Column)
	for number, p := range partners {
		turns.Cover(p.column.First, p.column.End())
		for step := p.column.First; step < p.column.End(); step++ {
			if column.Has(p.column.At(step)) {
				turns.Set(step, float64(number), nil)
			}
		}
	}
	return turns
}

func partnersMet(c, turns *column.Column, partners []partner) (met []partner) {
	var numbers []int
	for step := c.First; step < c.End(); step++ {
		turn := turns.At(step)
		if column.Has(c.At(step)) && column.Has(turn) && (len(numbers) == 0 || numbers[len(numbers)-1] != int(turn)) {
			numbers = append(numbers, int(turn))
		}
	}
	slices.Sort(numbers)
	for _, number := range slices.Compact(numbers) {
		met = append(met, partners[number])
	}
	return met
}
