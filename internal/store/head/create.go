package head

import (
	"hash/maphash"
	"sync"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/index"
)

// The table of hashes is split, so that writers seldom meet in it and growing it stops nobody for long.
const lookupShards = 256

type lookupShard struct {
	// mu protects the table. Changing it also needs the index's lock.
	mu sync.Mutex
	lookup
}

// seed is random, so that labels cannot be chosen to crowd one part of the table.
var seed = maphash.MakeSeed()

// Name is a label set with its hash.
type Name struct {
	Labels labels.Labels
	hash   uint64
}

// NameOf hashes a label set.
func NameOf(ls labels.Labels) Name { return Name{ls, maphash.Comparable(seed, ls.Hash())} }

func (h *Head) shardOf(name Name) *lookupShard { return &h.byHash[name.hash>>32%lookupShards] }

// Find returns the ref of a series, or 0 if it is not in memory.
func (h *Head) Find(name Name) metric.Ref {
	shard := h.shardOf(name)
	shard.mu.Lock()
	defer shard.mu.Unlock()
	for slot := range shard.slots(uint32(name.hash)) {
		if h.Index.Has(slot, name.Labels) {
			return h.refOf(slot)
		}
	}
	return 0
}

// CreateAtOnce is the most series to give Create, which keeps other new series waiting.
const CreateAtOnce = 256

// slotBytes is the memory of a Series and of its place in the table of hashes.
const slotBytes = 64 + 14

// Create puts into refs the ref of each series. It adds those that are not in memory if allow lets it, and
// gives the others 0. No two calls of allow run at once, and each sees the series that were added before it.
//
// New series get neighbouring slots where they can, so that a target's samples are written to few pages.
func (h *Head) Create(names []Name, refs []metric.Ref, allow func(i int) bool) {
	var bytes int64
	generation := uint8(h.Active().Number)
	h.Index.Edit(func(editor index.Editor) {
		for i, name := range names {
			refs[i] = h.Find(name)
			if refs[i] != 0 || !allow(i) {
				continue
			}
			slot := h.takeSlot(generation)
			bytes += slotBytes + editor.Add(slot, name.Labels)
			refs[i] = h.refOf(slot)
			shard := h.shardOf(name)
			shard.mu.Lock()
			shard.add(uint32(name.hash), slot)
			shard.mu.Unlock()
		}
	})
	h.charge(bytes)
}

// takeSlot needs the index's lock.
func (h *Head) takeSlot(generation uint8) (slot uint32) {
	if last := len(h.free) - 1; last >= 0 {
		slot = h.free[last]
		h.free = h.free[:last]
	} else {
		slot = h.slots.Load()
		h.series.Make(slot)
		h.locks.MakePage(slot / pageSize)
		h.slots.Add(1)
	}
	h.count.Add(1)
	s := h.At(slot)
	defer h.lock(slot).Unlock()
	s.state, s.createdIn = inUse, generation
	s.incarnation.Add(1)
	return slot
}
