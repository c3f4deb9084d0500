package compact

import (
	"slices"
	"time"

	"github.com/onset-metrics/onset/internal/store/catalog"
)

// An agent writes no blocks. To tell a retry from a new sample, it remembers its frozen generations in
// memory, and keeps their log to bring them back after a restart.
const (
	// retryMemory is how long a generation is remembered after it was frozen. The newest always is.
	retryMemory = time.Hour
	// The remembered generations take at most so many flushes' worth of memory, and of log.
	rememberedFlushes, rememberedLogFlushes = 4, 3
	// longestRetry is how long the OpenTelemetry Collector goes on retrying by default.
	longestRetry = 5 * time.Minute
)

// forgetGenerations lets go of what an agent no longer needs to remember, or has no room for. It needs the lock.
func (f *Flusher) forgetGenerations() error {
	now, frozen := f.Now(), f.Head.Frozen()
	maxMemory := rememberedFlushes * f.Limits.FlushBytes(int64(f.Head.Len()))
	maxLog := rememberedLogFlushes * f.Journal.FlushBytes()
	var memory, log int64
	for i, g := range slices.Backward(frozen) {
		memory += g.Footprint()
		log += g.LogBytes
		if i == len(frozen)-1 {
			continue
		}
		age := now.Sub(g.FrozenAt)
		isForgotten := age >= retryMemory || memory > maxMemory
		if isForgotten || log > maxLog {
			f.agentFirstSegment = max(f.agentFirstSegment, g.NextSegment)
		}
		if !isForgotten {
			continue
		}
		if age < longestRetry {
			f.Logger.Warn("Samples arrive faster than the agent can remember them, so a late retry may count twice", "remembered", age.Round(time.Second))
		}
		f.dropFrozen(i + 1)
		break
	}

	if f.agentFirstSegment <= f.Catalog.Manifest().FirstSegment {
		return nil
	}
	if err := f.Journal.Sync(); err != nil {
		return err
	}
	return f.Catalog.Commit(func(m *catalog.Manifest) { m.FirstSegment = f.agentFirstSegment }, nil)
}
