package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/onset-metrics/onset/internal/store/block"
)

// fingerprintAge is how long deltas keep their fingerprints, which cost more than all the rest of
// them. After it, start and value tell a retry.
const fingerprintAge = time.Hour

// Compact trims the log, deals with damage, applies retention, and merges blocks until no merge is due.
func (s *Store) Compact(ctx context.Context) error {
	tidyErr := errors.Join(s.trimLog(), s.reviewDamage(ctx))
	for {
		if merged, err := s.compactOnce(ctx); err != nil || !merged {
			return errors.Join(err, tidyErr)
		}
	}
}

func (s *Store) compactOnce(ctx context.Context) (merged bool, err error) {
	s.compactMu.Lock()
	defer s.compactMu.Unlock()
	if err := s.writable(); err != nil {
		return false, err
	}
	s.finishSweep()
	limits := s.currentLimits()
	if err := s.applyRetention(limits); err != nil {
		return false, err
	}
	layers := s.heldLayers()
	defer releaseLayers(layers)
	inputs := planMerge(layers, s.mergeBounds(limits), s.now().UnixMilli())
	if len(inputs) == 0 {
		return false, nil
	}
	return true, s.merge(ctx, inputs)
}

// merge replaces layers by one that stands where the last of them did. It needs compactMu.
func (s *Store) merge(ctx context.Context, inputs []*layer) (err error) {
	defer s.metrics.merges.done(time.Now(), &err)
	d, err := s.newDraft()
	if err != nil {
		return fmt.Errorf("merging blocks: %w", err)
	}
	defer d.close()
	for _, l := range inputs {
		// A page may have gone bad since it was checked, and would get a fresh checksum in the new block.
		l.block.Recheck()
	}
	if err := d.write(descendant(inputs), func(w *block.Writer) error { return writeMerged(ctx, w, inputs, s.forgetUntil(inputs)) }); err != nil {
		return fmt.Errorf("merging blocks: %w", err)
	}
	return d.commit(func(m *manifest) { m.Blocks = replaceLayers(m.Blocks, inputs, d.entries) }, nil)
}

// forgetUntil returns the time before which a merge may drop fingerprints. It must see all older
// layers of that time, or two deltas that end together could come to look like one.
func (s *Store) forgetUntil(inputs []*layer) int64 {
	until, span := s.now().Add(-fingerprintAge).UnixMilli(), inputs[0].period
	for _, l := range inputs {
		span = span.union(l.period)
	}
	s.mu.RLock()
	defer s.mu.RUnlock()
	// After a repair, the replay may have put into the head what the blocks also have.
	if s.manifest.FirstSegment < s.replayedUntil && s.replayed.overlaps(span) {
		until = min(until, s.replayed.MinTime)
	}
	for _, l := range s.layers {
		if l.overlaps(span) && !slices.ContainsFunc(inputs, func(input *layer) bool { return input.Name == l.Name }) {
			until = min(until, l.MinTime)
		}
	}
	return until
}

