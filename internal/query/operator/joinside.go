package operator

import (
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/query/column"
)

// joinSide is one operand of a join, with its series in match groups.
type joinSide struct {
	node *node
	// fill, if not nil, stands in at the steps at which a match group has no value on this side.
	fill *float64

	series []series
	groups *groups
	// The fillers come after the node's own series. Each has the members of the group whose gaps it fills.
	fillers [][]int32
	cache   *cache
}

func (s *joinSide) open(d demand, g grouping) {
	s.series = s.node.open(d)
	s.groups = groupsOf(s.node.e.keys(s.series, g.bytes))
}

// addFillers adds a series for each match group of the other side, and returns their numbers by that group.
func (s *joinSide) addFillers(other *joinSide, g grouping) (byGroup []int32) {
	if s.fill == nil {
		return nil
	}
	var builder labels.ScratchBuilder
	// The node's list must stay as it is.
	s.series = s.series[:len(s.series):len(s.series)]
	for group, members := range other.groups.members {
		byGroup = append(byGroup, int32(len(s.series)))
		s.fillers = append(s.fillers, s.membersOf(other.groups.keys[group]))
		s.series = append(s.series, series{labels: g.of(other.series[members[0]].labels, &builder)})
	}
	return byGroup
}

func (s *joinSide) membersOf(k key) []int32 {
	group := s.groups.find(k)
	if group < 0 {
		return nil
	}
	return s.groups.members[group]
}

func (s *joinSide) compute(w *worker, i int, dst *column.Column) {
	own := len(s.node.series)
	if i < own {
		s.node.read(w, i, dst)
		return
	}
	dst.Fill(0, s.node.scope.grid.Steps, *s.fill)
	b := w.borrow()
	for _, member := range s.fillers[i-own] {
		s.node.read(w, int(member), &b.Column)
		for step := b.First; step < b.End(); step++ {
			if column.Has(b.At(step)) {
				dst.Set(step, column.None, nil)
			}
		}
	}
	w.giveBack(b)
}

// leaveOutUnpaired leaves out the series that no pair will read.
func (s *joinSide) leaveOutUnpaired() {
	s.node.leaveOut(func(i int) bool { return !s.cache.isExpected(i) })
}
