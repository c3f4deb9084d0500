package reader

import (
	"context"
	"errors"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/history"
)

var errQuerierClosed = errors.New("the querier of this selection is closed")

// criteria say which series a selection gives.
type criteria struct {
	during   metric.Period
	matchers []*labels.Matcher
	sorted   bool
	// limit is the most series to give, or 0 for all.
	limit int
	// withoutSamples also takes the series of a layer that have no samples in the period.
	withoutSamples bool
}

// selection is a storage.SeriesSet that puts each series together only when it is asked for.
//
// The series that are in blocks come in order of labels. Those that are only in the head follow in order of
// their slots or, if the selection is sorted, stand among the others.
type selection struct {
	criteria
	ctx     context.Context
	querier *querier
	blocks  blockMerge
	head    headCursor

	current *Series
	// given counts the series so far, and tested the candidates of all layers.
	given, tested int
	err           error

	// parts gathers those of the next series. The slabs hold what is handed out.
	parts      history.History
	seriesSlab slab[Series]
	partSlab   slab[history.Part]
}

// newSelection asks the index of each layer for its candidates.
func (q *querier) newSelection(ctx context.Context, wanted criteria) *selection {
	s := &selection{criteria: wanted, ctx: ctx, querier: q}
	s.err = s.blocks.open(s)
	if s.err == nil {
		s.err = s.head.open(s)
	}
	return s
}

// goesOn is called for each candidate, and reports false once the context has ended.
func (s *selection) goesOn() bool {
	const betweenLooks = 512
	if s.tested%betweenLooks == 0 && s.err == nil {
		s.err = s.ctx.Err()
	}
	s.tested++
	return s.err == nil
}

func (s *selection) takes(p history.Part) bool { return s.withoutSamples || p.Overlaps(s.during) }

func (s *selection) isAtLimit(count int) bool { return s.limit > 0 && count >= s.limit }

func (s *selection) Next() bool {
	if s.err != nil || s.isAtLimit(s.given) {
		return false
	}
	if s.querier.isClosed.Load() {
		s.err = errQuerierClosed
		return false
	}
	s.parts = s.parts[:0]
	var ls labels.Labels
	if s.sorted {
		ls = s.nextSorted()
	} else {
		ls = s.nextUnsorted()
	}
	// After an error the series could lack some of its parts.
	if len(s.parts) == 0 || s.err != nil {
		return false
	}
	s.current = s.seriesSlab.add(Series{querier: s.querier, labels: ls, parts: s.partSlab.addAll(s.parts), during: s.during})
	s.given++
	return true
}

// nextSorted gathers the parts of the series with the smallest labels, and returns those.
func (s *selection) nextSorted() (ls labels.Labels) {
	inBlocks, inHead := !s.blocks.isDone(), s.head.seek(s)
	if inBlocks && inHead {
		order := labels.Compare(s.blocks.peek(), s.head.peek())
		inBlocks, inHead = order <= 0, order >= 0
	}
	if inBlocks {
		ls = s.blocks.take(s)
	} else if inHead {
		ls = s.head.peek().Copy()
	}
	if inHead {
		s.head.take(s)
	}
	return ls
}

// nextUnsorted is nextSorted for a selection that saves sorting the head, and looks series up there instead.
func (s *selection) nextUnsorted() (ls labels.Labels) {
	if !s.blocks.isDone() {
		ls = s.blocks.take(s)
		s.head.takeByLabels(s, ls)
	} else if s.head.seek(s) {
		ls = s.head.peek().Copy()
		s.head.take(s)
	}
	return ls
}

func (s *selection) At() storage.Series                { return s.current }
func (s *selection) Err() error                        { return s.err }
func (s *selection) Warnings() annotations.Annotations { return s.querier.Warnings() }

// slab allocates many values at once: twice as many as the last time, up to a limit.
type slab[T any] struct{ values []T }

func (s *slab[T]) add(value T) *T {
	s.reserve(1)
	s.values = append(s.values, value)
	return &s.values[len(s.values)-1]
}

func (s *slab[T]) addAll(values []T) []T {
	s.reserve(len(values))
	from := len(s.values)
	s.values = append(s.values, values...)
	return s.values[from:len(s.values):len(s.values)]
}

func (s *slab[T]) reserve(n int) {
	const most = 256
	if len(s.values)+n > cap(s.values) {
		s.values = make([]T, 0, max(n, min(2*cap(s.values), most)))
	}
}
