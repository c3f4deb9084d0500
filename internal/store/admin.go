package store

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/index"
)

// exclusively runs a task while nothing is flushed, merged or removed.
func (s *Store) exclusively(task func() error) error {
	// The task's flush may have put the backlog over its limit. Background work reports any failure.
	defer func() { _ = s.trimLog() }()
	s.compactMu.Lock()
	defer s.compactMu.Unlock()
	s.flushMu.Lock()
	defer s.flushMu.Unlock()
	if err := s.writable(); err != nil {
		return err
	}
	return task()
}

// Delete hides the stored samples and exemplars of the matching series from mint to maxt. Merges and
// CleanTombstones remove them from disk. Samples that arrive afterwards are kept, whatever their time.
func (s *Store) Delete(ctx context.Context, mint, maxt int64, matchers ...*labels.Matcher) error {
	t := tombstone{period: period{mint, maxt}}
	for _, m := range matchers {
		t.Matchers = append(t.Matchers, matcherEntry{Type: m.Type, Name: []byte(m.Name), Value: []byte(m.Value)})
	}
	return s.exclusively(func() error {
		// Only blocks have tombstones.
		if err := s.flush(); err != nil {
			return err
		}
		layers := s.heldLayers()
		defer releaseLayers(layers)
		touched := map[string]bool{}
		for _, l := range layers {
			if l.overlaps(t.period) {
				series, err := l.selectSeries(ctx, l.block.Index(), t.period, matchers)
				if err != nil {
					return err
				}
				// A whole copy may yet take the place of a damaged block.
				touched[l.Name] = !series.IsEmpty() || l.block.Lossy()
			}
		}
		return s.commit(func(m *manifest) {
			m.Imported = nil
			for i := range m.Blocks {
				if entry := &m.Blocks[i]; touched[entry.Name] {
					entry.Deleted = append(slices.Clip(entry.Deleted), t)
				}
			}
		}, func() {
			slots, _ := index.Select(context.Background(), &s.head.Index, matchers)
			for slot := range roaring.Values(slots) {
				s.head.Forget(slot)
			}
		})
	})
}

// CleanTombstones rewrites the blocks that hold deleted data.
func (s *Store) CleanTombstones() error {
	s.compactMu.Lock()
	defer s.compactMu.Unlock()
	if err := s.writable(); err != nil {
		return err
	}
	layers := s.heldLayers()
	defer releaseLayers(layers)
	var failures []error
	for _, l := range layers {
		if len(l.Deleted) > 0 {
			// One block that is damaged must not keep the others from being cleaned.
			failures = append(failures, s.merge(context.Background(), []*layer{l}))
		}
	}
	return errors.Join(append(failures, s.Evict())...)
}

// Snapshot makes dir a complete data folder. Its blocks are hard links where the filesystem allows,
// so it takes little time or space. With withHead it holds all that was appended before the call.
func (s *Store) Snapshot(dir string, withHead bool) error {
	return s.exclusively(func() error {
		if withHead {
			if err := s.flush(); err != nil {
				return err
			}
		}
		if err := s.copyBlocks(dir); err != nil {
			return fmt.Errorf("writing the snapshot %s: %w", dir, err)
		}
		return nil
	})
}

func (s *Store) copyBlocks(dir string) error {
	s.finishSweep()
	m := s.currentManifest().clone()
	m.Obsolete, m.Followers = nil, nil
	layers := s.heldLayers()
	defer releaseLayers(layers)
	names := map[string][]string{blocksDir: nil}
	for _, l := range layers {
		if !errors.Is(l.block.Err(), errMissing) {
			names[blocksDir] = append(names[blocksDir], l.Name)
		}
	}
	for _, entry := range m.Damaged {
		if !entry.NotKept {
			names[damagedDir] = append(names[damagedDir], entry.Name)
		}
	}
	for folder, files := range names {
		if err := s.fs.MkdirAll(filepath.Join(dir, folder)); err != nil {
			return err
		}
		for _, name := range files {
			if err := disk.LinkOrCopy(s.fs, s.path(folder, name), filepath.Join(dir, folder, name)); err != nil {
				return err
			}
		}
		if err := s.fs.SyncDir(filepath.Join(dir, folder)); err != nil {
			return err
		}
	}
	// Damaged metadata is left out, as senders repeat it.
	if content, _ := readSenderMetadata(s.fs, s.path(metadataFile)); content != nil {
		if err := writeSenderMetadata(s.fs, filepath.Join(dir, metadataFile), content); err != nil {
			return err
		}
	}
	// The manifest comes last, so that a snapshot that was cut short is refused rather than trusted.
	if err := writeManifest(s.fs, dir, m); err != nil {
		return err
	}
	return errors.Join(s.fs.SyncDir(filepath.Dir(dir)), s.fs.SyncDir(s.dir))
}
