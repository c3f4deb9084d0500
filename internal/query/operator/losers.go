package operator

import (
	"cmp"
	"math"

	"github.com/onset-metrics/onset/internal/query/column"
)

// dropLosers ranks a group of which many series win. It holds all their columns, and takes out the values that lose.
func (o *ranking) dropLosers(members []int32) {
	n, input := o.node, o.node.inputs[0]
	columns := make([]column.Column, len(members))
	n.e.eachSeries(len(members), func(w *worker, i int) {
		b := w.borrow()
		input.read(w, int(members[i]), &b.Column)
		o.floatsOf(&b.Column)
		columns[i] = n.keep(&b.Column)
		w.giveBack(b)
	})
	const stepsInTask = 32
	first, end := stepsOf(columns)
	n.e.inBatches(end-first, stepsInTask, func(_ *worker, from, to int) {
		scores := make([]float64, 0, len(columns))
		for step := first + from; step < first+to; step++ {
			o.dropLosersAt(step, columns, scores)
		}
	})
	for i, member := range members {
		o.winners.add(input.series[member], columns[i].Trimmed())
	}
}

func (o *ranking) dropLosersAt(step int, columns []column.Column, scores []float64) {
	k, sign := max(int(o.k.At(step)), 0), o.sign()
	for i := range columns {
		if v := columns[i].At(step); !math.IsNaN(v) {
			scores = append(scores, sign*v)
		}
	}
	// The lowest score that wins may be shared by more series than there are places left. NaN is lower than all.
	lowest, placesLeft := math.NaN(), k-len(scores)
	if k == 0 {
		lowest, placesLeft = math.Inf(1), 0
	} else if cut := len(scores) - k; cut >= 0 {
		partitionAt(scores, cut)
		lowest, placesLeft = scores[cut], 0
		for _, score := range scores[cut:] {
			placesLeft += int(oneIf(score == lowest))
		}
	}
	dropped := 0
	for i := range columns {
		v := columns[i].At(step)
		switch order := cmp.Compare(sign*v, lowest); {
		case !column.Has(v), order > 0:
		case order == 0 && placesLeft > 0:
			placesLeft--
		default:
			columns[i].Set(step, column.None, nil)
			dropped++
		}
	}
	o.node.keptSamples.Add(int64(-dropped))
	o.node.e.held.Add(int64(-dropped))
}
