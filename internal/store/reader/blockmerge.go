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
	cursors []*blockCursor
	// taken is working memory.
	taken    []*blockCursor
	partSlab slab[history.BlockPart]
}

// blockCursor walks the candidates of one block.
type blockCursor struct {
	// age is the block's place among the layers.
	age        int
	index      *block.Index
	candidates *roaring.Bitmap
	unread     roaring.IntIterator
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
		c.unread.Initialize(c.candidates)
		m.advance(s, c)
	}
	return s.err
}

func (m *blockMerge) isDone() bool { return len(m.cursors) == 0 }

// peek returns the labels of the next series, which are valid until it is taken.
func (m *blockMerge) peek() labels.Labels { return m.cursors[0].builder.Borrow() }

// take adds the parts of the next series to the selection's, and returns its labels.
func (m *blockMerge) take(s *selection) labels.Labels {
	ls, same := m.cursors[0].builder.Labels(), 1
	for same < len(m.cursors) && labels.Equal(m.cursors[same].builder.Borrow(), ls) {
		same++
	}
	m.taken = append(m.taken[:0], m.cursors[:same]...)
	m.cursors = append(m.cursors[:0], m.cursors[same:]...)
	for _, c := range m.taken {
		s.parts = append(s.parts, m.partSlab.add(c.part))
		m.advance(s, c)
	}
	return ls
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
		scout := blockCursor{index: c.index, part: c.part}
		scout.unread.Initialize(c.candidates)
		// A cursor stands one series ahead of those that were given.
		for count := -1; !s.isAtLimit(count) && scout.next(s); {
			count++
		}
	}
}

func (c *blockCursor) next(s *selection) bool {
	for c.unread.HasNext() && s.goesOn() {
		c.part.Series = c.unread.Next()
		// A series whose labels are lost to damage has none.
		if s.takes(&c.part) && !index.Borrow(c.index, c.part.Series, &c.builder).IsEmpty() {
			return true
		}
	}
	return false
}
