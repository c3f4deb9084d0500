package journal

import (
	"sync"
	"sync/atomic"
	"time"
)

// firstPatience is how long new writers are held up for the ones inside to leave.
const firstPatience = 20 * time.Millisecond

// gate lets in many writers, or one task alone. Unlike a sync.RWMutex, it opens again if a writer inside is
// slow to leave, so that one writer's trouble does not hold up the others.
type gate struct {
	// turn is held by the task that is alone, or is trying to be.
	turn sync.Mutex

	// mu protects inside and changes of isClosed. opened is signalled when the gate opens, and emptied when
	// the last writer leaves a closed one.
	mu              sync.Mutex
	opened, emptied sync.Cond
	inside          int
	isClosed        atomic.Bool
}

func (g *gate) init() { g.opened.L, g.emptied.L = &g.mu, &g.mu }

func (g *gate) enter() {
	g.mu.Lock()
	defer g.mu.Unlock()
	for g.isClosed.Load() {
		g.opened.Wait()
	}
	g.inside++
}

func (g *gate) leave() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.inside--
	if g.inside == 0 {
		g.emptied.Signal()
	}
}

// alone runs a short task while no writer is inside.
func (g *gate) alone(task func()) {
	g.turn.Lock()
	defer g.turn.Unlock()
	// Patience grows, so that the task gets its turn even on a machine where every writer is slow.
	for patience := firstPatience; !g.close(patience); patience += patience / 8 {
		g.open()
		time.Sleep(4 * patience)
	}
	defer g.open()
	task()
}

// close keeps new writers out, and reports whether those inside left in time.
func (g *gate) close(patience time.Duration) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.isClosed.Store(true)
	isLate := false
	timer := time.AfterFunc(patience, func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		isLate = true
		g.emptied.Signal()
	})
	defer timer.Stop()
	for g.inside > 0 && !isLate {
		g.emptied.Wait()
	}
	return g.inside == 0
}

func (g *gate) open() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.isClosed.Store(false)
	g.opened.Broadcast()
}
