package compact

import (
	"context"
	"errors"
	"fmt"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/disk"
)

// A damaged block keeps its place among the layers, and serves what can be read of it. Like a damaged
// segment of the log, it gets an entry in the manifest and a second name in the damaged folder. An
// operator accepts the loss by removing that name.

// ReviewDamage records new damage, and closes the entries that an operator has dealt with.
func (m *Merger) ReviewDamage(ctx context.Context) error {
	return m.Do(func() error { return m.reviewDamage(ctx) })
}

func (m *Merger) reviewDamage(ctx context.Context) error {
	failures := []error{m.recordDamagedBlocks(), m.Catalog.ForgetRemovedStrays()}
	entries := m.Catalog.Manifest().Damaged
	if len(entries) == 0 {
		return errors.Join(failures...)
	}
	kept, err := disk.ListIfThere(m.Catalog.FS, m.Catalog.Path(catalog.DamagedDir))
	if err != nil {
		return err
	}
	for _, entry := range entries {
		failures = append(failures, m.reviewEntry(ctx, entry, catalog.HasEntry(kept, entry.Name)))
	}
	return errors.Join(failures...)
}

func (m *Merger) recordDamagedBlocks() error {
	layers := m.Catalog.HoldLayers()
	defer catalog.Release(layers)
	for _, l := range layers {
		if l.Block.Err() == nil {
			continue
		}
		if !l.Block.Reported.Swap(true) {
			m.Logger.Error("A block is damaged; what can be read of it is still served", "block", l.Name, "err", l.Block.Err(),
				"samples_lost", l.Block.Lossy(), "from", metric.FormatTime(l.MinTime), "to", metric.FormatTime(l.MaxTime), "kept_in", m.Catalog.Path(catalog.DamagedDir))
		}
		if m.Catalog.Manifest().HasDamaged(l.Name) {
			continue
		}
		if err := m.Catalog.KeepDamaged(catalog.BlocksDir, l.Name); err != nil {
			return fmt.Errorf("keeping the damaged block %s: %w", l.Name, err)
		}
		entry := catalog.DamagedEntry{Name: l.Name, Period: l.Period, Reason: l.Block.Err().Error()}
		if err := m.Catalog.Commit(func(next *catalog.Manifest) { next.Damaged, next.Imported = append(next.Damaged, entry), nil }, nil); err != nil {
			return err
		}
	}
	return nil
}

func (m *Merger) reviewEntry(ctx context.Context, entry catalog.DamagedEntry, isKept bool) error {
	layers := m.Catalog.HoldLayers()
	defer catalog.Release(layers)
	l := catalog.FindLayer(layers, entry.Name)
	switch {
	case entry.NotKept:
		return m.keepDamagedSegment(entry)
	case l != nil && l.Block.Err() == nil:
		// All of a block with an entry has been checked since it was mapped.
		m.Logger.Info("A block that was damaged or missing is whole again", "block", entry.Name)
		return m.closeEntry(entry.Name)
	case isKept:
		return nil
	case l == nil:
		return m.closeEntry(entry.Name)
	default:
		return m.acceptLoss(ctx, l)
	}
}

func (m *Merger) closeEntry(name string) error {
	if err := m.Catalog.Commit(func(next *catalog.Manifest) { next.RemoveDamaged(name) }, nil); err != nil {
		return err
	}
	m.Catalog.RemovePlaceholder(name)
	return nil
}

// acceptLoss replaces a damaged block by what can be read of it. It first maps the file anew, because a
// whole copy may have been put in its place.
func (m *Merger) acceptLoss(ctx context.Context, damaged *catalog.Layer) error {
	damaged.Block.Outdated.Store(true)
	if err := m.Catalog.Rewrite(); err != nil {
		return err
	}
	layers := m.Catalog.HoldLayers()
	defer catalog.Release(layers)
	l := catalog.FindLayer(layers, damaged.Name)
	l.Block.Reported.Store(true)
	if _, err := ReadRemains(ctx, l, Exclusion{}, nil); err != nil {
		return err
	}
	if l.Block.Err() == nil {
		return m.reviewEntry(ctx, catalog.DamagedEntry{Name: l.Name}, false)
	}
	d, err := m.Catalog.NewDraft()
	if err != nil {
		return err
	}
	defer d.Close()
	err = d.Write(catalog.Descendant([]*catalog.Layer{l}), func(w *block.Writer) error {
		_, err := ReadRemains(ctx, l, Exclusion{}, w)
		return err
	})
	if err != nil {
		return fmt.Errorf("rewriting the damaged block %s: %w", l.Name, err)
	}
	err = d.Commit(func(next *catalog.Manifest) {
		next.Blocks = catalog.ReplaceLayers(next.Blocks, []*catalog.Layer{l}, d.Entries)
		next.RemoveDamaged(l.Name)
	}, nil)
	if err == nil {
		m.Logger.Info("A damaged block was replaced by what could be read of it", "block", l.Name, "samples_lost", l.Block.Lossy())
	}
	return err
}

func (m *Merger) keepDamagedSegment(entry catalog.DamagedEntry) error {
	if err := m.Catalog.KeepDamaged(catalog.LogDir, entry.Name); err != nil {
		return fmt.Errorf("keeping the damaged segment %s: %w", entry.Name, err)
	}
	entry.NotKept = false
	return m.Catalog.Commit(func(next *catalog.Manifest) {
		next.RemoveDamaged(entry.Name)
		next.Damaged = append(next.Damaged, entry)
	}, nil)
}
