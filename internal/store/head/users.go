package head

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// maxRunning is the most transactions that run at once. Others wait to begin.
const maxRunning = 1024

// users is the running transactions, the open views, and the generations that they work on.
type users struct {
	// mu protects all fields. It is held for a few steps at a time.
	mu sync.Mutex
	// ended is signalled when a transaction ends.
	ended sync.Cond

	// lastTx is the number of the newest transaction. Numbers wrap around, and are never 0.
	lastTx uint32
	// running lists the transactions that have not ended, the oldest first. isRunning has each at its
	// number modulo maxRunning, and can be read without the lock.
	running   []uint32
	isRunning [maxRunning]atomic.Uint32

	lastView uint64
	views    map[*View]struct{}
	// isolated lists the views that hide transactions. It is replaced, not changed, as is generations.
	isolated atomic.Pointer[[]*View]
	// generations is the frozen ones, the oldest first, and then the active one.
	generations atomic.Pointer[[]*Generation]
}

func (u *users) init() {
	u.ended.L = &u.mu
	u.views = map[*View]struct{}{}
	u.isolated.Store(new([]*View))
	u.generations.Store(&[]*Generation{newGeneration(1)})
}

func (u *users) begin() (tx uint32) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for len(u.running) == maxRunning {
		u.ended.Wait()
	}
	u.lastTx++
	for u.lastTx == 0 || u.isRunning[u.lastTx%maxRunning].Load() != 0 {
		u.lastTx++
	}
	u.isRunning[u.lastTx%maxRunning].Store(u.lastTx)
	u.running = append(u.running, u.lastTx)
	return u.lastTx
}

func (u *users) end(tx uint32) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.isRunning[tx%maxRunning].Store(0)
	i := slices.Index(u.running, tx)
	u.running = slices.Delete(u.running, i, i+1)
	u.ended.Broadcast()
}

func (u *users) runs(tx uint32) bool { return tx != 0 && u.isRunning[tx%maxRunning].Load() == tx }

func (u *users) awaitEnd(tx uint32) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for u.runs(tx) {
		u.ended.Wait()
	}
}

// isLater reports whether one transaction began after another. It holds for the life of a generation.
func isLater(a, b uint32) bool { return int32(a-b) > 0 }

// Generations returns the frozen generations, the oldest first, and then the active one.
func (h *Head) Generations() []*Generation { return *h.users.generations.Load() }

// Active returns the generation that takes new samples.
func (h *Head) Active() *Generation {
	all := h.Generations()
	return all[len(all)-1]
}

// Frozen returns the generations that no longer change, the oldest first.
func (h *Head) Frozen() []*Generation {
	all := h.Generations()
	return all[: len(all)-1 : len(all)-1]
}

// Freeze ends the active generation and starts another. No Tx may be between Resume and Pause.
func (h *Head) Freeze(nextSegment uint32, logBytes int64, now time.Time) {
	h.users.mu.Lock()
	defer h.users.mu.Unlock()
	g := h.Active()
	g.NextSegment, g.LogBytes, g.FrozenAt = nextSegment, logBytes, now
	h.users.generations.Store(new(append(h.Frozen(), g, newGeneration(g.Number+1))))
}

// DropFrozen lets go of the n oldest frozen generations. Open views keep them.
func (h *Head) DropFrozen(n int) {
	h.users.mu.Lock()
	defer h.users.mu.Unlock()
	h.users.generations.Store(new(slices.Clone(h.Generations()[n:])))
}
