package compact

import (
	"math"
	"time"

	"github.com/onset-metrics/onset/internal/budget"
	"github.com/onset-metrics/onset/internal/store/head"
)

const (
	// A series has stopped once it is stale or has been silent for idleAfter. While memory is short, it is
	// enough that queries of the present no longer see it.
	idleAfter, idleAfterIfShort = 15 * time.Minute, 5 * time.Minute
	// agentMemory is how long an agent keeps a series, since it has no blocks in which to find its past.
	agentMemory = 2 * time.Hour
	// A flush is made to let stopped series go when they are a quarter of all, and at least this many.
	minStopped = 10_000
	// minFlushInterval is the least time between such flushes.
	minFlushInterval = time.Minute
)

// Idleness says which series have stopped by now.
func (f *Flusher) Idleness() head.Idleness {
	silence := idleAfter
	if f.Limits.Memory.Level() >= budget.Tight {
		silence = idleAfterIfShort
	}
	return head.Idleness{SilentSince: f.Now().Add(-silence).UnixMilli(), KeptSince: math.MaxInt64}
}

// Evict takes the series that have stopped out of memory, as far as their samples are flushed. An agent
// also forgets its old generations.
func (f *Flusher) Evict() error {
	return f.Do(func() (err error) {
		if f.IsAgent {
			err = f.forgetGenerations()
		}
		f.evict()
		return err
	})
}

// evict needs the lock.
func (f *Flusher) evict() {
	idleness := f.Idleness()
	if f.IsAgent {
		idleness.KeptSince = f.Now().Add(-agentMemory).UnixMilli()
	}
	held := f.Head.Evict(idleness)
	series, since := f.Head.Len(), f.Journal.Unflushed().Since
	needsRoom := f.WasFull() || f.Limits.Memory.Level() >= budget.Tight
	isCrowded := held >= max(minStopped, series/4) || needsRoom && held > series/100
	f.wantsEviction.Store(isCrowded && !since.IsZero() && f.Now().Sub(since) >= minFlushInterval)
}
