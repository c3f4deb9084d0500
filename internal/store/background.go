package store

import (
	"context"
	"errors"
	"time"

	"github.com/onset-metrics/onset/internal/store/compact"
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
)

func (s *Store) startBackground() {
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.every(ctx, syncInterval, syncInterval, "Writing the log", s.Sync)
	s.every(ctx, flushInterval, retryAfter, "Flushing the head", s.flushIfDue)
	s.every(ctx, compactInterval, retryAfter, "Merging blocks", func() error { return s.Compact(ctx) })
	s.every(ctx, trimInterval, trimInterval, "Trimming the log", s.journal.Trim)
	s.every(ctx, evictInterval, evictInterval, "Evicting series", s.Evict)
	s.background.Go(func() {
		for wait := time.Minute; compact.Sleep(ctx, wait); wait = scrubInterval {
			s.merger.Scrub(ctx)
		}
	})
}

// every repeats a task until the store closes. It logs when the task begins to fail, and recovers.
func (s *Store) every(ctx context.Context, interval, longestPause time.Duration, name string, task func() error) {
	s.background.Go(func() {
		failing := false
		for wait := interval; compact.Sleep(ctx, wait); {
			began := time.Now()
			err := task()
			switch {
			case ctx.Err() != nil || s.isClosed.Load():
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

func (s *Store) flushIfDue() error {
	if !s.flusher.IsDue() {
		return nil
	}
	return s.Flush()
}

// Flush writes all that the head holds to blocks, and removes the log of it.
func (s *Store) Flush() error { return s.change(s.flusher.Flush) }

// Compact trims the log, deals with damage, applies retention, and merges blocks until no merge is due.
func (s *Store) Compact(ctx context.Context) error {
	return s.change(func() error { return errors.Join(s.journal.Trim(), s.merger.Compact(ctx)) })
}

// Evict takes the series that have stopped out of memory, as far as their samples are flushed. They then no
// longer count towards any limit.
func (s *Store) Evict() error {
	s.admitter.Recount(s.flusher.Idleness())
	return s.change(s.flusher.Evict)
}
