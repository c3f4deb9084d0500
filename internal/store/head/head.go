// Package head holds the series that are being written and their samples that are not yet in a block.
//
// A series has a slot, which it keeps while it is in memory. Its samples go into the active
// Generation. A flush freezes that generation and starts another, so all memory of a generation is
// freed at once. Series and samples lie in pages without pointers, which the collector need not scan.
//
// Nothing here locks: readers may run together, and a writer runs alone. A Snapshot, once taken, can
// be read beside a writer.
package head

import (
	"math"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/codec"
	"github.com/onset-metrics/onset/internal/store/index"
)

const pageSize = 1024

// Head is the series in memory.
type Head struct {
	Index index.Memory
	// Active is the generation that takes new samples.
	Active *Generation

	pages  []*[pageSize]Series
	slots  uint32
	free   []uint32
	byHash lookup

	metadata metadataTable
	// histograms holds the previous sample's value of the series where that is a histogram.
	histograms map[uint32]metric.Histogram
	// pasts holds what the counting rules know of the series that have lately been in doubt, by slot.
	// A page is nil until one of its series has been.
	pasts []*[pageSize]*starts.Past
	// exemplars holds the hashes of each series' latest exemplars, which sources repeat.
	exemplars map[uint32][]uint64
	token     []byte
}

// Series is what is needed of a series to take its next sample.
type Series struct {
	last      codec.Stream
	valueTime int64
	// incarnation makes the refs of the slot's earlier series expire.
	incarnation uint32
	metadata    uint32
	generation  uint32
	// Logged is the log segment that last defined the series.
	Logged uint32
	// Source is how the series last arrived with its labels.
	Source metric.Source
	// Policy is the one that a selector gives the series, or 0 for none. It holds if PolicyKnown is set.
	Policy      metric.StartPolicy
	PolicyKnown bool
	state       state
}

type state uint16

const (
	inUse state = 1 << iota
	// loaded is set when the fields agree with all that the store holds of the series.
	loaded
	hasTime
	hasValue
	hasHistogram
	endedStale
	// chunkOpen is set when the next token can follow the last, and chunkHasHistogram when it can
	// refer to the previous histogram.
	chunkOpen
	chunkHasHistogram
	// hasPast is set while the series is in pasts, and every sample must be added there.
	hasPast
)

// New returns an empty head.
func New() *Head {
	return &Head{
		Active:     newGeneration(1),
		histograms: map[uint32]metric.Histogram{}, exemplars: map[uint32][]uint64{},
	}
}

// Len is the number of series.
func (h *Head) Len() int { return int(h.slots) - len(h.free) }

// At returns the series in a slot.
func (h *Head) At(slot uint32) *Series { return &h.pages[slot/pageSize][slot%pageSize] }

// Ref returns the ref of the series in a slot.
func (h *Head) Ref(slot uint32) metric.Ref {
	return metric.Ref(h.At(slot).incarnation)<<32 | metric.Ref(slot)
}

// Resolve returns the slot of a ref that has not expired.
func (h *Head) Resolve(ref metric.Ref) (uint32, bool) {
	slot := uint32(ref)
	if slot >= h.slots {
		return 0, false
	}
	s := h.At(slot)
	return slot, s.state&inUse != 0 && s.incarnation == uint32(ref>>32)
}

// Find returns the slot of the series with these labels.
func (h *Head) Find(ls labels.Labels) (uint32, bool) {
	for slot := range h.byHash.slots(hashOf(ls)) {
		if h.Index.Has(slot, ls) {
			return slot, true
		}
	}
	return 0, false
}

// Create adds a series that Find did not find. It is not yet loaded.
func (h *Head) Create(ls labels.Labels) uint32 {
	slot := h.slots
	if last := len(h.free) - 1; last >= 0 {
		slot, h.free = h.free[last], h.free[:last]
	} else if h.slots++; slot%pageSize == 0 {
		h.pages = append(h.pages, new([pageSize]Series))
	}
	s := h.At(slot)
	*s = Series{incarnation: s.incarnation%(math.MaxUint32-1) + 1, state: inUse, generation: h.Active.Number}
	h.byHash.add(hashOf(ls), slot)
	h.Index.Add(slot, ls)
	return slot
}

// Slots is the number of slots, in use or free.
func (h *Head) Slots() uint32 { return h.slots }

// Stopped reports whether a slot holds a series that has gone stale, or has had no sample since a time.
func (h *Head) Stopped(slot uint32, since int64) bool {
	s := h.At(slot)
	return s.state&inUse != 0 && (s.state&endedStale != 0 || s.state&hasTime == 0 || s.last.Time < since)
}

// Evict removes the series in a slot, unless the given generation or a later one has anything of it.
func (h *Head) Evict(slot, oldestGeneration uint32, b *labels.ScratchBuilder) bool {
	s := h.At(slot)
	if s.generation >= oldestGeneration {
		return false
	}
	h.byHash.remove(hashOf(index.Borrow(&h.Index, slot, b)), slot)
	h.Index.Remove(slot)
	h.metadata.release(s.metadata)
	delete(h.histograms, slot)
	h.KeepPast(slot, nil)
	delete(h.exemplars, slot)
	*s, h.free = Series{incarnation: s.incarnation}, append(h.free, slot)
	return true
}

// Freeze returns the active generation, which will not change again, and starts another.
func (h *Head) Freeze() *Generation {
	frozen := h.Active
	h.Active = newGeneration(frozen.Number + 1)
	return frozen
}

// IsReused reports whether another series has had the slot before the one that is in it.
func (h *Head) IsReused(slot uint32) bool { return h.At(slot).incarnation > 1 }
