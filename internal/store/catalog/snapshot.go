package catalog

import (
	"errors"
	"path/filepath"

	"github.com/onset-metrics/onset/internal/store/disk"
)

// CopyTo makes a complete data folder of the blocks, as hard links where the filesystem allows. No block may
// be removed meanwhile.
func (c *Catalog) CopyTo(dir string) error {
	c.FinishSweep()
	m := c.Manifest().Clone()
	m.Obsolete, m.Followers = nil, nil
	layers := c.HoldLayers()
	defer Release(layers)
	names := map[string][]string{BlocksDir: nil}
	for _, l := range layers {
		if !errors.Is(l.Block.Err(), ErrMissing) {
			names[BlocksDir] = append(names[BlocksDir], l.Name)
		}
	}
	for _, entry := range m.Damaged {
		if !entry.NotKept {
			names[DamagedDir] = append(names[DamagedDir], entry.Name)
		}
	}
	for folder, files := range names {
		if err := c.FS.MkdirAll(filepath.Join(dir, folder)); err != nil {
			return err
		}
		for _, name := range files {
			if err := disk.LinkOrCopy(c.FS, c.Path(folder, name), filepath.Join(dir, folder, name)); err != nil {
				return err
			}
		}
		if err := c.FS.SyncDir(filepath.Join(dir, folder)); err != nil {
			return err
		}
	}
	// Damaged metadata is left out, as senders repeat it.
	if content, _ := ReadSenderMetadata(c.FS, c.Path(MetadataFile)); content != nil {
		if err := WriteSenderMetadata(c.FS, filepath.Join(dir, MetadataFile), content); err != nil {
			return err
		}
	}
	// The manifest comes last, so that a snapshot that was cut short is refused rather than trusted.
	if err := WriteManifest(c.FS, dir, m); err != nil {
		return err
	}
	return errors.Join(c.FS.SyncDir(filepath.Dir(dir)), c.FS.SyncDir(c.Dir))
}
