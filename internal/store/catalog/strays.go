package catalog

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/disk"
)

// ErrNeedsRepair is wrapped by the error of opening a folder whose manifest is lost or out of date.
var ErrNeedsRepair = errors.New("run `onset repair` on it, which rebuilds the manifest from the blocks")

// Stray is a file with a block's name that the manifest does not list. It may hold the only copy of its
// samples, so the store leaves it alone until a repair takes it back.
type Stray struct {
	Name string
	// Period means nothing unless the file is Readable.
	Period   metric.Period
	Readable bool
	// IsNewer is set if the block was written after the manifest, which must then be an old copy.
	IsNewer bool
}

// FindStrays returns the strays of a folder with some manifest.
func FindStrays(fs disk.FS, dir string, m *Manifest) ([]Stray, error) {
	files, err := disk.ListIfThere(fs, filepath.Join(dir, BlocksDir))
	if err != nil {
		return nil, err
	}
	var strays []Stray
	for _, file := range files {
		if BlockNumber(file.Name) == 0 || m.HasBlock(file.Name) || slices.Contains(m.Obsolete, file.Name) {
			continue
		}
		b, err := MapBlock(fs, dir, file.Name)
		if err != nil {
			return nil, err
		}
		found := Stray{Name: file.Name, Period: metric.During(b.MinTime, b.MaxTime), Readable: !b.Unreadable()}
		found.IsNewer = BlockNumber(file.Name) >= m.NextBlock
		if m.NextBlock == 0 {
			// A manifest of format 1 has no count of blocks, but is older than any block with a lineage.
			found.IsNewer = b.Lineage().Rank > 0
		}
		_ = b.Unmap()
		strays = append(strays, found)
	}
	return strays, nil
}

// IsUnfinished reports whether a stray is most likely a write that a crash cut short. Only format 1
// wrote those under a block's own name.
func (b Stray) IsUnfinished(m *Manifest) bool { return m.Version == 1 && !b.Readable }

// checkStrays refuses a manifest that is out of date, and warns of other strays. With an old manifest,
// the store would replay log that newer blocks already hold, and could count its deltas twice.
func (c *Catalog) checkStrays() error {
	strays, err := FindStrays(c.FS, c.Dir, c.manifest)
	if err != nil {
		return err
	}
	newer := slices.IndexFunc(strays, func(b Stray) bool { return b.IsNewer })
	if newer >= 0 && !c.ReadOnly {
		return fmt.Errorf("its %s is older than %s, and nothing was changed: %w",
			ManifestFile, filepath.Join(BlocksDir, strays[newer].Name), ErrNeedsRepair)
	}
	for _, b := range strays {
		if b.IsUnfinished(c.manifest) {
			c.setAsideUnfinished(b.Name)
			continue
		}
		c.Logger.Error("A block is not in the manifest, so it is not served; onset repair takes it back", "block", b.Name)
		c.strays = append(c.strays, b)
	}
	return nil
}

func (c *Catalog) setAsideUnfinished(name string) {
	if c.ReadOnly {
		return
	}
	if c.KeepDamaged(BlocksDir, name) == nil {
		c.Remove(BlocksDir, name)
		c.Logger.Warn("A block that an older release did not finish was set aside", "file", c.Path(DamagedDir, name))
	}
}

// ForgetRemovedStrays ends the warnings for the strays that an operator has removed.
func (c *Catalog) ForgetRemovedStrays() error {
	c.mu.RLock()
	strays := slices.Clone(c.strays)
	c.mu.RUnlock()
	if len(strays) == 0 {
		return nil
	}
	files, err := c.FS.List(c.Path(BlocksDir))
	if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.strays = slices.DeleteFunc(strays, func(b Stray) bool { return !HasEntry(files, b.Name) })
	return nil
}
