package catalog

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
	DraftExtension = ".tmp"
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
	// closed is set when nothing more may be written.
	closed     bool
	hasReserve bool
}

// surveyFiles fills in c.files when the folder is opened.
func (c *Catalog) surveyFiles() error {
	c.files.unfinished, c.files.unswept = map[string]bool{}, true
	var names []string
	for _, dir := range []string{"", BlocksDir, DamagedDir} {
		entries, err := disk.ListIfThere(c.FS, c.Path(dir))
		if err != nil {
			return err
		}
		for _, e := range entries {
			names = append(names, strings.TrimSuffix(e.Name, DraftExtension))
			c.files.hasReserve = c.files.hasReserve || e == disk.Entry{Name: reserveFile, Size: c.ReserveBytes}
		}
	}
	for _, entry := range c.manifest.Blocks {
		names = append(names, entry.Name)
	}
	c.files.nextNumber = c.manifest.NextBlock
	for _, name := range names {
		c.files.nextNumber = max(c.files.nextNumber, BlockNumber(name)+1)
	}
	c.files.nextNumber = max(c.files.nextNumber, 1)
	return nil
}

// BlockNumber returns 0 for a name that is not a block's.
func BlockNumber(name string) uint64 {
	digits, isBlock := strings.CutSuffix(name, blockExtension)
	if number, err := strconv.ParseUint(digits, 10, 63); isBlock && err == nil {
		return number
	}
	return 0
}

// Commit replaces the manifest by a changed copy, and shows the result to new readers. If switched is
// not nil, it runs at that same moment, under the lock. The blocks that the change takes out are removed.
func (c *Catalog) Commit(change func(*Manifest), switched func()) error {
	c.commitMu.Lock()
	defer c.commitMu.Unlock()
	if c.files.closed {
		return ErrClosed
	}
	next := c.manifest.Clone()
	change(next)
	next.NextBlock = c.files.nextNumber
	c.followers(next)
	for _, l := range c.layers {
		// A block that is missing may be put back at any moment.
		if !next.HasBlock(l.Name) && !errors.Is(l.Block.Err(), ErrMissing) {
			next.Obsolete = append(next.Obsolete, l.Name)
		}
	}
	layers, err := OpenLayers(c.FS, c.Dir, next, c.layers)
	if err != nil {
		return err
	}
	err = WriteManifest(c.FS, c.Dir, next)
	if err != nil && c.FS.Remove(c.Path(reserveFile)) == nil {
		c.files.hasReserve = false
		err = WriteManifest(c.FS, c.Dir, next)
	}
	c.files.uncertain = err != nil
	if err != nil {
		Release(layers)
		return fmt.Errorf("writing the manifest: %w", err)
	}

	c.mu.Lock()
	old := c.layers
	c.manifest, c.layers = next, layers
	if switched != nil {
		switched()
	}
	c.mu.Unlock()
	Release(old)
	c.sweep()
	return nil
}

// Rewrite commits the manifest as it is, with the followers' latest positions.
func (c *Catalog) Rewrite() error { return c.Commit(func(*Manifest) {}, nil) }

// sweep brings the files into line with the manifest, which must be the one on disk. It needs commitMu.
func (c *Catalog) sweep() {
	err := c.settleDrafts()
	if err == nil {
		c.flushedUntil.Store(c.manifest.FirstSegment)
		err = c.removeObsolete()
	}
	if err != nil && !c.files.unswept {
		c.Logger.Warn("Files that are no longer needed could not be removed yet", "err", err)
	}
	c.files.unswept = err != nil
	if !c.files.hasReserve {
		c.files.hasReserve = disk.WriteFile(c.FS, c.Path(reserveFile), make([]byte, c.ReserveBytes)) == nil
	}
}

// FinishSweep does what the last sweep could not.
func (c *Catalog) FinishSweep() {
	c.commitMu.Lock()
	defer c.commitMu.Unlock()
	if c.files.unswept && !c.files.uncertain {
		c.sweep()
	}
}

// settleDrafts gives the drafts that the manifest names their own names, and removes abandoned ones.
func (c *Catalog) settleDrafts() error {
	entries, err := c.FS.List(c.Path(BlocksDir))
	if err != nil {
		return err
	}
	for _, e := range entries {
		name, isDraft := strings.CutSuffix(e.Name, DraftExtension)
		switch {
		case !isDraft || BlockNumber(name) == 0:
		case c.manifest.HasBlock(name):
			if err := c.FS.Rename(c.Path(BlocksDir, e.Name), c.Path(BlocksDir, name)); err != nil {
				return err
			}
		case !c.files.unfinished[name]:
			c.Remove(BlocksDir, e.Name)
		}
	}
	return c.FS.SyncDir(c.Path(BlocksDir))
}

// removeObsolete also takes the names off the list, so that a block that is later put back is not removed.
func (c *Catalog) removeObsolete() error {
	if len(c.manifest.Obsolete) == 0 {
		return nil
	}
	for _, name := range c.manifest.Obsolete {
		if err := disk.RemoveIfThere(c.FS, c.Path(BlocksDir, name)); err != nil {
			return err
		}
	}
	if err := c.FS.SyncDir(c.Path(BlocksDir)); err != nil {
		return err
	}
	next := c.manifest.Clone()
	next.Obsolete = nil
	if err := WriteManifest(c.FS, c.Dir, next); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.manifest = next
	return nil
}

// Remove removes a file that is no longer needed, and only logs a failure.
func (c *Catalog) Remove(dir, name string) {
	if err := disk.RemoveIfThere(c.FS, c.Path(dir, name)); err != nil {
		c.Logger.Warn("A file that is no longer needed could not be removed", "err", err)
	}
}

// WithoutLayers takes some layers out of a list of blocks.
func WithoutLayers(entries []BlockEntry, layers []*Layer) []BlockEntry {
	return slices.DeleteFunc(entries, func(e BlockEntry) bool { return FindLayer(layers, e.Name) != nil })
}

// ReplaceLayers puts new blocks where the last of some layers stands, and takes those layers out.
func ReplaceLayers(entries []BlockEntry, layers []*Layer, by []BlockEntry) []BlockEntry {
	last := slices.IndexFunc(entries, func(e BlockEntry) bool { return e.Name == layers[len(layers)-1].Name })
	return WithoutLayers(slices.Insert(entries, last, by...), layers)
}
