package operator

import (
	"cmp"
	"slices"

	"github.com/onset-metrics/onset/internal/query/column"
)

// podiums holds, for each step, the best values so far of a group under topk or bottomk.
type podiums struct {
	cells[podium]
	ranking *ranking
	places  int
	// spare is the memory of podiums that have been emptied.
	spare []podium
}

// podium is a heap with its worst place first.
type podium []place

type place struct {
	// score is the value or, for bottomk, its negative.
	score float64
	input int32
}

// compare is negative if p is the worse. NaN is the worst, and of equal values the earlier series wins.
func (p place) compare(other place) int {
	return cmp.Or(cmp.Compare(p.score, other.score), cmp.Compare(other.input, p.input))
}

func (a *podiums) add(input int, c *column.Column) {
	o := a.ranking
	o.floatsOf(c)
	cells, sign := a.over(c.First, len(c.Values)), a.ranking.sign()
	for i, v := range c.Values {
		k, p := int(o.k.At(c.First+i)), cells[i]
		// Nearly all values lose at once.
		if len(p) >= k && (k < 1 || sign*v <= p[0].score) || !column.Has(v) {
			continue
		}
		cells[i] = a.enter(p, place{score: sign * v, input: int32(input)}, k)
	}
}

func (a *podiums) join(later *podiums) {
	cells := a.over(later.first, len(later.all))
	for i, p := range later.all {
		for _, entrant := range p {
			cells[i] = a.enter(cells[i], entrant, int(a.ranking.k.At(later.first+i)))
		}
	}
	a.ranking.node.e.pass(a.places)
}

// enter returns a podium of at most k places with the entrant on it, if that is good enough.
func (a *podiums) enter(p podium, entrant place, k int) podium {
	if len(p) >= k {
		if p[0].compare(entrant) < 0 {
			p.replaceWorst(entrant)
		}
		return p
	}
	if last := len(a.spare) - 1; p == nil && last >= 0 {
		p, a.spare = a.spare[last], a.spare[:last]
	}
	p = append(p, entrant)
	a.places++
	for i := len(p) - 1; i > 0 && p[i].compare(p[(i-1)/2]) < 0; i = (i - 1) / 2 {
		p[i], p[(i-1)/2] = p[(i-1)/2], p[i]
	}
	return p
}

func (p podium) replaceWorst(entrant place) {
	at := 0
	for child := 1; child < len(p); child = 2*at + 1 {
		if child+1 < len(p) && p[child+1].compare(p[child]) < 0 {
			child++
		}
		if entrant.compare(p[child]) < 0 {
			break
		}
		p[at], at = p[child], child
	}
	p[at] = entrant
}

func (a *podiums) reset() {
	for _, p := range a.all {
		if p != nil {
			a.spare = append(a.spare, p[:0])
		}
	}
	a.cells.reset()
	a.places = 0
}

func (a *podiums) bytes() int64 { return int64(48*cap(a.all) + 32*a.places) }

// result returns the series that ever have a place, in the order in which they first do, the best first.
func (a *podiums) result() (result precomputed) {
	n, sign := a.ranking.node, a.ranking.sign()
	type winner struct {
		input  int32
		column column.Column
	}
	var winners []winner
	var bytes int64
	numbers := map[int32]int{}
	for i, p := range a.all {
		step := a.first + i
		if n.scope.isInstant {
			slices.SortFunc(p, func(x, y place) int { return y.compare(x) })
		}
		for _, won := range p {
			number, ok := numbers[won.input]
			if !ok {
				number, winners = len(winners), append(winners, winner{input: won.input})
				numbers[won.input] = number
			}
			c := &winners[number].column
			before := cap(c.Values)
			c.Cover(step, step+1)
			// A series that wins twice has a column of all steps between.
			grown := 8 * int64(cap(c.Values)-before)
			n.e.charge(grown)
			bytes += grown
			c.Set(step, sign*won.score, nil)
		}
	}
	defer n.e.free(bytes)
	for i := range winners {
		result.add(n.inputs[0].series[winners[i].input], n.keep(&winners[i].column))
	}
	return result
}
