package head

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/onset-metrics/onset/internal/store/index"
)

// A series leaves in two steps. Eviction makes it impossible to find. Its slot and labels are used again only
// once the views that were open then have closed, so that readers need no lock to read labels.
type eviction struct {
	// count grows with each series that is evicted.
	count atomic.Uint64
	// waiting is in order of age. Only Evict uses it.
	waiting []*evicted
}

type evicted struct {
	index.Removed
	// lastView is the number of the newest view that may know the series.
	lastView uint64
}

// Evictions changes whenever refs may have expired.
func (h *Head) Evictions() uint64 { return h.eviction.count.Load() }

// Idleness says which series have stopped.
type Idleness struct {
	// A series has stopped if it is stale or has no sample from SilentSince on, and none has arrived since then.
	SilentSince int64
	// A series with a sample from KeptSince on stays even if it is stale.
	KeptSince int64
}

// NoteHeard says that a sample with an old time has just arrived for a series. Its sender is behind, not silent.
func (h *Head) NoteHeard(slot uint32, now time.Time) {
	// A store costs far more than a load, and silence is measured in minutes.
	const slackSeconds = 30
	heard, second := h.heard.Make(slot), uint32(now.Unix())
	if second-heard.Load() > slackSeconds {
		heard.Store(second)
	}
}

func (h *Head) wasHeardSince(slot uint32, millis int64) bool {
	page := h.heard.Page(slot / pageSize)
	if page == nil {
		return false
	}
	second := int64(page[slot%pageSize].Load())
	return second != 0 && second*1000 >= millis
}

func (h *Head) hasStopped(slot uint32, i Idleness) bool {
	switch s := h.At(slot); {
	case s.state&inUse == 0:
		return false
	case s.state&hasTime == 0:
		return true
	default:
		return s.last.time < i.KeptSince && (s.EndedStale() || s.last.time < i.SilentSince && !h.wasHeardSince(slot, i.SilentSince))
	}
}

// HasStopped reports whether a slot holds a series that has stopped.
func (h *Head) HasStopped(slot uint32, idleness Idleness) bool {
	defer h.lock(slot).Unlock()
	return h.hasStopped(slot, idleness)
}

// Evict removes the series that have stopped, and returns how many of those must stay because a generation
// has something of them. It must not run beside itself, Freeze or a flush.
func (h *Head) Evict(idleness Idleness) (held int) {
	generations := h.generationsInUse()
	active := uint8(h.Active().Number)
	// A series that is only ever sent repeats stays for one generation, or its refs would expire all the time.
	mustStay := func(slot uint32) bool {
		return h.At(slot).createdIn == active || slices.ContainsFunc(generations, func(g *Generation) bool { return g.has(slot) })
	}
	var candidates []uint32
	for first := uint32(0); first < h.Slots(); first += CreateAtOnce {
		candidates = candidates[:0]
		lock := h.lock(first)
		for slot := first; slot < first+CreateAtOnce; slot++ {
			switch {
			case !h.hasStopped(slot, idleness):
			case mustStay(slot):
				held++
			default:
				candidates = append(candidates, slot)
			}
		}
		lock.Unlock()
		if len(candidates) > 0 {
			h.evictIf(candidates, func(slot uint32) bool { return h.hasStopped(slot, idleness) && !mustStay(slot) })
		}
	}
	h.recycle()
	return held
}

// generationsInUse includes those that only open views still have.
func (h *Head) generationsInUse() []*Generation {
	h.users.mu.Lock()
	defer h.users.mu.Unlock()
	generations := slices.Clone(h.Generations())
	for v := range h.users.views {
		for _, g := range v.Generations {
			if !slices.Contains(generations, g) {
				generations = append(generations, g)
			}
		}
	}
	return generations
}

// evictIf passes over the series that a writer owns, and tests the others again under the page's lock.
func (h *Head) evictIf(slots []uint32, isUnused func(slot uint32) bool) {
	var tx Tx
	h.Begin(&tx, nil)
	defer tx.End()
	var builder index.Builder
	var names []Name
	var leaving []uint32
	for i, slot := range slots {
		if tx.acquire(slots[i:i+1]) != 0 {
			continue
		}
		lock := h.lock(slot)
		leaves := isUnused(slot)
		lock.Unlock()
		if leaves {
			leaving = append(leaving, slot)
			names = append(names, NameOf(index.Borrow(&h.Index, slot, &builder)))
		}
	}

	gone := new(evicted)
	h.Index.Edit(func(editor index.Editor) {
		for i, slot := range leaving {
			shard := h.shardOf(names[i])
			shard.mu.Lock()
			shard.remove(uint32(names[i].hash), slot)
			shard.mu.Unlock()
			editor.Remove(slot, &gone.Removed)
			h.count.Store(h.count.Load() - 1)
		}
	})
	for _, slot := range leaving {
		h.clearSlot(slot)
	}
	h.eviction.count.Add(uint64(len(leaving)))
	h.users.mu.Lock()
	gone.lastView = h.users.lastView
	h.users.mu.Unlock()
	h.eviction.waiting = append(h.eviction.waiting, gone)
}

func (h *Head) clearSlot(slot uint32) {
	s := h.At(slot)
	metadata := h.Metadata(s)
	h.KeepPast(slot, s, nil)
	h.exemplarHashes.Clear(slot)
	s.private, s.Logged = 0, 0
	lock := h.lock(slot)
	h.histograms.Clear(slot)
	s.last, s.valueAge, s.metadata, s.state, s.source = lastSample{}, 0, 0, 0, 0
	s.incarnation.Add(1)
	lock.Unlock()
	h.metadata.release(metadata)
}

// recycle frees the slots that no open view can know.
func (h *Head) recycle() {
	h.users.mu.Lock()
	oldestView := h.users.lastView + 1
	for v := range h.users.views {
		oldestView = min(oldestView, v.number)
	}
	h.users.mu.Unlock()

	waiting := h.eviction.waiting
	due := 0
	for due < len(waiting) && waiting[due].lastView < oldestView {
		due++
	}
	// Free slots are taken from the end, and should come in rising order.
	for _, gone := range slices.Backward(waiting[:due]) {
		slices.Reverse(gone.Series)
		h.Index.Edit(func(editor index.Editor) {
			editor.Recycle(&gone.Removed)
			h.free = append(h.free, gone.Series...)
		})
	}
	h.eviction.waiting = slices.Delete(waiting, 0, due)
}
