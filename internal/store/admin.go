package store

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/index"
)

// exclusively runs a task while nothing is flushed, merged or removed.
func (s *Store) exclusively(task func() error) error {
	return s.change(func() error {
		// The task's flush may have put the backlog over its limit. Background work reports any failure.
		defer func() { _ = s.journal.Trim() }()
		return s.merger.Do(func() error { return s.flusher.Do(task) })
	})
}

// Delete hides the stored samples and exemplars of the matching series from mint to maxt. Merges and
// CleanTombstones remove them from disk. Samples that arrive afterwards are kept, whatever their time.
func (s *Store) Delete(ctx context.Context, mint, maxt int64, matchers ...*labels.Matcher) error {
	t := catalog.Tombstone{Period: metric.During(mint, maxt)}
	for _, m := range matchers {
		t.Matchers = append(t.Matchers, catalog.MatcherEntry{Type: m.Type, Name: []byte(m.Name), Value: []byte(m.Value)})
	}
	return s.exclusively(func() error {
		// Only blocks have tombstones.
		if err := s.flusher.FlushLocked(); err != nil {
			return err
		}
		layers := s.catalog.HoldLayers()
		defer catalog.Release(layers)
		touched := map[string]bool{}
		for _, l := range layers {
			if l.Overlaps(t.Period) {
				series, err := l.SelectSeries(ctx, l.Block.Index(), t.Period, matchers)
				if err != nil {
					return err
				}
				// A whole copy may yet take the place of a damaged block.
				touched[l.Name] = !series.IsEmpty() || l.Block.Lossy()
			}
		}
		err := s.catalog.Commit(func(m *catalog.Manifest) {
			m.Imported = nil
			for i := range m.Blocks {
				if entry := &m.Blocks[i]; touched[entry.Name] {
					entry.Deleted = append(slices.Clip(entry.Deleted), t)
				}
			}
		}, nil)
		if err != nil {
			return err
		}
		// Nothing is evicted meanwhile, so the index can be read with no view.
		slots, _ := index.Select(context.Background(), &s.head.Index, matchers) // only a context that has ended fails
		for slot := range roaring.Values(slots) {
			s.head.Forget(slot)
		}
		return nil
	})
}

// CleanTombstones rewrites the blocks that hold deleted data.
func (s *Store) CleanTombstones() error {
	return errors.Join(s.change(s.merger.CleanTombstones), s.Evict())
}

// Snapshot makes dir a complete data folder. Its blocks are hard links where the filesystem allows,
// so it takes little time or space. With withHead it holds all that was appended before the call.
func (s *Store) Snapshot(dir string, withHead bool) error {
	return s.exclusively(func() error {
		if withHead {
			if err := s.flusher.FlushLocked(); err != nil {
				return err
			}
		}
		if err := s.catalog.CopyTo(dir); err != nil {
			return fmt.Errorf("writing the snapshot %s: %w", dir, err)
		}
		return nil
	})
}
