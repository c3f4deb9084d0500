package kernel

import (
	"math"
	"slices"
)

func quantileOverTime(e *Evaluator, points []Point) {
	window := &e.sorted
	*window = sortedWindow{ranks: window.ranks[:0]}
	for i := range points {
		p := &points[i]
		if e.givesUp(p) {
			return
		}
		quantile := e.call.Scalars[0].At(p.Step)
		if !(quantile >= 0 && quantile <= 1) {
			e.callLibrary(points[i : i+1])
			continue
		}
		window.move(e.run.Values, p.from, p.to)
		place := quantile * float64(p.to-p.from-1)
		below := int(place)
		p.set(window.ranks[below].value())
		if place != float64(below) {
			fraction := place - float64(below)
			p.Value = p.Value*(1-fraction) + window.ranks[below+1].value()*fraction
		}
	}
}

// rank is a float as an integer of the same order, with NaN lowest.
type rank int64

func rankOf(v float64) rank {
	if math.IsNaN(v) {
		return math.MinInt64
	}
	return rank(math.Float64bits(v)).mirrored()
}

func (r rank) value() float64 { return math.Float64frombits(uint64(r.mirrored())) }

// mirrored reverses the order of negative numbers.
func (r rank) mirrored() rank { return r ^ r>>63&math.MaxInt64 }

// sortedWindow keeps the values of a moving window in order.
type sortedWindow struct {
	ranks    []rank
	from, to int
}

// mostMoves is how many values are put in or taken out one by one, rather than sorting anew.
const mostMoves = 256

// move makes it hold the values from index from up to, but not including, to. Neither may move back.
func (w *sortedWindow) move(all []float64, from, to int) {
	if moves := from - w.from + to - w.to; from >= w.to || moves > min(mostMoves, 2*(to-from)) {
		w.ranks = sized(w.ranks, to-from)
		for i, v := range all[from:to] {
			w.ranks[i] = rankOf(v)
		}
		slices.Sort(w.ranks)
	} else {
		for ; w.from < from && w.to < to; w.from, w.to = w.from+1, w.to+1 {
			w.replace(rankOf(all[w.from]), rankOf(all[w.to]))
		}
		for _, v := range all[w.from:from] {
			at, _ := w.places(rankOf(v), 0)
			w.ranks = slices.Delete(w.ranks, at, at+1)
		}
		for _, v := range all[w.to:to] {
			at, _ := w.places(rankOf(v), 0)
			w.ranks = slices.Insert(w.ranks, at, rankOf(v))
		}
	}
	w.from, w.to = from, to
}

func (w *sortedWindow) replace(leaving, entering rank) {
	if leaving == entering {
		return
	}
	hole, at := w.places(leaving, entering)
	if at > hole {
		at--
		copy(w.ranks[hole:at], w.ranks[hole+1:])
	} else {
		copy(w.ranks[at+1:hole+1], w.ranks[at:])
	}
	w.ranks[at] = entering
}

// places counts the ranks below each of two. It halves by arithmetic, as a branch would be guessed
// wrong every other time, and does two searches at once to overlap their waits.
func (w *sortedWindow) places(a, b rank) (belowA, belowB int) {
	ranks := w.ranks
	for n := len(ranks); n > 1; n -= n / 2 {
		belowA += n / 2 & -oneIf(ranks[belowA+n/2] < a)
		belowB += n / 2 & -oneIf(ranks[belowB+n/2] < b)
	}
	return belowA + oneIf(ranks[belowA] < a), belowB + oneIf(ranks[belowB] < b)
}

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}
