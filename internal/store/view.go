package store

import (
	"context"
	"slices"
	"sync"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/index"
)

// seriesPerLock is how many series a reader takes from the head before it lets writers in.
const seriesPerLock = 512

// view is the layers at one moment. Flushes and merges do not change what it holds.
type view struct {
	store       *Store
	layers      []*layer
	generations []*head.Generation
	damaged     []damagedEntry
	strays      []stray
	batch       uint32
	indexes     map[*layer]*block.Index
}

// currentView is valid while the caller holds the lock.
func (s *Store) currentView() view {
	v := view{store: s, layers: s.layers, damaged: s.manifest.Damaged, strays: s.strays, batch: s.batch}
	for _, g := range s.frozen {
		v.generations = append(v.generations, g.Generation)
	}
	v.generations = append(v.generations, s.head.Active)
	return v
}

// openView returns a view that is valid until it is closed.
func (s *Store) openView() (*view, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.closed {
		return nil, errClosed
	}
	v := s.currentView()
	holdLayers(v.layers)
	s.readers.add(v.generations[0].Number, 1)
	return &v, nil
}

func (v *view) close() {
	releaseLayers(v.layers)
	v.store.readers.add(v.generations[0].Number, -1)
}

// readers counts the open views by their oldest generation, whose series must stay in the head.
type readers struct {
	mu     sync.Mutex
	counts map[uint32]int
}

func (r *readers) add(generation uint32, n int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.counts == nil {
		r.counts = map[uint32]int{}
	}
	if r.counts[generation] += n; r.counts[generation] == 0 {
		delete(r.counts, generation)
	}
}

func (r *readers) oldest(orElse uint32) uint32 {
	r.mu.Lock()
	defer r.mu.Unlock()
	for generation := range r.counts {
		orElse = min(orElse, generation)
	}
	return orElse
}

// blockParts returns a series' parts in all blocks, to be looked up as they are needed.
func (v *view) blockParts(ls labels.Labels) history {
	key := block.KeyOf(ls)
	parts, h := make([]blockPart, len(v.layers)), make(history, len(v.layers), len(v.layers)+len(v.generations))
	for i, l := range v.layers {
		parts[i] = blockPart{layer: l, key: &key}
		h[i] = &parts[i]
	}
	return h
}

// appendHeadParts needs the lock.
func (v *view) appendHeadParts(h history, slot uint32) history {
	for _, g := range v.generations {
		if snapshot := v.store.head.Snapshot(g, slot, v.batch); !snapshot.IsEmpty() {
			h = append(h, &headPart{Snapshot: snapshot, generation: period{g.MinTime, g.MaxTime}})
		}
	}
	return h
}

// wholeHistory returns all parts of a series, whatever their time.
func (v *view) wholeHistory(ls labels.Labels) history {
	h := v.blockParts(ls)
	v.store.mu.RLock()
	defer v.store.mu.RUnlock()
	if slot, ok := v.store.head.Find(ls); ok {
		h = v.appendHeadParts(h, slot)
	}
	return h
}

// selectSlots needs the lock. It finds nothing if the head has nothing in the period.
func (v *view) selectSlots(ctx context.Context, during period, matchers []*labels.Matcher) (*roaring.Bitmap, error) {
	if !v.headOverlaps(during) {
		return roaring.New(), nil
	}
	return index.Select(ctx, &v.store.head.Index, matchers)
}

func (v *view) headOverlaps(during period) bool {
	return slices.ContainsFunc(v.generations, func(g *head.Generation) bool {
		return !g.IsEmpty() && during.overlaps(period{g.MinTime, g.MaxTime})
	})
}
