package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/wal"
)

// A damaged block keeps its place among the layers, and serves what can be read of it. Like a damaged
// segment of the log, it gets an entry in the manifest and a second name in the damaged folder. An
// operator accepts the loss by removing that name.

// reviewDamage records new damage, and closes the entries that an operator has dealt with.
func (s *Store) reviewDamage(ctx context.Context) error {
	s.compactMu.Lock()
	defer s.compactMu.Unlock()
	if err := s.writable(); err != nil {
		return err
	}
	failures := []error{s.recordDamagedBlocks(), s.forgetRemovedStrays()}
	entries := s.currentManifest().Damaged
	if len(entries) == 0 {
		return errors.Join(failures...)
	}
	kept, err := disk.ListIfThere(s.fs, s.path(damagedDir))
	if err != nil {
		return err
	}
	for _, entry := range entries {
		failures = append(failures, s.reviewEntry(ctx, entry, hasEntry(kept, entry.Name)))
	}
	return errors.Join(failures...)
}

func (s *Store) recordDamagedBlocks() error {
	layers := s.heldLayers()
	defer releaseLayers(layers)
	for _, l := range layers {
		if l.block.Err() == nil {
			continue
		}
		if !l.block.reported.Swap(true) {
			s.logger.Error("A block is damaged; what can be read of it is still served", "block", l.Name, "err", l.block.Err(),
				"samples_lost", l.block.Lossy(), "from", formatTime(l.MinTime), "to", formatTime(l.MaxTime), "kept_in", s.path(damagedDir))
		}
		if s.currentManifest().hasDamaged(l.Name) {
			continue
		}
		if err := s.keepDamaged(blocksDir, l.Name); err != nil {
			return fmt.Errorf("keeping the damaged block %s: %w", l.Name, err)
		}
		entry := damagedEntry{Name: l.Name, period: l.period, Reason: l.block.Err().Error()}
		if err := s.commit(func(m *manifest) { m.Damaged, m.Imported = append(m.Damaged, entry), nil }, nil); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) reviewEntry(ctx context.Context, entry damagedEntry, isKept bool) error {
	layers := s.heldLayers()
	defer releaseLayers(layers)
	l := findLayer(layers, entry.Name)
	switch {
	case entry.NotKept:
		return s.keepDamagedSegment(entry)
	case l != nil && l.block.Err() == nil:
		// All of a block with an entry has been checked since it was mapped.
		s.logger.Info("A block that was damaged or missing is whole again", "block", entry.Name)
		return s.closeEntry(entry.Name)
	case isKept:
		return nil
	case l == nil:
		return s.closeEntry(entry.Name)
	default:
		return s.acceptLoss(ctx, l)
	}
}

func (s *Store) closeEntry(name string) error {
	if err := s.commit(func(m *manifest) { m.removeDamaged(name) }, nil); err != nil {
		return err
	}
	s.removePlaceholder(name)
	return nil
}

// removePlaceholder removes the empty file that stood for a missing one in the damaged folder.
func (s *Store) removePlaceholder(name string) {
	kept, _ := s.fs.List(s.path(damagedDir))
	if slices.Contains(kept, disk.Entry{Name: name}) {
		s.remove(damagedDir, name)
	}
}

// acceptLoss replaces a damaged block by what can be read of it. It first maps the file anew, because a
// whole copy may have been put in its place.
func (s *Store) acceptLoss(ctx context.Context, damaged *layer) error {
	damaged.block.outdated.Store(true)
	if err := s.commit(func(*manifest) {}, nil); err != nil {
		return err
	}
	layers := s.heldLayers()
	defer releaseLayers(layers)
	l := findLayer(layers, damaged.Name)
	l.block.reported.Store(true)
	if _, err := readRemains(ctx, l, exclusion{}, nil); err != nil {
		return err
	}
	if l.block.Err() == nil {
		return s.reviewEntry(ctx, damagedEntry{Name: l.Name}, false)
	}
	d, err := s.newDraft()
	if err != nil {
		return err
	}
	defer d.close()
	err = d.write(descendant([]*layer{l}), func(w *block.Writer) error {
		_, err := readRemains(ctx, l, exclusion{}, w)
		return err
	})
	if err != nil {
		return fmt.Errorf("rewriting the damaged block %s: %w", l.Name, err)
	}
	err = d.commit(func(m *manifest) {
		m.Blocks = replaceLayers(m.Blocks, []*layer{l}, d.entries)
		m.removeDamaged(l.Name)
	}, nil)
	if err == nil {
		s.logger.Info("A damaged block was replaced by what could be read of it", "block", l.Name, "samples_lost", l.block.Lossy())
	}
	return err
}

// keepDamaged gives a file a second name in the damaged folder. An empty file stands for a missing
// one, so that there is something to remove.
func (s *Store) keepDamaged(dir, name string) error {
	if err := s.fs.MkdirAll(s.path(damagedDir)); err != nil {
		return err
	}
	s.removePlaceholder(name)
	err := disk.LinkOrCopy(s.fs, s.path(dir, name), s.path(damagedDir, name))
	if errors.Is(err, fs.ErrNotExist) {
		err = createEmpty(s.fs, s.path(damagedDir, name))
	}
	return errors.Join(err, s.fs.SyncDir(s.path(damagedDir)), s.fs.SyncDir(s.dir))
}

// createEmpty leaves alone a file that is already there.
func createEmpty(fsys disk.FS, path string) error {
	file, err := fsys.Create(path)
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	if err != nil {
		return err
	}
	return file.Close()
}

// noteDamagedSegment records what a replay could not read. It writes nothing, so that it cannot keep the
// store from opening on a full disk. The entry reaches the disk at the latest with the flush of the segment.
func (s *Store) noteDamagedSegment(segment wal.Segment, spans []wal.Span, found wal.Content) {
	reason := describeSpans(segment, spans)
	details := []any{"file", segment.Path, "damage", reason}
	if segment.Summary.Size >= segment.Size && segment.Summary.Samples > 0 {
		details = append(details, "samples_lost", segment.Summary.Samples-found.Samples)
	}
	s.logger.Error("Part of the log is damaged, and its samples are lost; the rest is replayed", details...)
	s.metrics.logDamage.Add(float64(len(spans)))

	// Samples may come in any order, so those around the damage do not bound the lost ones.
	lost := s.unknownPeriod()
	if segment.Summary.Samples > 0 {
		found.Add(segment.Summary.Content)
		lost = period{found.MinTime, found.MaxTime}
	}
	if !s.manifest.hasDamaged(segment.Name) {
		s.manifest.Damaged = append(s.manifest.Damaged, damagedEntry{Name: segment.Name, period: lost, Reason: reason, NotKept: true})
	}
}

// unknownPeriod holds every time that a sample stored by now can have.
func (s *Store) unknownPeriod() period { return period{minTime, s.now().Add(MaxAhead).UnixMilli()} }

func describeSpans(segment wal.Segment, spans []wal.Span) string {
	switch first := spans[0]; {
	case segment.Missing:
		return errMissing.Error()
	case first.From >= segment.Size:
		return fmt.Sprintf("the file is cut short, from %d bytes to %d", first.To, first.From)
	default:
		return fmt.Sprintf("the checksums of %d stretches are wrong, the first from byte %d to %d", len(spans), first.From, first.To)
	}
}

func (s *Store) keepDamagedSegment(entry damagedEntry) error {
	if err := s.keepDamaged(logDir, entry.Name); err != nil {
		return fmt.Errorf("keeping the damaged segment %s: %w", entry.Name, err)
	}
	entry.NotKept = false
	return s.commit(func(m *manifest) {
		m.removeDamaged(entry.Name)
		m.Damaged = append(m.Damaged, entry)
	}, nil)
}
