package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/disk"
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

	store *Store
	// isManifestLost is set if the store's manifest is an empty one, in place of one that cannot be read.
	isManifestLost bool
	// isManifestOld is set if a block is newer than the manifest.
	isManifestOld bool
	// damagedSegments names those in the damaged folder that the manifest has forgotten.
	damagedSegments []string
	// found is in the order of layers.
	found        []*foundBlock
	firstSegment uint32
}

// PlanRepair reads all blocks of a folder, and changes nothing.
func PlanRepair(ctx context.Context, fsys disk.FS, dir string) (*Repair, error) {
	r := &Repair{store: newStore(Options{Dir: dir, FS: fsys})}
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
		releaseLayers([]*layer{b.layer})
	}
	r.found = nil
	r.store.release()
}

func (r *Repair) step(format string, args ...any) {
	r.Steps = append(r.Steps, fmt.Sprintf(format, args...))
}

func (r *Repair) note(format string, args ...any) {
	r.Notes = append(r.Notes, fmt.Sprintf(format, args...))
}

func (r *Repair) open(context.Context) (err error) {
	s := r.store
	err = checkFolder(s.fs, s.dir)
	if err == nil {
		// The folder may be empty, and then must not get a lock file.
		_, err = readManifest(s.fs, s.dir)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return errors.New("it is not a data folder")
	}
	if err != nil && !errors.Is(err, ErrNeedsRepair) {
		return err
	}
	s.lock, err = s.fs.Lock(s.path(lockFile))
	if err != nil {
		return err
	}
	s.manifest, err = readManifest(s.fs, s.dir)
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, ErrNeedsRepair):
		s.manifest, r.isManifestLost = &manifest{}, true
		r.step("Rebuild the manifest, which is missing or damaged.")
		r.note("Only the manifest knew of deletions that were not yet cleaned, so those series come back.")
	case err != nil:
		return err
	case s.manifest.isFlawed:
		r.step("Write the manifest anew from its copy that is whole.")
	}
	strays, err := findStrays(s.fs, s.dir, s.manifest)
	if err != nil {
		return err
	}
	r.isManifestOld = slices.ContainsFunc(strays, func(b stray) bool { return b.isNewer })
	return s.surveyFiles()
}

// hasForgottenLosses reports whether the damaged folder may know of losses that the manifest does not.
func (r *Repair) hasForgottenLosses() bool { return r.isManifestLost || r.isManifestOld }

// findDamagedSegments keeps up the warnings of the losses in the log that nobody has accepted.
func (r *Repair) findDamagedSegments(context.Context) error {
	if !r.hasForgottenLosses() {
		return nil
	}
	s := r.store
	segments, err := wal.Segments(s.fs, s.path(damagedDir))
	for _, segment := range segments {
		if !s.manifest.hasDamaged(segment.Name) {
			r.damagedSegments = append(r.damagedSegments, segment.Name)
			r.note("Part of the log was lost earlier. Queries warn of it until %s is removed.", filepath.Join(damagedDir, segment.Name))
		}
	}
	return err
}

// findFirstSegment moves the start of the replay past the log that the blocks hold. Replaying that could
// count deltas twice, once a merge has dropped the fingerprints that tell a repeat.
func (r *Repair) findFirstSegment(ctx context.Context) error {
	s := r.store
	segments, err := wal.Survey(s.fs, s.path(logDir), s.manifest.FirstSegment)
	if err != nil {
		return err
	}
	r.firstSegment = max(1, s.manifest.FirstSegment)
	newest := int64(minTime)
	for _, b := range r.found {
		if !b.block.Unreadable() {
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
	if !r.isManifestLost && s.manifest.version != 1 {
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
	maxTime = minTime
	var (
		blocks view
		held   metric.Run
		series = map[uint32]labels.Labels{}
		looks  = map[uint32]int{}
	)
	for _, b := range r.found {
		if b.verdict != retire {
			blocks.layers = append(blocks.layers, b.layer)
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
			blocks.blockParts(series[e.Series]).read(&held, period{e.Sample.Time, e.Sample.Time})
			isMerged = hasTwin(&e.Sample, &held)
		}
	}
	_, err = wal.Read(r.store.fs, segment, true, func(payload []byte, _ int64) error {
		_ = record.Read(payload, lookUp) // a malformed record is for the replay to report
		return ctx.Err()
	})
	return isMerged, maxTime, err
}

// Apply carries out the steps.
func (r *Repair) Apply(ctx context.Context) error {
	s := r.store
	if len(r.Steps) == 0 {
		return nil
	}
	if err := s.fs.MkdirAll(s.path(blocksDir)); err != nil {
		return err
	}
	if r.isManifestLost {
		if err := s.keepDamaged("", manifestFile); err != nil {
			return err
		}
		s.removePlaceholder(manifestFile)
	}
	d, err := s.newDraft()
	if err != nil {
		return err
	}
	defer d.close()
	next := s.manifest.clone()
	next.FirstSegment, next.Blocks, next.Imported = r.firstSegment, nil, nil
	for _, b := range r.found {
		if err := r.carryOut(ctx, b, d, next); err != nil {
			return fmt.Errorf("%s: %w", b.path, err)
		}
	}
	for _, name := range r.damagedSegments {
		next.Damaged = append(next.Damaged, damagedEntry{Name: name, period: s.unknownPeriod(), Reason: "the manifest that described it was lost"})
	}
	if err := d.commit(func(m *manifest) { *m = *next }, nil); err != nil {
		return err
	}
	for _, b := range r.found {
		if !next.hasDamaged(b.Name) {
			s.removePlaceholder(b.Name)
		}
	}
	return nil
}

// carryOut writes what a block's verdict needs, and enters the result in the next manifest.
func (r *Repair) carryOut(ctx context.Context, b *foundBlock, d *draft, next *manifest) error {
	s := r.store
	if !b.isSetAside() && (b.verdict != serve || b.isLoss) {
		if err := s.keepDamaged(blocksDir, filepath.Base(b.path)); err != nil {
			return err
		}
	}
	if !b.isSetAside() && b.verdict != serve && !b.isMissing() {
		next.Obsolete = append(next.Obsolete, b.Name)
	}
	if !b.isLoss {
		next.removeDamaged(b.Name)
	} else if !next.hasDamaged(b.Name) {
		next.Damaged = append(next.Damaged, damagedEntry{Name: b.Name, period: b.period, Reason: b.block.Err().Error()})
	}
	switch b.verdict {
	case serve:
		next.Blocks = append(next.Blocks, b.blockEntry)
	case rewrite:
		lineage, written := descendant([]*layer{b.layer}), len(d.entries)
		lineage.Incomplete = lineage.Incomplete || len(b.except.layers) > 0
		err := d.write(lineage, func(w *block.Writer) error {
			_, err := readRemains(ctx, b.layer, b.except, w)
			return err
		})
		next.Blocks = append(next.Blocks, d.entries[written:]...)
		return err
	}
	return nil
}

// insertByRank puts a block that the manifest does not list among the others.
func (r *Repair) insertByRank(b *foundBlock) {
	i := slices.IndexFunc(r.found, func(other *foundBlock) bool {
		return cmp.Or(cmp.Compare(other.rank(), b.rank()), cmp.Compare(other.Name, b.Name)) > 0
	})
	if i < 0 {
		i = len(r.found)
	}
	r.found = slices.Insert(r.found, i, b)
}
