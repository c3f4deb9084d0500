package store

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/onset-metrics/onset/internal/store/disk"
)

// ErrNeedsRepair is wrapped by the error of opening a folder whose manifest is lost or out of date.
var ErrNeedsRepair = errors.New("run `onset repair` on it, which rebuilds the manifest from the blocks")

// stray is a file with a block's name that the manifest does not list. It may hold the only copy of its
// samples, so the store leaves it alone until a repair takes it back.
type stray struct {
	name string
	// period means nothing unless the file is readable.
	period   period
	readable bool
	// isNewer is set if the block was written after the manifest, which must then be an old copy.
	isNewer bool
}

func findStrays(fs disk.FS, dir string, m *manifest) ([]stray, error) {
	files, err := disk.ListIfThere(fs, filepath.Join(dir, blocksDir))
	if err != nil {
		return nil, err
	}
	var strays []stray
	for _, file := range files {
		if blockNumber(file.Name) == 0 || m.hasBlock(file.Name) || slices.Contains(m.Obsolete, file.Name) {
			continue
		}
		b, err := mapBlock(fs, dir, file.Name)
		if err != nil {
			return nil, err
		}
		found := stray{name: file.Name, period: period{b.MinTime, b.MaxTime}, readable: !b.Unreadable()}
		found.isNewer = blockNumber(file.Name) >= m.NextBlock
		if m.NextBlock == 0 {
			// A manifest of format 1 has no count of blocks, but is older than any block with a lineage.
			found.isNewer = b.Lineage().Rank > 0
		}
		_ = b.unmap()
		strays = append(strays, found)
	}
	return strays, nil
}

// isUnfinished reports whether a stray is most likely a write that a crash cut short. Only format 1
// wrote those under a block's own name.
func (b stray) isUnfinished(m *manifest) bool { return m.version == 1 && !b.readable }

// checkStrays refuses a manifest that is out of date, and warns of other strays. With an old manifest,
// the store would replay log that newer blocks already hold, and could count its deltas twice.
func (s *Store) checkStrays() error {
	strays, err := findStrays(s.fs, s.dir, s.manifest)
	if err != nil {
		return err
	}
	newer := slices.IndexFunc(strays, func(b stray) bool { return b.isNewer })
	if newer >= 0 && !s.readOnly {
		return fmt.Errorf("its %s is older than %s, and nothing was changed: %w",
			manifestFile, filepath.Join(blocksDir, strays[newer].name), ErrNeedsRepair)
	}
	for _, b := range strays {
		if b.isUnfinished(s.manifest) {
			s.setAsideUnfinished(b.name)
			continue
		}
		s.logger.Error("A block is not in the manifest, so it is not served; onset repair takes it back", "block", b.name)
		s.strays = append(s.strays, b)
	}
	return nil
}

func (s *Store) setAsideUnfinished(name string) {
	if s.readOnly {
		return
	}
	if s.keepDamaged(blocksDir, name) == nil {
		s.remove(blocksDir, name)
		s.logger.Warn("A block that an older release did not finish was set aside", "file", s.path(damagedDir, name))
	}
}

// forgetRemovedStrays ends the warnings for the strays that an operator has removed.
func (s *Store) forgetRemovedStrays() error {
	s.mu.RLock()
	strays := slices.Clone(s.strays)
	s.mu.RUnlock()
	if len(strays) == 0 {
		return nil
	}
	files, err := s.fs.List(s.path(blocksDir))
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.strays = slices.DeleteFunc(strays, func(b stray) bool { return !hasEntry(files, b.name) })
	return nil
}
