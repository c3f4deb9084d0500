// Package head holds the series that are being written, and their samples that are not yet in a block.
//
// A series has a slot, which it keeps while it is in memory. Its samples go into the active Generation. A
// flush freezes that generation and starts another, so all memory of a generation is freed at once. Series
// and samples lie in pages without pointers, which the garbage collector need not scan.
//
// Writers work side by side. Each has a Tx, which owns the series that it writes until it ends, so two
// writers wait for each other only if they share a series. Readers have a View, which hides the
// transactions that had not ended when it was opened. Each page of 1,024 slots has a lock, which an owner
// holds while it changes a series and a reader while it takes a Snapshot.
package head

import (
	"sync"
	"sync/atomic"

	"github.com/onset-metrics/onset/internal/budget"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/index"
	"github.com/onset-metrics/onset/internal/store/paged"
)

const pageSize = paged.Size

// Head is the series in memory. It is safe for concurrent use.
type Head struct {
	// Index has the labels of each slot. Read those only of a series that you own, or with a View open.
	Index  index.Memory
	memory *budget.Budget

	series paged.Array[Series]
	locks  paged.Table[pageLock]
	byHash [lookupShards]lookupShard
	// free holds the slots that can be used again. The index's lock protects it, and changes of the counts.
	free         []uint32
	slots, count atomic.Uint32
	// seriesBytes is about how much memory all series took that were ever added.
	seriesBytes atomic.Int64

	// Few series need these. They are protected like the fields of Series that say whether they are in use.
	histograms     paged.Array[lastHistogram]
	valueTimes     paged.Array[int64]
	pasts          paged.Array[*starts.Past]
	exemplarHashes paged.Array[[]uint64]
	// heard has the Unix second at which a series was last sent a sample with an old time.
	heard paged.Array[atomic.Uint32]

	metadata metadataTable
	users    users
	eviction eviction
}

// pageLock has a cache line to itself.
type pageLock struct {
	sync.Mutex
	_ [56]byte
}

// New returns an empty head, which charges its memory to a budget.
func New(memory *budget.Budget) *Head {
	h := &Head{memory: memory}
	h.users.init()
	return h
}

// Len is the number of series.
func (h *Head) Len() int { return int(h.count.Load()) }

// Slots is the number of slots, in use or free.
func (h *Head) Slots() uint32 { return h.slots.Load() }

// Bytes is about how much memory the head takes, as long as no series has been evicted.
func (h *Head) Bytes() int64 {
	bytes := h.seriesBytes.Load()
	for _, g := range h.Generations() {
		bytes += g.Footprint()
	}
	return bytes
}

// charge notes memory that a series keeps until it is evicted.
func (h *Head) charge(bytes int64) {
	h.seriesBytes.Add(bytes)
	h.memory.Charge(bytes)
}

// Period bounds all that the generations hold.
func (h *Head) Period() metric.Period {
	all := metric.NoTime()
	for _, g := range h.Generations() {
		all = all.Union(g.Period())
	}
	return all
}

// At returns the series in a slot. Only its owner may use it.
func (h *Head) At(slot uint32) *Series { return h.series.At(slot) }

// Resolve returns the series of a ref, or nil if that has expired.
func (h *Head) Resolve(ref metric.Ref) *Series {
	s := h.series.At(SlotOf(ref))
	if s == nil || s.incarnation.Load() != uint32(ref>>32) || ref>>32%2 == 0 {
		return nil
	}
	return s
}

// SlotOf returns the slot that a ref names.
func SlotOf(ref metric.Ref) uint32 { return uint32(ref) }

func (h *Head) refOf(slot uint32) metric.Ref {
	return metric.Ref(h.At(slot).incarnation.Load())<<32 | metric.Ref(slot)
}

// lock locks the page of a slot, and returns the lock.
func (h *Head) lock(slot uint32) *pageLock {
	lock := h.locks.Page(slot / pageSize)
	lock.Lock()
	return lock
}
