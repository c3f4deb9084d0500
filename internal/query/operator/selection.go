package operator

import (
	"fmt"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
)

// selection is the stored series of one selector.
type selection struct {
	node     *node
	matchers []*labels.Matcher
	hints    storage.SelectHints

	// prefetched is set if the storage was asked before the operator was opened.
	prefetched storage.SeriesSet
	stored     []storage.Series
}

// storedSeriesBytes is about what storage holds for a selected series, besides its labels.
const storedSeriesBytes = 256

// localQuerier is a querier of Onset's store alone. Other storage, such as remote read, gives matchers meanings of
// its own, and so gets only those that the user wrote.
type localQuerier interface{ IsLocal() }

func (e *evaluation) newSelection(n *node, matchers []*labels.Matcher, hints storage.SelectHints) *selection {
	s := &selection{node: n, matchers: matchers, hints: hints}
	n.narrowness = narrowness(matchers)
	e.selections = append(e.selections, s)
	return s
}

// prefetch lets the requests to other servers run side by side.
func (s *selection) prefetch() {
	if _, ok := s.node.e.querier.(localQuerier); !ok {
		s.prefetched = s.ask(nil)
	}
}

func (s *selection) ask(more []*labels.Matcher) storage.SeriesSet {
	// A querier may change what it is given.
	hints := s.hints
	return s.node.e.querier.Select(s.node.e.ctx, false, &hints, slices.Concat(s.matchers, more)...)
}

// open returns the labels of the series, and keeps the series themselves in the same order.
func (s *selection) open(d demand) []series {
	if s.prefetched != nil {
		return s.take(s.prefetched)
	}
	// The series of several metrics can clash when they lose their names.
	if len(d.matchers) > 0 && s.metricName() != "" && !s.hasFewSeries() {
		return s.take(s.ask(d.matchers))
	}
	return s.take(s.ask(nil))
}

// metricName is that of all series, or empty if they may differ.
func (s *selection) metricName() string {
	for _, m := range s.matchers {
		if m.Name == model.MetricNameLabel && m.Type == labels.MatchEqual {
			return m.Value
		}
	}
	return ""
}

func (s *selection) hasFewSeries() bool {
	hints := s.hints
	hints.Limit = fewSeries + 1
	set := s.node.e.querier.Select(s.node.e.ctx, false, &hints, slices.Clone(s.matchers)...)
	for range hints.Limit {
		if !set.Next() {
			return true
		}
	}
	return false
}

func (s *selection) take(set storage.SeriesSet) []series {
	e := s.node.e
	var bytes int64
	for set.Next() {
		e.countSeries(1)
		if len(s.stored) == cap(s.stored) {
			// Append grows a long slice by a quarter, which leaves four times its size as garbage.
			s.stored = slices.Grow(s.stored, len(s.stored))
		}
		stored := set.At()
		s.stored = append(s.stored, stored)
		bytes += storedSeriesBytes + int64(stored.Labels().ByteSize())
		if len(s.stored)%labelBatch == 0 {
			check(e.ctx.Err())
			e.charge(bytes)
			bytes = 0
		}
	}
	e.charge(bytes)
	all := make([]series, len(s.stored))
	for i, stored := range s.stored {
		all[i].labels = stored.Labels()
	}
	s.node.selected = len(all)
	s.node.annotateAll(set.Warnings())
	if err := set.Err(); err != nil {
		fail(fmt.Errorf("expanding series: %w", err))
	}
	return all
}
