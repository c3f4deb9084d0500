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

// A selection reads ahead by batches, which grow from the first size to the largest.
const firstBatch, largestBatch = 32, 2048

// selection is a storage.SeriesSet that puts series together only shortly before they are asked for.
//
// The series that are in blocks come in order of labels. Those that are only in the head follow in order of
// their slots or, if the selection is sorted, stand among the others.
type selection struct {
	criteria
	ctx     context.Context
	querier *querier
	blocks  blockMerge
	head    headSelection

	// fromBlocks and fromHead are what is left of a batch of each. In an unsorted selection the series from blocks
	// already have their parts in the head, and unjoined is the batch after them, which has not.
	fromBlocks, fromHead, unjoined []Series
	batchSize                      int

	current *Series
	given   int
	err     error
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

// goesOn reports false once the context has ended.
func (s *selection) goesOn() bool {
	if s.err == nil {
		s.err = s.ctx.Err()
	}
	return s.err == nil
}

func (s *selection) nextBatchSize() int {
	s.batchSize = min(max(4*s.batchSize, firstBatch), largestBatch)
	if s.limit > 0 {
		return min(s.batchSize, max(s.limit-s.given, firstBatch))
	}
	return s.batchSize
}

func (s *selection) newSeries(ls labels.Labels, parts history.History) Series {
	return Series{querier: s.querier, labels: ls, parts: parts, during: s.during}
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
	if s.sorted {
		s.current = s.nextSorted()
	} else {
		s.current = s.nextUnsorted()
	}
	s.given++
	// After an error the series could lack some of its parts.
	return s.current != nil && s.err == nil
}

// nextSorted merges the blocks' series with the head's.
func (s *selection) nextSorted() *Series {
	if len(s.fromBlocks) == 0 {
		s.fromBlocks = s.blocks.nextBatch(s)
	}
	if len(s.fromHead) == 0 {
		s.fromHead = s.head.nextBatch(s)
	}
	if len(s.fromBlocks) == 0 {
		return shift(&s.fromHead)
	}
	if len(s.fromHead) == 0 {
		return shift(&s.fromBlocks)
	}
	order := labels.Compare(s.fromBlocks[0].labels, s.fromHead[0].labels)
	if order > 0 {
		return shift(&s.fromHead)
	}
	series := shift(&s.fromBlocks)
	if order == 0 {
		series.parts = append(series.parts, shift(&s.fromHead).parts...)
	}
	return series
}

// nextUnsorted saves sorting the head, and looks up the blocks' series there instead.
func (s *selection) nextUnsorted() *Series {
	if s.given == 0 {
		s.unjoined = s.blocks.nextBatch(s)
	}
	if len(s.fromBlocks) == 0 && len(s.unjoined) > 0 {
		s.fromBlocks = s.unjoined
		s.head.join(s, s.fromBlocks, func() { s.unjoined = s.blocks.nextBatch(s) })
	}
	if len(s.fromBlocks) > 0 {
		return shift(&s.fromBlocks)
	}
	if len(s.fromHead) == 0 {
		s.fromHead = s.head.nextBatch(s)
	}
	return shift(&s.fromHead)
}

// shift takes the first series off a batch, or returns nil.
func shift(batch *[]Series) *Series {
	if len(*batch) == 0 {
		return nil
	}
	first := &(*batch)[0]
	*batch = (*batch)[1:]
	return first
}

func (s *selection) At() storage.Series                { return s.current }
func (s *selection) Err() error                        { return s.err }
func (s *selection) Warnings() annotations.Annotations { return s.querier.Warnings() }

// slab allocates many values at once.
type slab[T any] struct {
	// size is how many.
	size   int
	values []T
}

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
	if len(s.values)+n > cap(s.values) {
		s.values = make([]T, 0, max(n, s.size))
	}
}
