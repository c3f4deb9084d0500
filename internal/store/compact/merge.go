package compact

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/catalog"
)

// fingerprintAge is how long deltas keep their fingerprints, which cost more than all the rest of
// them. After it, start and value tell a retry.
const fingerprintAge = time.Hour

// Merger keeps the blocks in order: it merges them, applies retention and deals with damage. It is safe for
// concurrent use.
type Merger struct {
	Parts
	// Metrics counts the merges, and Expired the blocks that retention removes.
	Metrics Task
	Expired prometheus.Counter
	// Replayed bounds the samples that were replayed at the start, and ReplayedUntil is the segment after them.
	Replayed      metric.Period
	ReplayedUntil uint32

	// Lock is held by all that rewrites or removes blocks. It comes before a Flusher's.
	Lock
}

// Compact deals with damage, applies retention, and merges blocks until no merge is due.
func (m *Merger) Compact(ctx context.Context) error {
	damageErr := m.ReviewDamage(ctx)
	for {
		if merged, err := m.CompactOnce(ctx); err != nil || !merged {
			return errors.Join(err, damageErr)
		}
	}
}

// CompactOnce applies retention, and makes one merge if any is due.
func (m *Merger) CompactOnce(ctx context.Context) (merged bool, err error) {
	err = m.Do(func() error {
		m.Catalog.FinishSweep()
		set := m.Limits.InBytes()
		if err := m.applyRetention(set); err != nil {
			return err
		}
		layers := m.Catalog.HoldLayers()
		defer catalog.Release(layers)
		inputs := planMerge(layers, m.mergeBounds(set), m.Now().UnixMilli())
		merged = len(inputs) > 0
		if !merged {
			return nil
		}
		return m.merge(ctx, inputs)
	})
	return merged, err
}

// CleanTombstones rewrites the blocks that hold deleted data.
func (m *Merger) CleanTombstones() error {
	return m.Do(func() error {
		layers := m.Catalog.HoldLayers()
		defer catalog.Release(layers)
		var failures []error
		for _, l := range layers {
			if len(l.Deleted) > 0 {
				// One block that is damaged must not keep the others from being cleaned.
				failures = append(failures, m.merge(context.Background(), []*catalog.Layer{l}))
			}
		}
		return errors.Join(failures...)
	})
}

// merge replaces layers by one that stands where the last of them did. It needs the lock.
func (m *Merger) merge(ctx context.Context, inputs []*catalog.Layer) (err error) {
	defer m.Metrics.Done(time.Now(), &err)
	d, err := m.Catalog.NewDraft()
	if err != nil {
		return fmt.Errorf("merging blocks: %w", err)
	}
	defer d.Close()
	for _, l := range inputs {
		// A page may have gone bad since it was checked, and would get a fresh checksum in the new block.
		l.Block.Recheck()
	}
	if err := d.Write(catalog.Descendant(inputs), func(w *block.Writer) error { return writeMerged(ctx, w, inputs, m.forgetUntil(inputs)) }); err != nil {
		return fmt.Errorf("merging blocks: %w", err)
	}
	return d.Commit(func(next *catalog.Manifest) { next.Blocks = catalog.ReplaceLayers(next.Blocks, inputs, d.Entries) }, nil)
}

// forgetUntil returns the time before which a merge may drop fingerprints. It must see all older
// layers of that time, or two deltas that end together could come to look like one.
func (m *Merger) forgetUntil(inputs []*catalog.Layer) int64 {
	until, span := m.Now().Add(-fingerprintAge).UnixMilli(), inputs[0].Period
	for _, l := range inputs {
		span = span.Union(l.Period)
	}
	manifest := m.Catalog.Manifest()
	// After a repair, the replay may have put into the head what the blocks also have.
	if manifest.FirstSegment < m.ReplayedUntil && m.Replayed.Overlaps(span) {
		until = min(until, m.Replayed.MinTime)
	}
	for _, l := range manifest.Blocks {
		if l.Overlaps(span) && !slices.ContainsFunc(inputs, func(input *catalog.Layer) bool { return input.Name == l.Name }) {
			until = min(until, l.MinTime)
		}
	}
	return until
}
