package reader

import (
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/history"
	"github.com/onset-metrics/onset/internal/store/index"
)

// headCursor walks the candidates of the head.
type headCursor struct {
	// unread holds slots, in order of labels if the selection is sorted.
	unread []uint32
	// taken has a bit for each slot that was taken by its labels.
	taken []uint64
	// parts and builder hold the series at which it stands, if there are any parts.
	parts    []history.HeadPart
	builder  index.Builder
	partSlab slab[history.HeadPart]
}

func (c *headCursor) open(s *selection) error {
	view := s.querier.view
	slots, err := view.SelectSlots(s.ctx, s.during, s.matchers)
	if err != nil {
		return err
	}
	c.unread = slots.ToArray()
	if s.sorted {
		view.Head.Index.Sort(c.unread)
	} else if !s.blocks.isDone() {
		c.taken = make([]uint64, slots.DenseSize())
	}
	return nil
}

// seek moves on to a series, unless the cursor stands at one. It reports false if none is left.
func (c *headCursor) seek(s *selection) bool {
	for len(c.parts) == 0 && len(c.unread) > 0 && s.goesOn() {
		slot := c.unread[0]
		c.unread = c.unread[1:]
		if c.taken != nil && c.taken[slot/64]&(1<<(slot%64)) != 0 {
			continue
		}
		c.findParts(s, slot)
		if len(c.parts) > 0 {
			s.querier.view.Head.Index.Build(slot, &c.builder)
		}
	}
	return len(c.parts) > 0
}

func (c *headCursor) findParts(s *selection, slot uint32) {
	view := s.querier.view
	for generation := range view.View.Periods {
		c.parts = append(c.parts, view.HeadPart(generation, slot))
		last := len(c.parts) - 1
		if c.parts[last].IsEmpty() || !s.takes(&c.parts[last]) {
			c.parts = c.parts[:last]
		}
	}
}

// peek returns the labels of the series at which the cursor stands, which are valid until the next seek.
func (c *headCursor) peek() labels.Labels { return c.builder.Borrow() }

// take adds the parts of that series to the selection's.
func (c *headCursor) take(s *selection) {
	kept := c.partSlab.addAll(c.parts)
	for i := range kept {
		s.parts = append(s.parts, &kept[i])
	}
	c.parts = c.parts[:0]
}

// takeByLabels is take for a series that satisfies the matchers, and that seek will then pass over. It must
// not follow a seek.
func (c *headCursor) takeByLabels(s *selection, ls labels.Labels) {
	if len(c.unread) == 0 {
		return
	}
	ref := s.querier.view.Head.Find(head.NameOf(ls))
	slot := head.SlotOf(ref)
	// A slot beyond all candidates belongs to a series that came after the selection began.
	if ref == 0 || int(slot/64) >= len(c.taken) {
		return
	}
	c.taken[slot/64] |= 1 << (slot % 64)
	c.findParts(s, slot)
	c.take(s)
}
