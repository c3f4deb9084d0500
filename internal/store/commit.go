package store

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/onset-metrics/onset/internal/store/disk"
)

// A block is written under its name plus draftExtension, and loses that only after a manifest names it.
// Until then, nothing that it was made from is removed. So a draft that the manifest does not name can
// always be removed, and a file with a block's own name was once served. Such a file is removed only
// when the manifest lists it as obsolete.
const (
	blockExtension = ".block"
	draftExtension = ".tmp"
)

// blockFiles is what is known of the blocks folder besides the manifest.
type blockFiles struct {
	nextNumber uint64
	// unfinished holds the blocks that are on their way into the manifest.
	unfinished map[string]bool
	// uncertain is set when a failed commit may yet have reached the disk.
	uncertain bool
	// unswept is set when the last sweep left something undone.
	unswept bool
	// released is set once the folder's lock is given up, after which nothing may be written.
	released   bool
	hasReserve bool
}

// surveyFiles fills in s.files when the folder is opened.
func (s *Store) surveyFiles() error {
	s.files.unfinished = map[string]bool{}
	var names []string
	for _, dir := range []string{"", blocksDir, damagedDir} {
		entries, err := disk.ListIfThere(s.fs, s.path(dir))
		if err != nil {
			return err
		}
		for _, e := range entries {
			names = append(names, strings.TrimSuffix(e.Name, draftExtension))
			s.files.hasReserve = s.files.hasReserve || e == disk.Entry{Name: reserveFile, Size: s.sizes.reserveBytes}
		}
	}
	for _, entry := range s.manifest.Blocks {
		names = append(names, entry.Name)
	}
	s.files.nextNumber = s.manifest.NextBlock
	for _, name := range names {
		s.files.nextNumber = max(s.files.nextNumber, blockNumber(name)+1)
	}
	s.files.nextNumber = max(s.files.nextNumber, 1)
	return nil
}

// blockNumber returns 0 for a name that is not a block's.
func blockNumber(name string) uint64 {
	digits, isBlock := strings.CutSuffix(name, blockExtension)
	if number, err := strconv.ParseUint(digits, 10, 63); isBlock && err == nil {
		return number
	}
	return 0
}

// commit replaces the manifest by a changed copy, and shows the result to new readers. If switched is
// not nil, it runs at that same moment, under the lock. The blocks that the change takes out are removed.
func (s *Store) commit(change func(*manifest), switched func()) error {
	s.commitMu.Lock()
	defer s.commitMu.Unlock()
	if s.files.released {
		return errClosed
	}
	next := s.manifest.clone()
	change(next)
	next.NextBlock = s.files.nextNumber
	s.holds.record(next)
	for _, l := range s.layers {
		// A block that is missing may be put back at any moment.
		if !next.hasBlock(l.Name) && !errors.Is(l.block.Err(), errMissing) {
			next.Obsolete = append(next.Obsolete, l.Name)
		}
	}
	layers, err := openLayers(s.fs, s.dir, next, s.layers)
	if err != nil {
		return err
	}
	err = writeManifest(s.fs, s.dir, next)
	if err != nil && s.fs.Remove(s.path(reserveFile)) == nil {
		s.files.hasReserve = false
		err = writeManifest(s.fs, s.dir, next)
	}
	s.files.uncertain = err != nil
	if err != nil {
		releaseLayers(layers)
		return fmt.Errorf("writing the manifest: %w", err)
	}

	s.mu.Lock()
	old := s.layers
	s.manifest, s.layers = next, layers
	if switched != nil {
		switched()
	}
	s.mu.Unlock()
	releaseLayers(old)
	s.sweep()
	return nil
}

func (s *Store) currentManifest() *manifest {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.manifest
}

// sweep brings the files into line with the manifest, which must be the one on disk. It needs commitMu.
func (s *Store) sweep() {
	err := s.settleDrafts()
	if err == nil {
		s.flushedUntil.Store(s.manifest.FirstSegment)
		err = s.removeObsolete()
	}
	if err != nil && !s.files.unswept {
		s.logger.Warn("Files that are no longer needed could not be removed yet", "err", err)
	}
	s.files.unswept = err != nil
	if !s.files.hasReserve {
		s.files.hasReserve = disk.WriteFile(s.fs, s.path(reserveFile), make([]byte, s.sizes.reserveBytes)) == nil
	}
}

// finishSweep does what the last sweep could not.
func (s *Store) finishSweep() {
	s.commitMu.Lock()
	defer s.commitMu.Unlock()
	if s.files.unswept && !s.files.uncertain {
		s.sweep()
	}
}

// settleDrafts gives the drafts that the manifest names their own names, and removes abandoned ones.
func (s *Store) settleDrafts() error {
	entries, err := s.fs.List(s.path(blocksDir))
	if err != nil {
		return err
	}
	for _, e := range entries {
		name, isDraft := strings.CutSuffix(e.Name, draftExtension)
		switch {
		case !isDraft || blockNumber(name) == 0:
		case s.manifest.hasBlock(name):
			if err := s.fs.Rename(s.path(blocksDir, e.Name), s.path(blocksDir, name)); err != nil {
				return err
			}
		case !s.files.unfinished[name]:
			s.remove(blocksDir, e.Name)
		}
	}
	return s.fs.SyncDir(s.path(blocksDir))
}

// removeObsolete also takes the names off the list, so that a block that is later put back is not removed.
func (s *Store) removeObsolete() error {
	if len(s.manifest.Obsolete) == 0 {
		return nil
	}
	for _, name := range s.manifest.Obsolete {
		if err := disk.RemoveIfThere(s.fs, s.path(blocksDir, name)); err != nil {
			return err
		}
	}
	if err := s.fs.SyncDir(s.path(blocksDir)); err != nil {
		return err
	}
	next := s.manifest.clone()
	next.Obsolete = nil
	if err := writeManifest(s.fs, s.dir, next); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.manifest = next
	return nil
}

func (s *Store) remove(dir, name string) {
	if err := disk.RemoveIfThere(s.fs, s.path(dir, name)); err != nil {
		s.logger.Warn("A file that is no longer needed could not be removed", "err", err)
	}
}

func withoutLayers(entries []blockEntry, layers []*layer) []blockEntry {
	return slices.DeleteFunc(entries, func(e blockEntry) bool { return findLayer(layers, e.Name) != nil })
}

// replaceLayers puts new blocks where the last of some layers stands, and takes those layers out.
func replaceLayers(entries []blockEntry, layers []*layer, by []blockEntry) []blockEntry {
	last := slices.IndexFunc(entries, func(e blockEntry) bool { return e.Name == layers[len(layers)-1].Name })
	return withoutLayers(slices.Insert(entries, last, by...), layers)
}
