package history

import (
	"context"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/index"
)

// Layers is all that the store holds at one moment: the blocks, and a view of the head. Flushes and merges do
// not change it. Queries and writers each open one, and must close it.
type Layers struct {
	catalog.State
	View *head.View
	Head *head.Head
}

// Open returns the layers with a view that openView makes. A flush cannot come between the two, so no
// sample is missed or seen twice.
func Open(blocks *catalog.Catalog, h *head.Head, openView func() *head.View) *Layers {
	l := &Layers{Head: h}
	l.State = blocks.Hold(func() { l.View = openView() })
	return l
}

// Close lets go of the blocks and the view.
func (l *Layers) Close() {
	catalog.Release(l.Layers)
	l.View.Close()
}

// HeadPart returns what one of the view's generations has of the series in a slot, which may be nothing.
func (l *Layers) HeadPart(generation int, slot uint32) HeadPart {
	return HeadPart{Snapshot: l.View.Snapshot(generation, slot), Generation: l.View.Periods[generation]}
}

// AppendHeadParts adds the parts of the series in a slot to a history.
func (l *Layers) AppendHeadParts(h History, slot uint32) History {
	for generation := range l.View.Periods {
		if part := l.HeadPart(generation, slot); !part.IsEmpty() {
			h = append(h, new(part))
		}
	}
	return h
}

// Of returns all parts of a series, whatever their time.
func (l *Layers) Of(ls labels.Labels) History {
	h := InBlocks(l.Layers, ls)
	if ref := l.Head.Find(head.NameOf(ls)); ref != 0 {
		h = l.AppendHeadParts(h, head.SlotOf(ref))
	}
	return h
}

// OfSlot is Of for a series in memory. It uses b as working memory.
func (l *Layers) OfSlot(slot uint32, b *index.Builder) History {
	var h History
	if len(l.Layers) > 0 {
		h = InBlocks(l.Layers, index.Labels(&l.Head.Index, slot, b))
	}
	return l.AppendHeadParts(h, slot)
}

// SelectSlots returns the series in memory that satisfy the matchers, or none if the head has nothing in the period.
func (l *Layers) SelectSlots(ctx context.Context, during metric.Period, matchers []*labels.Matcher) (*roaring.Bitmap, error) {
	if !l.View.Overlaps(during) {
		return roaring.New(), nil
	}
	return index.Select(ctx, &l.Head.Index, matchers)
}

// Stored bounds all that a store holds.
func Stored(blocks *catalog.Catalog, h *head.Head) metric.Period {
	// The head comes first, since a flush moves samples from there.
	return h.Period().Union(blocks.Period())
}
