package store

import (
	"slices"
	"time"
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

// forgetGenerations lets go of what an agent no longer needs to remember, or has no room for. It needs flushMu.
func (s *Store) forgetGenerations() error {
	now := s.now()
	maxMemory := rememberedFlushes * s.sizes.flushBytes(s.seriesCount())
	maxLog := rememberedLogFlushes * s.flushLogBytes(s.currentLimits())
	var memory, log int64
	var forgotten int
	var firstSegment uint32
	for i, g := range slices.Backward(s.frozen) {
		memory, log = memory+g.Footprint(), log+g.logBytes
		if i == len(s.frozen)-1 {
			continue
		}
		age := now.Sub(g.frozenAt)
		isForgotten := age >= retryMemory || memory > maxMemory
		if isForgotten || log > maxLog {
			firstSegment = max(firstSegment, g.nextSegment)
		}
		if !isForgotten {
			continue
		}
		if age < longestRetry {
			s.logger.Warn("Samples arrive faster than the agent can remember them, so a late retry may count twice", "remembered", age.Round(time.Second))
		}
		forgotten = i + 1
		break
	}
	s.mu.Lock()
	s.frozen = slices.Clone(s.frozen[forgotten:])
	s.mu.Unlock()

	s.agentFirstSegment = max(s.agentFirstSegment, firstSegment)
	if s.agentFirstSegment <= s.currentManifest().FirstSegment {
		return nil
	}
	if err := s.Sync(); err != nil {
		return err
	}
	return s.commit(func(m *manifest) { m.FirstSegment = s.agentFirstSegment }, nil)
}
