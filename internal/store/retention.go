package store

import (
	"cmp"
	"math"
	"slices"

	"github.com/onset-metrics/onset/internal/store/wal"
)

// currentLimits returns the limits with a share of the volume turned into bytes.
func (s *Store) currentLimits() Limits {
	s.mu.RLock()
	limits := s.limits
	s.mu.RUnlock()
	if limits.RetentionPercent > 0 {
		if space, err := s.fs.Space(s.dir); err != nil {
			s.logger.Warn("The size of the volume is unknown, so retention by percentage is not applied", "err", err)
		} else {
			limits.RetentionBytes = int64(float64(space.Capacity) * limits.RetentionPercent / 100)
		}
	}
	return limits
}

// applyRetention removes whole blocks, those that end first first. It needs compactMu.
func (s *Store) applyRetention(limits Limits) error {
	held := s.heldLayers()
	defer releaseLayers(held)
	layers := slices.SortedStableFunc(slices.Values(held), func(a, b *layer) int { return cmp.Compare(a.MaxTime, b.MaxTime) })

	horizon, excess := s.retentionHorizon(limits), int64(0)
	if limits.RetentionBytes > 0 {
		// What is kept only for followers has a limit of its own, so an outage costs no blocks.
		log := s.logBytes(s.currentManifest().FirstSegment)
		// Log beyond two generations' worth means that flushes fail. Removing history would not mend that.
		log = min(log, 2*s.flushLogBytes(limits), limits.RetentionBytes/2)
		excess = totalBytes(layers) + log - limits.RetentionBytes
	}
	var expired []*layer
	for _, l := range layers {
		if l.MaxTime >= horizon && excess <= 0 {
			break
		}
		expired, excess = append(expired, l), excess-l.block.Bytes
	}
	if len(expired) == 0 {
		return nil
	}
	removedUntil := expired[len(expired)-1].MaxTime
	err := s.commit(func(m *manifest) {
		m.Blocks, m.Imported = withoutLayers(m.Blocks, expired), nil
		m.Damaged = slices.DeleteFunc(m.Damaged, func(d damagedEntry) bool { return d.MaxTime <= removedUntil && !m.hasBlock(d.Name) })
	}, nil)
	if err == nil {
		s.metrics.expiredBlocks.Add(float64(len(expired)))
		s.logger.Info("Removed blocks beyond retention", "blocks", len(expired), "until", formatTime(removedUntil))
	}
	return err
}

// retentionHorizon counts back from the newest sample when that is before the present, so that
// neither a clock that jumps nor opening an old backup removes data.
func (s *Store) retentionHorizon(limits Limits) int64 {
	stored := s.storedPeriod()
	if limits.RetentionTime <= 0 || stored.MinTime > stored.MaxTime {
		return math.MinInt64
	}
	return min(s.now().UnixMilli(), stored.MaxTime) - limits.RetentionTime.Milliseconds()
}

// storedPeriod bounds all that the store holds. Its MinTime is the greater if that is nothing.
func (s *Store) storedPeriod() period {
	s.mu.RLock()
	defer s.mu.RUnlock()
	stored := s.headPeriod()
	for _, l := range s.layers {
		stored = stored.union(l.period)
	}
	return stored
}

// headPeriod needs the lock.
func (s *Store) headPeriod() period {
	stored := period{math.MaxInt64, math.MinInt64}
	for _, g := range s.currentView().generations {
		stored = stored.union(period{g.MinTime, g.MaxTime})
	}
	return stored
}

// logBytes is the size of the log from a segment on, summaries included.
func (s *Store) logBytes(first uint32) (total int64) {
	segments, _ := wal.Segments(s.fs, s.path(logDir))
	summaries, _ := wal.SummaryBytes(s.fs, s.path(logDir))
	for _, segment := range segments {
		if segment.Number >= first {
			total += segment.Size + summaries[segment.Number]
		}
	}
	return total
}
