package repair

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/compact"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/limits"
)

// foundBlock is a block that a repair has found, and what is to become of it.
type foundBlock struct {
	*catalog.Layer
	// path is relative to the data folder.
	path     string
	isListed bool
	lineage  block.Lineage
	// readable counts the samples that can be read.
	readable int64

	verdict verdict
	// except is what a rewrite leaves out.
	except compact.Exclusion
	// isLoss is set if queries must go on warning of the block.
	isLoss bool
}

type verdict int

const (
	// serve uses the block as it is.
	serve verdict = iota
	// rewrite puts a new block with its readable samples in its place.
	rewrite
	// retire stops using it.
	retire
)

func (b *foundBlock) isMissing() bool { return errors.Is(b.Block.Err(), catalog.ErrMissing) }

func (b *foundBlock) isSetAside() bool { return filepath.Dir(b.path) == catalog.DamagedDir }

// isComplete reports whether all that went into the block can be read.
func (b *foundBlock) isComplete() bool { return !b.Block.Lossy() && !b.lineage.Incomplete }

// mayDescendFrom also covers a damaged block whose lineage is lost or was never written: a stray of the
// same time that is older than it was most likely merged into it.
func (b *foundBlock) mayDescendFrom(other *foundBlock) bool {
	isOlderStray := b.isListed && !other.isListed && !other.isSetAside() && other.Name < b.Name
	return b.lineage.Descends(catalog.BlockNumber(other.Name)) ||
		isOlderStray && !b.isComplete() && !b.Block.Unreadable() && b.Overlaps(other.Period)
}

// findBlocks maps the blocks of the manifest, the strays, and those that were set aside.
func (r *Repair) findBlocks(ctx context.Context) error {
	layers, err := catalog.OpenLayers(r.FS, r.Dir, r.manifest, nil)
	if err != nil {
		return err
	}
	for _, l := range layers {
		r.found = append(r.found, &foundBlock{Layer: l, path: filepath.Join(catalog.BlocksDir, l.Name), isListed: true, lineage: l.Block.Lineage()})
	}
	for _, b := range r.found {
		b.Block.Check(0, b.Block.Bytes)
		if b.Block.Lossy() && !r.manifest.HasDamaged(b.Name) {
			// The blocks that it was merged from may now be the only whole copy.
			r.manifest.Obsolete = nil
		}
	}
	err = r.addFiles(catalog.BlocksDir, "", func(b *foundBlock) bool { return !slices.Contains(r.manifest.Obsolete, b.Name) })
	if err != nil {
		return err
	}
	// Of the drafts, only those of a flush that was committed matter, and then one of its blocks has its own
	// name. All that any other draft was made from is still there.
	err = r.addFiles(catalog.BlocksDir, catalog.DraftExtension, func(draft *foundBlock) bool {
		return draft.lineage.NextSegment > r.manifest.FirstSegment && len(draft.lineage.Ancestors) == 0 &&
			slices.ContainsFunc(r.found, func(b *foundBlock) bool { return b.lineage.NextSegment >= draft.lineage.NextSegment })
	})
	if err != nil {
		return err
	}
	err = r.addFiles(catalog.DamagedDir, "", func(b *foundBlock) bool {
		b.Block.Check(0, b.Block.Bytes)
		return r.manifest.HasDamaged(b.Name) || r.hasForgottenLosses() && b.Block.Lossy()
	})
	if err != nil {
		return err
	}
	for _, b := range r.found {
		b.readable, err = compact.ReadRemains(ctx, b.Layer, compact.Exclusion{}, nil)
		if err != nil {
			return err
		}
	}
	return nil
}

// addFiles adds the wanted blocks of a folder whose names have a suffix, unless one of that name was found.
func (r *Repair) addFiles(dir, suffix string, wanted func(*foundBlock) bool) error {
	files, err := disk.ListIfThere(r.FS, r.Path(dir))
	if err != nil {
		return err
	}
	for _, file := range files {
		name, hasSuffix := strings.CutSuffix(file.Name, suffix)
		if !hasSuffix || catalog.BlockNumber(name) == 0 || slices.ContainsFunc(r.found, func(b *foundBlock) bool { return b.Name == name }) {
			continue
		}
		mapped, err := catalog.MapFile(r.FS, r.Path(dir, file.Name))
		if err != nil {
			return err
		}
		l := catalog.NewLayer(name, mapped)
		if mapped.Unreadable() {
			l.Period = limits.UnknownPeriod(time.Now())
		}
		b := &foundBlock{Layer: l, path: filepath.Join(dir, file.Name), lineage: mapped.Lineage()}
		if wanted(b) {
			r.insertByRank(b)
		} else {
			catalog.Release([]*catalog.Layer{l})
		}
	}
	return nil
}

func (r *Repair) judgeBlocks(ctx context.Context) error {
	for _, b := range r.found {
		if err := r.judge(ctx, b); err != nil {
			return err
		}
	}
	takesBack := slices.ContainsFunc(r.found, func(b *foundBlock) bool { return !b.isListed && b.verdict != retire })
	if takesBack && !r.isManifestLost {
		r.note("The blocks that the manifest does not list may have series that were deleted, and those come back.")
	}
	return nil
}

// judge decides what becomes of a block. No sample may end up in two blocks: the copies of a delta can
// differ in their fingerprints, and would then both count.
func (r *Repair) judge(ctx context.Context, b *foundBlock) error {
	var heirs []*catalog.Layer
	for _, other := range r.found {
		if !other.mayDescendFrom(b) {
			continue
		}
		if other.isComplete() {
			b.verdict = retire
			r.step("Stop using %s, because %s was made from it and is whole.", b.path, other.path)
			return nil
		}
		heirs = append(heirs, other.Layer)
	}
	switch {
	case b.isMissing() && len(heirs) > 0 && r.isManifestOld && r.isKeptAsDamaged(b.Name):
		b.verdict, b.isLoss = retire, true
		r.step("Stop using %s, which was salvaged earlier.", b.path)
		r.note("Queries warn of the lost samples until %s is removed.", filepath.Join(catalog.DamagedDir, b.Name))
	case b.Block.Unreadable():
		r.judgeUnreadable(b, len(heirs) > 0)
	case b.isSetAside() && len(heirs) > 0 && b.Block.Lossy():
		b.verdict, b.isLoss = retire, true
		r.note("What can be read of %s was salvaged earlier. Queries warn of it until that file is removed.", b.path)
	case b.isSetAside() && b.readable == 0 && b.Block.Lossy():
		r.judgeUnreadable(b, false)
	case len(heirs) > 0:
		return r.judgeOverlapping(ctx, b, heirs)
	case b.Block.Lossy():
		b.verdict, b.isLoss = rewrite, true
		r.step("Salvage %d of the %d samples of %s (%s).", b.readable, b.Block.Samples, b.path, b.Period)
		r.note("Queries warn of the lost samples until %s is removed.", filepath.Join(catalog.DamagedDir, b.Name))
	case b.Block.Err() != nil || b.isSetAside():
		b.verdict = rewrite
		r.step("Rewrite %s (%s), with all of its %d samples.", b.path, b.Period, b.readable)
	case !b.isListed:
		return r.judgeStray(ctx, b)
	case r.manifest.HasDamaged(b.Name):
		r.step("Take back %s (%s), which is whole again.", b.path, b.Period)
	}
	return nil
}

// isKeptAsDamaged reports whether the damaged folder has a block of a name that has lost samples.
func (r *Repair) isKeptAsDamaged(name string) bool {
	kept, err := catalog.MapFile(r.FS, r.Path(catalog.DamagedDir, name))
	if err != nil {
		return false
	}
	defer func() { _ = kept.Unmap() }()
	kept.Check(0, kept.Bytes)
	return kept.Lossy() && !errors.Is(kept.Err(), catalog.ErrMissing)
}

func (r *Repair) judgeUnreadable(b *foundBlock, hasHeirs bool) {
	m := r.manifest
	isUnfinished := !b.isListed && !m.HasDamaged(b.Name) && catalog.Stray{}.IsUnfinished(m)
	b.verdict, b.isLoss = retire, !hasHeirs && !isUnfinished
	switch {
	case b.isListed && b.isLoss:
		// It keeps its place and its deletions, for a whole copy that may turn up.
		b.verdict = serve
		if !m.HasDamaged(b.Name) {
			r.step("Record that %s (%s) is lost: %v.", b.path, b.Period, b.Block.Err())
		}
	case !b.isSetAside():
		r.step("Stop using %s: %v.", b.path, b.Block.Err())
	}
	if b.isLoss {
		r.note("Nothing can be read of %s. Copy it into %s from a backup and repair again, or remove %s to accept the loss.",
			b.Name, catalog.BlocksDir, filepath.Join(catalog.DamagedDir, b.Name))
	}
}

// judgeOverlapping takes from a block what its damaged descendants have lost.
func (r *Repair) judgeOverlapping(ctx context.Context, b *foundBlock, heirs []*catalog.Layer) error {
	// An earlier repair may have taken some of that from the block's own ancestors.
	for _, other := range r.found {
		isAncestor := b.lineage.Descends(catalog.BlockNumber(other.Name))
		if other.isListed && other != b && !isAncestor && slices.ContainsFunc(other.lineage.Ancestors, b.lineage.Descends) {
			heirs = append(heirs, other.Layer)
		}
	}
	lacking, err := compact.ReadRemains(ctx, b.Layer, compact.Exclusion{Layers: heirs, IsHeld: compact.HasTime}, nil)
	if lacking == 0 {
		b.verdict = retire
		r.step("Stop using %s, because the blocks made from it have all that it does.", b.path)
		return err
	}
	b.verdict, b.except = rewrite, compact.Exclusion{Layers: heirs, IsHeld: compact.HasTime}
	r.step("Take from %s (%s) the %d samples that the blocks made from it have lost.", b.path, b.Period, lacking)
	return err
}

// judgeStray takes back a whole block. One of format 1 has no lineage, so only its content can show that
// it is left over from a flush or merge that a crash interrupted.
func (r *Repair) judgeStray(ctx context.Context, b *foundBlock) error {
	if b.lineage.Rank == 0 {
		var listed []*catalog.Layer
		for _, other := range r.found {
			if other.isListed {
				listed = append(listed, other.Layer)
			}
		}
		own, err := compact.ReadRemains(ctx, b.Layer, compact.Exclusion{Layers: listed, IsHeld: compact.HasTime}, nil)
		if err != nil {
			return err
		}
		if own == 0 && b.readable > 0 {
			b.verdict = retire
			r.step("Stop using %s, because other blocks have all of its samples.", b.path)
			return nil
		}
	}
	r.step("Take back %s (%d samples, %s).", b.path, b.readable, b.Period)
	return nil
}

// findTwins keeps a delta from counting twice where no lineage says that one block was made from another,
// as in format 1. The later block keeps it.
func (r *Repair) findTwins(ctx context.Context) error {
	// A block that is rewritten without what its descendants have is already dealt with.
	isUsedWhole := func(b *foundBlock) bool { return b.verdict != retire && len(b.except.Layers) == 0 }
	for i, b := range r.found {
		twins := compact.Exclusion{IsHeld: compact.HasTwin}
		for _, later := range r.found[i+1:] {
			if isUsedWhole(later) && later.Overlaps(b.Period) && (!b.isListed || !later.isListed) {
				twins.Layers = append(twins.Layers, later.Layer)
			}
		}
		if !isUsedWhole(b) || len(twins.Layers) == 0 {
			continue
		}
		own, err := compact.ReadRemains(ctx, b.Layer, twins, nil)
		if err != nil {
			return err
		}
		if own < b.readable {
			b.verdict, b.except = rewrite, twins
			r.step("Leave out of %s the %d deltas that a later block also has.", b.path, b.readable-own)
		}
	}
	return nil
}
