package store

import (
	"context"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/store/index"
)

// selection gathers series across layers.
type selection struct {
	view   *view
	series []*series
	byHash map[uint64]*series
	// byHash holds the first series of each hash, and collided the others.
	collided []*series
	// spare is memory for the next series.
	spare   []series
	builder labels.ScratchBuilder
}

// selectSeries returns the series that satisfy the matchers, each with its parts that keep accepts
// among those of the layers that overlap a period.
func (v *view) selectSeries(ctx context.Context, during period, matchers []*labels.Matcher, keep func(part) bool) ([]*series, error) {
	sel := selection{view: v}
	for _, l := range v.layers {
		if l.overlaps(during) {
			if err := sel.addLayer(ctx, l, during, matchers, keep); err != nil {
				return nil, err
			}
		}
	}
	return sel.series, sel.addHead(ctx, during, matchers, keep)
}

func (sel *selection) addLayer(ctx context.Context, l *layer, during period, matchers []*labels.Matcher, keep func(part) bool) error {
	src := l.block.Index()
	ids, err := l.selectSeries(ctx, src, during, matchers)
	if err != nil {
		return err
	}
	sel.expect(ids)
	for batch := range batches(ids) {
		parts := make([]blockPart, len(batch))
		for i, id := range batch {
			if parts[i] = (blockPart{layer: l, series: id}); !keep(&parts[i]) {
				continue
			}
			// A series whose labels are lost to damage has none.
			if ls := index.Labels(src, id, &sel.builder); !ls.IsEmpty() {
				sel.add(ls, &parts[i])
			}
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}

func (sel *selection) addHead(ctx context.Context, during period, matchers []*labels.Matcher, keep func(part) bool) error {
	v, s := sel.view, sel.view.store
	s.mu.RLock()
	slots, err := v.selectSlots(ctx, during, matchers)
	s.mu.RUnlock()
	if err != nil {
		return err
	}
	sel.expect(slots)
	var parts history
	for batch := range batches(slots) {
		// A slot that changes hands meanwhile has nothing in this view's generations but new samples,
		// which the matchers are asked about again.
		s.mu.RLock()
		for _, slot := range batch {
			if parts = slices.DeleteFunc(v.appendHeadParts(parts[:0], slot), func(p part) bool { return !keep(p) }); len(parts) == 0 {
				continue
			}
			if ls := index.Labels(&s.head.Index, slot, &sel.builder); !s.head.IsReused(slot) || index.Matches(ls, matchers) {
				sel.add(ls, parts...)
			}
		}
		s.mu.RUnlock()
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}

// expect makes room for the candidates of the first layer that has any. Later ones mostly have the same.
func (sel *selection) expect(candidates *roaring.Bitmap) {
	// Few of very many may be in the period.
	const most = 1 << 16
	if n := min(candidates.GetCardinality(), most); len(sel.series) == 0 {
		sel.series, sel.byHash, sel.spare = make([]*series, 0, n), make(map[uint64]*series, n), make([]series, n)
	}
}

func (sel *selection) newSeries(ls labels.Labels) *series {
	if len(sel.spare) == 0 {
		return &series{view: sel.view, labels: ls}
	}
	s := &sel.spare[0]
	s.view, s.labels, sel.spare = sel.view, ls, sel.spare[1:]
	return s
}

func (sel *selection) add(ls labels.Labels, parts ...part) {
	hash := ls.Hash()
	found, taken := sel.byHash[hash]
	if taken && !labels.Equal(found.labels, ls) {
		found = nil
		if i := slices.IndexFunc(sel.collided, func(s *series) bool { return labels.Equal(s.labels, ls) }); i >= 0 {
			found = sel.collided[i]
		}
	}
	if found == nil {
		found = sel.newSeries(ls)
		if sel.series = append(sel.series, found); taken {
			sel.collided = append(sel.collided, found)
		} else {
			sel.byHash[hash] = found
		}
	}
	found.parts = append(found.parts, parts...)
}

// batches yields a bitmap's members some at a time, reusing the slice.
func batches(ids *roaring.Bitmap) func(yield func([]uint32) bool) {
	return func(yield func([]uint32) bool) {
		buffer, it := make([]uint32, min(seriesPerLock, ids.GetCardinality())), ids.ManyIterator()
		for len(buffer) > 0 {
			if n := it.NextMany(buffer); n == 0 || !yield(buffer[:n]) {
				return
			}
		}
	}
}
