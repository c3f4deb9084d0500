// Package repair checks and mends a data folder that no store has open.
package repair

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"path/filepath"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/compact"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/history"
	"github.com/onset-metrics/onset/internal/store/limits"
	"github.com/onset-metrics/onset/internal/store/record"
	"github.com/onset-metrics/onset/internal/store/wal"
)

// Repair is a plan to make a data folder whole again. It holds the folder's lock until it is closed.
//
// A repair destroys nothing: each block that it stops using is kept in the damaged folder. It takes effect
// with one change of the manifest, so one that is interrupted can be run again.
type Repair struct {
	// Steps says what Apply will do. There are none if the folder needs no repair.
	Steps []string
	// Notes says what it cannot mend.
	Notes []string

	catalog.Folder
	lock     io.Closer
	manifest *catalog.Manifest
	// blocks writes the result. It is nil until the manifest has been read.
	blocks *catalog.Catalog
	// isManifestLost is set if manifest is an empty one, in place of one that cannot be read.
	isManifestLost bool
	// isManifestOld is set if a block is newer than the manifest.
	isManifestOld bool
	// damagedSegments names those in the damaged folder that the manifest has forgotten.
	damagedSegments []string
	// found is in the order of layers.
	found        []*foundBlock
	firstSegment uint32
}

// Plan reads all blocks of a folder, and changes nothing.
func Plan(ctx context.Context, fsys disk.FS, dir string) (*Repair, error) {
	r := &Repair{Folder: catalog.Folder{FS: fsys, Dir: dir}}
	steps := []func(context.Context) error{r.open, r.findBlocks, r.judgeBlocks, r.findTwins, r.findDamagedSegments, r.findFirstSegment}
	for _, step := range steps {
		if err := step(ctx); err != nil {
			r.Close()
			return nil, err
		}
	}
	return r, nil
}

// Close lets go of the folder.
func (r *Repair) Close() {
	for _, b := range r.found {
		catalog.Release([]*catalog.Layer{b.Layer})
	}
	r.found = nil
	if r.blocks != nil {
		r.blocks.Close()
	}
	if r.lock != nil {
		_ = r.lock.Close()
	}
}

func (r *Repair) step(format string, args ...any) {
	r.Steps = append(r.Steps, fmt.Sprintf(format, args...))
}

func (r *Repair) note(format string, args ...any) {
	r.Notes = append(r.Notes, fmt.Sprintf(format, args...))
}

func (r *Repair) open(context.Context) (err error) {
	err = catalog.CheckFolder(r.FS, r.Dir)
	if err == nil {
		// The folder may be empty, and then must not get a lock file.
		_, err = catalog.ReadManifest(r.FS, r.Dir)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return errors.New("it is not a data folder")
	}
	if err != nil && !errors.Is(err, catalog.ErrNeedsRepair) {
		return err
	}
	r.lock, err = r.FS.Lock(r.Path(catalog.LockFile))
	if err != nil {
		return err
	}
	r.manifest, err = catalog.ReadManifest(r.FS, r.Dir)
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, catalog.ErrNeedsRepair):
		r.manifest, r.isManifestLost = &catalog.Manifest{}, true
		r.step("Rebuild the manifest, which is missing or damaged.")
		r.note("Only the manifest knew of deletions that were not yet cleaned, so those series come back.")
	case err != nil:
		return err
	case r.manifest.IsFlawed:
		r.step("Write the manifest anew from its copy that is whole.")
	}
	strays, err := catalog.FindStrays(r.FS, r.Dir, r.manifest)
	if err != nil {
		return err
	}
	r.isManifestOld = slices.ContainsFunc(strays, func(b catalog.Stray) bool { return b.IsNewer })
	r.blocks, err = catalog.WithManifest(catalog.Options{
		Folder: r.Folder, ReserveBytes: limits.DefaultSizes.ReserveBytes, Logger: slog.New(slog.DiscardHandler),
	}, r.manifest)
	return err
}

// hasForgottenLosses reports whether the damaged folder may know of losses that the manifest does not.
func (r *Repair) hasForgottenLosses() bool { return r.isManifestLost || r.isManifestOld }

// findDamagedSegments keeps up the warnings of the losses in the log that nobody has accepted.
func (r *Repair) findDamagedSegments(context.Context) error {
	if !r.hasForgottenLosses() {
		return nil
	}
	segments, err := wal.Segments(r.FS, r.Path(catalog.DamagedDir))
	for _, segment := range segments {
		if !r.manifest.HasDamaged(segment.Name) {
			r.damagedSegments = append(r.damagedSegments, segment.Name)
			r.note("Part of the log was lost earlier. Queries warn of it until %s is removed.", filepath.Join(catalog.DamagedDir, segment.Name))
		}
	}
	return err
}

// findFirstSegment moves the start of the replay past the log that the blocks hold. Replaying that could
// count deltas twice, once a merge has dropped the fingerprints that tell a repeat.
func (r *Repair) findFirstSegment(ctx context.Context) error {
	segments, err := wal.Survey(r.FS, r.Path(catalog.LogDir), r.manifest.FirstSegment)
	if err != nil {
		return err
	}
	r.firstSegment = max(1, r.manifest.FirstSegment)
	newest := int64(limits.MinTime)
	for _, b := range r.found {
		if !b.Block.Unreadable() {
			r.firstSegment, newest = max(r.firstSegment, b.lineage.NextSegment), max(newest, b.MaxTime)
		}
	}
	flushedUntil := r.firstSegment
	for _, segment := range segments {
		// A block from another folder says nothing about this log, which must not be given up on its word.
		if segment.Number < r.firstSegment && segment.Summary.Samples > 0 && segment.Summary.MaxTime > newest {
			r.firstSegment = segment.Number
		}
	}
	if !r.isManifestLost && r.manifest.Version != 1 {
		return nil
	}
	// Blocks of format 1 do not say how much of the log they hold, and a deletion may have removed the newest
	// samples. Segments are flushed in order, so the last one that was merged vouches for all before it.
	isRecorded := slices.ContainsFunc(r.found, func(b *foundBlock) bool { return b.lineage.NextSegment > 0 })
	for _, segment := range slices.Backward(segments) {
		if segment.Number < r.firstSegment || isRecorded && segment.Number >= flushedUntil {
			continue
		}
		isMerged, maxTime, err := r.wasMerged(ctx, segment)
		if err != nil {
			return err
		}
		// Deltas that were deleted and sent again also look merged, so a second sign is needed.
		if isMerged && (isRecorded || maxTime <= newest) {
			r.firstSegment = segment.Number + 1
		}
	}
	return nil
}

// deltasToLookUp is how many of a series' deltas in one segment wasMerged looks for. A merge drops the
// fingerprints of the oldest first, and each look decodes a chunk.
const deltasToLookUp = 16

// wasMerged reports whether a block has one of a segment's deltas without its fingerprint. Only a merge
// drops that, and only blocks whose flush was complete are merged. It also returns the segment's latest time.
func (r *Repair) wasMerged(ctx context.Context, segment wal.Segment) (isMerged bool, maxTime int64, err error) {
	maxTime = limits.MinTime
	var (
		layers []*catalog.Layer
		held   metric.Run
		series = map[uint32]labels.Labels{}
		looks  = map[uint32]int{}
	)
	for _, b := range r.found {
		if b.verdict != retire {
			layers = append(layers, b.Layer)
		}
	}
	lookUp := func(e *record.Entry) {
		if e.Op == record.Series {
			series[e.Series] = e.Labels
		}
		if e.Op != record.Newest && e.Op != record.Late {
			return
		}
		maxTime = max(maxTime, e.Sample.Time)
		if !isMerged && e.Sample.Fingerprint() > 0 && looks[e.Series] < deltasToLookUp {
			looks[e.Series]++
			history.InBlocks(layers, series[e.Series]).Read(&held, metric.During(e.Sample.Time, e.Sample.Time))
			isMerged = compact.HasTwin(&e.Sample, &held)
		}
	}
	_, err = wal.Read(r.FS, segment, true, func(payload []byte, _ int64) error {
		_ = record.Read(payload, lookUp) // a malformed record is for the replay to report
		return ctx.Err()
	})
	return isMerged, maxTime, err
}

// Apply carries out the steps.
func (r *Repair) Apply(ctx context.Context) error {
	if len(r.Steps) == 0 {
		return nil
	}
	if err := r.FS.MkdirAll(r.Path(catalog.BlocksDir)); err != nil {
		return err
	}
	if r.isManifestLost {
		if err := r.blocks.KeepDamaged("", catalog.ManifestFile); err != nil {
			return err
		}
		r.blocks.RemovePlaceholder(catalog.ManifestFile)
	}
	d, err := r.blocks.NewDraft()
	if err != nil {
		return err
	}
	defer d.Close()
	next := r.manifest.Clone()
	next.FirstSegment, next.Blocks, next.Imported = r.firstSegment, nil, nil
	for _, b := range r.found {
		if err := r.carryOut(ctx, b, d, next); err != nil {
			return fmt.Errorf("%s: %w", b.path, err)
		}
	}
	for _, name := range r.damagedSegments {
		next.Damaged = append(next.Damaged, catalog.DamagedEntry{Name: name, Period: limits.UnknownPeriod(time.Now()), Reason: "the manifest that described it was lost"})
	}
	if err := d.Commit(func(m *catalog.Manifest) { *m = *next }, nil); err != nil {
		return err
	}
	for _, b := range r.found {
		if !next.HasDamaged(b.Name) {
			r.blocks.RemovePlaceholder(b.Name)
		}
	}
	return nil
}

// carryOut writes what a block's verdict needs, and enters the result in the next manifest.
func (r *Repair) carryOut(ctx context.Context, b *foundBlock, d *catalog.Draft, next *catalog.Manifest) error {
	if !b.isSetAside() && (b.verdict != serve || b.isLoss) {
		if err := r.blocks.KeepDamaged(catalog.BlocksDir, filepath.Base(b.path)); err != nil {
			return err
		}
	}
	if !b.isSetAside() && b.verdict != serve && !b.isMissing() {
		next.Obsolete = append(next.Obsolete, b.Name)
	}
	if !b.isLoss {
		next.RemoveDamaged(b.Name)
	} else if !next.HasDamaged(b.Name) {
		next.Damaged = append(next.Damaged, catalog.DamagedEntry{Name: b.Name, Period: b.Period, Reason: b.Block.Err().Error()})
	}
	switch b.verdict {
	case serve:
		next.Blocks = append(next.Blocks, b.BlockEntry)
	case rewrite:
		lineage, written := catalog.Descendant([]*catalog.Layer{b.Layer}), len(d.Entries)
		lineage.Incomplete = lineage.Incomplete || len(b.except.Layers) > 0
		err := d.Write(lineage, func(w *block.Writer) error {
			_, err := compact.ReadRemains(ctx, b.Layer, b.except, w)
			return err
		})
		next.Blocks = append(next.Blocks, d.Entries[written:]...)
		return err
	}
	return nil
}

// insertByRank puts a block that the manifest does not list among the others.
func (r *Repair) insertByRank(b *foundBlock) {
	i := slices.IndexFunc(r.found, func(other *foundBlock) bool {
		return cmp.Or(cmp.Compare(other.Rank(), b.Rank()), cmp.Compare(other.Name, b.Name)) > 0
	})
	if i < 0 {
		i = len(r.found)
	}
	r.found = slices.Insert(r.found, i, b)
}
