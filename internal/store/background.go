package store

import (
	"context"
	"time"

	"github.com/prometheus/prometheus/model/labels"
)

const (
	// syncInterval leaves room for a slow disk within the second that a crash may lose.
	syncInterval    = 250 * time.Millisecond
	flushInterval   = time.Second
	compactInterval = 5 * time.Second
	evictInterval   = time.Minute
	scrubInterval   = 24 * time.Hour
	trimInterval    = 250 * time.Millisecond
	// A failed flush or merge may have written much in vain. So it is tried again only after some times as
	// long as it took, up to retryAfter.
	retryAfter, retryFactor = 30 * time.Second, 20

	// A generation is flushed at this age, or when it outgrows its sizes.
	maxGenerationAge = 2 * time.Hour
	maxLatePerSeries = 1 << 16

	// A series has stopped once it is stale, or silent for this long.
	idleAfter   = 15 * time.Minute
	agentMemory = 2 * time.Hour
	// A flush is made to let stopped series go when they are a quarter of all, and at least this many.
	minStopped = 10_000
)

// pressure is what has built up since the last flush.
type pressure struct {
	// since is when the first record was logged.
	since time.Time
	// earlierBytes is the size of its segments before the current one.
	earlierBytes  int64
	mostLate      int
	atSeriesLimit bool
	// wantsEviction is set when stopped series are held in memory only by their unflushed samples.
	wantsEviction bool
	// logLost is set when part of the generation's log has gone from the disk.
	logLost bool
}

func (p *pressure) wrote(now time.Time) {
	if p.since.IsZero() {
		p.since = now
	}
}

func (s *Store) startBackground() {
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.every(ctx, syncInterval, syncInterval, "Writing the log", s.Sync)
	s.every(ctx, flushInterval, retryAfter, "Flushing the head", s.flushIfDue)
	s.every(ctx, compactInterval, retryAfter, "Merging blocks", func() error { return s.Compact(ctx) })
	s.every(ctx, trimInterval, trimInterval, "Trimming the log", s.trimLog)
	s.every(ctx, evictInterval, evictInterval, "Evicting series", s.Evict)
	s.background.Go(func() {
		for wait := time.Minute; sleep(ctx, wait); wait = scrubInterval {
			s.scrub(ctx)
		}
	})
}

// every repeats a task until the store closes. It logs when the task begins to fail, and recovers.
func (s *Store) every(ctx context.Context, interval, longestPause time.Duration, name string, task func() error) {
	s.background.Go(func() {
		failing := false
		for wait := interval; sleep(ctx, wait); {
			began := time.Now()
			err := task()
			switch {
			case ctx.Err() != nil || s.writable() != nil:
				return
			case err != nil && !failing:
				s.logger.Error(name+" failed, and will be tried again", "err", err)
			case err == nil && failing:
				s.logger.Info(name + " works again")
			}
			failing, wait = err != nil, interval
			if failing {
				wait = min(max(interval, retryFactor*time.Since(began)), longestPause)
			}
		}
	})
}

func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

func (s *Store) flushIfDue() error {
	if !s.flushIsDue() {
		return nil
	}
	return s.Flush()
}

func (s *Store) flushIsDue() bool {
	maxLog := s.flushLogBytes(s.currentLimits())
	s.mu.RLock()
	defer s.mu.RUnlock()
	p := &s.pressure
	return len(s.frozen) > 0 && !s.agent || p.wantsEviction || p.logLost || p.mostLate > maxLatePerSeries ||
		!p.since.IsZero() && s.now().Sub(p.since) >= maxGenerationAge ||
		s.head.Active.Bytes() > s.sizes.flushBytes(int64(s.head.Len())) ||
		s.log.State().SegmentBytes+p.earlierBytes > maxLog
}

// Evict takes the series that have stopped out of memory, as far as their samples are flushed. An agent
// also forgets its old generations.
func (s *Store) Evict() (err error) {
	s.flushMu.Lock()
	defer s.flushMu.Unlock()
	if s.agent && s.writable() == nil {
		err = s.forgetGenerations()
	}
	s.evict()
	return err
}

// evict needs flushMu.
func (s *Store) evict() {
	var builder labels.ScratchBuilder
	idleSince, held := s.now().Add(-idleAfter).UnixMilli(), 0
	for from, more := uint32(0), true; more; from += seriesPerLock {
		s.mu.Lock()
		oldest := s.readers.oldest(s.currentView().generations[0].Number)
		for slot := from; slot < min(from+seriesPerLock, s.head.Slots()); slot++ {
			// An agent has no blocks in which to find the past of a series that returns.
			if s.agent && !s.head.At(slot).IsNewest(s.now().Add(-agentMemory).UnixMilli()) {
				continue
			}
			if s.head.Stopped(slot, idleSince) && !s.head.Evict(slot, oldest, &builder) {
				held++
			}
		}
		if more = from+seriesPerLock < s.head.Slots(); !more {
			crowded := held >= max(minStopped, s.head.Len()/4) || s.pressure.atSeriesLimit && held > s.head.Len()/100
			s.pressure.wantsEviction = crowded && !s.pressure.since.IsZero() && s.now().Sub(s.pressure.since) >= evictInterval
		}
		s.mu.Unlock()
	}
}

// scrub checks every block, so that damage is found while a backup still has the data.
func (s *Store) scrub(ctx context.Context) {
	for _, entry := range s.currentManifest().Blocks {
		for from := int64(0); s.scrubPiece(entry.Name, from); from += scrubBytes {
			if !sleep(ctx, scrubPause) {
				return
			}
		}
	}
}

// scrubPiece reports false past the end of a block, or if it is gone. No block is held between pieces:
// a pass takes hours, and a removed block frees no space while it is mapped.
func (s *Store) scrubPiece(name string, from int64) bool {
	layers := s.heldLayers()
	defer releaseLayers(layers)
	l := findLayer(layers, name)
	if l == nil || from >= l.block.Bytes {
		return false
	}
	if from == 0 {
		l.block.Recheck()
	}
	l.block.Check(from, scrubBytes)
	return true
}

// The scrub reads at most scrubBytes between pauses, which is 40 MiB a second.
const (
	scrubBytes = 4 << 20
	scrubPause = 100 * time.Millisecond
)
