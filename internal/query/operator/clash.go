package operator

import (
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/query/column"
)

// merged makes one series of those in an operator's list that have the same labels, as when two metrics lose
// their names. That is allowed as long as no two of them have a value at the same step.
type merged struct {
	operator operator
	members  [][]int32
	// kept has the columns that were computed when the node was opened.
	kept map[int]*column.Column
}

func (n *node) mergeClashes(d demand) {
	listed := n.series
	members := groupsOf(n.e.keys(listed, labels.Labels.Bytes)).members
	if len(members) == len(listed) {
		return
	}
	m := &merged{operator: n.operator, members: members, kept: map[int]*column.Column{}}
	n.merged, n.series = m, make([]series, len(members))
	var urgent []int
	for i, same := range members {
		n.series[i] = listed[same[0]]
		isUnsure := slices.ContainsFunc(same, func(j int32) bool { return listed[j].dropsName != n.series[i].dropsName })
		// A clash fails the query even if nobody asks for the series.
		if len(same) > 1 && (d.isPartial && !n.takeTurns || isUnsure) {
			urgent, m.kept[i] = append(urgent, i), new(column.Column)
		}
	}
	n.e.eachSeries(len(urgent), func(w *worker, task int) {
		i, b := urgent[task], w.borrow()
		earliest := m.merge(w, i, &b.Column)
		*m.kept[i], n.series[i] = n.keep(&b.Column), listed[earliest]
		w.giveBack(b)
	})
}

func (m *merged) compute(w *worker, i int, dst *column.Column) {
	if len(m.members[i]) == 1 {
		m.operator.compute(w, int(m.members[i][0]), dst)
	} else if kept := m.kept[i]; kept != nil {
		dst.CopyFrom(kept)
	} else {
		m.merge(w, i, dst)
	}
}

// merge returns the member whose values come first.
func (m *merged) merge(w *worker, i int, dst *column.Column) (earliest int32) {
	dst.Reset()
	earliest = m.members[i][0]
	b := w.borrow()
	for _, member := range m.members[i] {
		m.operator.compute(w, int(member), &b.Column)
		part := b.Trimmed()
		if len(part.Values) > 0 && (len(dst.Values) == 0 || part.First < dst.First) {
			earliest = member
		}
		if overlay(dst, &part) {
			fail(errSameLabels)
		}
	}
	w.giveBack(b)
	return earliest
}

// overlay puts the values of one column into another, and reports whether it replaced any.
func overlay(dst, src *column.Column) (replaced bool) {
	dst.Cover(src.First, src.End())
	for step := src.First; step < src.End(); step++ {
		if v := src.At(step); column.Has(v) {
			replaced = replaced || column.Has(dst.At(step))
			dst.Set(step, v, src.HistogramAt(step))
		}
	}
	return replaced
}
