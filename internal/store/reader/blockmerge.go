package reader

import (
	"cmp"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/history"
	"github.com/onset-metrics/onset/internal/store/index"
)

// blockMerge gives the selected series of all blocks in order of labels, which is how each block numbers them.
type blockMerge struct {
	// cursors holds those that stand at a series, in order of labels and then of layers.
	cursors   []*blockCursor
	parts     slab[history.BlockPart]
	histories slab[history.Part]
	// taken and found are working memory.
	taken []*blockCursor
	found history.History
}

// blockCursor walks the candidates of one block.
type blockCursor struct {
	// age is the block's place among the layers.
	age        int
	index      *block.Index
	candidates *roaring.Bitmap
	// left counts the candidates that it has not passed. The next of those are in fetched, and the rest in unread.
	left    uint64
	fetched []uint32
	buffer  [32]uint32
	unread  roaring.ManyIntIterator
	// part and builder hold the series at which it stands.
	part    history.BlockPart
	builder index.Builder
}

func (m *blockMerge) open(s *selection) error {
	for age, l := range s.querier.view.Layers {
		if !l.Overlaps(s.during) {
			continue
		}
		c := &blockCursor{age: age, index: l.Block.Index(), part: history.BlockPart{Layer: l}}
		var err error
		c.candidates, err = l.SelectSeries(s.ctx, c.index, s.during, s.matchers)
		if err != nil {
			return err
		}
		c.rewind()
		m.advance(s, c)
	}
	return s.err
}

func (m *blockMerge) isDone() bool { return len(m.cursors) == 0 }

// nextBatch returns the next series with their parts in blocks, or none at the end.
func (m *blockMerge) nextBatch(s *selection) []Series {
	if m.isDone() {
		return nil
	}
	var left uint64
	for _, c := range m.cursors {
		left += c.left + 1
	}
	size := int(min(uint64(s.nextBatchSize()), left))
	m.parts.size, m.histories.size = size, size
	batch := make([]Series, 0, size)
	for len(batch) < size && !m.isDone() {
		batch = append(batch, m.take(s))
	}
	return batch
}

func (m *blockMerge) take(s *selection) Series {
	ls, same := m.cursors[0].builder.Labels(), 1
	for same < len(m.cursors) && labels.Equal(m.cursors[same].builder.Borrow(), ls) {
		same++
	}
	m.taken = append(m.taken[:0], m.cursors[:same]...)
	m.cursors = append(m.cursors[:0], m.cursors[same:]...)
	m.found = m.found[:0]
	for _, c := range m.taken {
		m.found = append(m.found, m.parts.add(c.part))
		m.advance(s, c)
	}
	return s.newSeries(ls, m.histories.addAll(m.found))
}

// advance moves a cursor that is not among the merge's to its next series, and puts it in its place.
func (m *blockMerge) advance(s *selection, c *blockCursor) {
	if !c.next(s) {
		return
	}
	// Blocks mostly have the same series, and then its place is the last.
	at := len(m.cursors)
	if at > 0 && compareCursors(c, m.cursors[at-1]) < 0 {
		at, _ = slices.BinarySearchFunc(m.cursors[:at-1], c, compareCursors)
	}
	m.cursors = slices.Insert(m.cursors, at, c)
}

func compareCursors(a, b *blockCursor) int {
	return cmp.Or(labels.Compare(a.builder.Borrow(), b.builder.Borrow()), a.age-b.age)
}

// findDamage reads what the selection will read of each block, and keeps nothing.
func (m *blockMerge) findDamage(s *selection) {
	for _, c := range m.cursors {
		scout := blockCursor{index: c.index, candidates: c.candidates, part: c.part}
		scout.rewind()
		for count := 0; !s.isAtLimit(count) && scout.next(s); {
			count++
		}
	}
}

func (c *blockCursor) rewind() {
	c.unread.Initialize(c.candidates)
	c.left = c.candidates.GetCardinality()
}

func (c *blockCursor) next(s *selection) bool {
	for c.left > 0 {
		if len(c.fetched) == 0 {
			if !s.goesOn() {
				return false
			}
			c.fetched = c.buffer[:c.unread.NextMany(c.buffer[:])]
			c.part.Layer.Block.PrefetchSeries(c.fetched, s.during.MinTime, s.during.MaxTime)
		}
		c.part.Series, c.fetched = c.fetched[0], c.fetched[1:]
		c.left--
		// A series whose labels are lost to damage has none.
		if s.takes(&c.part) && !index.Borrow(c.index, c.part.Series, &c.builder).IsEmpty() {
			return true
		}
	}
	return false
}
