package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/index"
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
	if err := d.write(descendant(inputs), func(w *block.Writer) error { return s.writeMerged(ctx, w, inputs) }); err != nil {
		return fmt.Errorf("merging blocks: %w", err)
	}
	return d.commit(func(m *manifest) { m.Blocks = replaceLayers(m.Blocks, inputs, d.entries) }, nil)
}

// cursor walks the series of one block in order of labels.
type cursor struct {
	blockPart
	index  *block.Index
	labels labels.Labels
}

func (c *cursor) done() bool { return int64(c.series) >= c.layer.block.Series }

func (c *cursor) read(b *labels.ScratchBuilder) {
	if !c.done() {
		c.labels = index.Labels(c.index, c.series, b)
	}
}

func (s *Store) writeMerged(ctx context.Context, w *block.Writer, inputs []*layer) error {
	var builder labels.ScratchBuilder
	cursors := make([]*cursor, len(inputs))
	for i, l := range inputs {
		cursors[i] = &cursor{blockPart: blockPart{layer: l}, index: l.block.Index()}
		cursors[i].read(&builder)
	}
	var (
		run      metric.Run
		parts    history
		smallest []*cursor
		forgetAt = s.forgetUntil(inputs)
	)
	for {
		// A damaged block must stay as it is until an operator has restored it or accepted the loss.
		for _, l := range inputs {
			if err := l.block.Err(); err != nil {
				return fmt.Errorf("block %s: %w", l.Name, err)
			}
		}
		if smallest = smallestCursors(smallest[:0], cursors); len(smallest) == 0 || ctx.Err() != nil {
			return ctx.Err()
		}
		parts = parts[:0]
		var metadata *metric.Metadata
		for _, c := range smallest {
			parts = append(parts, &c.blockPart)
			if m := c.index.Metadata(c.series); m != nil {
				metadata = m
			}
		}
		bounds := parts.bounds()
		for day := head.Floor(bounds.MinTime, head.Day); day <= bounds.MaxTime; day += head.Day {
			parts.read(&run, period{day, day + head.Day - 1})
			dropHidden(&run, forgetAt)
			forgetFingerprints(&run, forgetAt)
			w.Samples(&run)
		}
		w.Exemplars(parts.exemplars(allTime))
		if err := w.EndSeries(smallest[0].labels, metadata); err != nil {
			return err
		}
		for _, c := range smallest {
			c.series++
			c.read(&builder)
		}
	}
}

// smallestCursors appends those that stand at the smallest labels, in the order of layers.
func smallestCursors(dst, cursors []*cursor) []*cursor {
	for _, c := range cursors {
		if c.done() {
			continue
		}
		order := -1
		if len(dst) > 0 {
			order = labels.Compare(c.labels, dst[0].labels)
		}
		if order < 0 {
			dst = dst[:0]
		}
		if order <= 0 {
			dst = append(dst, c)
		}
	}
	return dst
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

// forgetFingerprints keeps those of deltas that share their millisecond, and of those that were cut,
// which could not be known again otherwise.
func forgetFingerprints(run *metric.Run, until int64) {
	for i, t := range run.Times {
		shared := i > 0 && run.Times[i-1] == t || i+1 < run.Len() && run.Times[i+1] == t
		if t < until && !shared && run.FingerprintAt(i) > 0 && !run.Flags[i].Has(metric.Repaired) {
			run.Claims[i] = 0
		}
	}
}
