package catalog

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/wal"
)

// RemovePlaceholder removes the empty file that stood for a missing one in the damaged folder.
func (c *Catalog) RemovePlaceholder(name string) {
	kept, _ := c.FS.List(c.Path(DamagedDir))
	if slices.Contains(kept, disk.Entry{Name: name}) {
		c.Remove(DamagedDir, name)
	}
}

// KeepDamaged gives a file a second name in the damaged folder. An empty file stands for a missing
// one, so that there is something to remove.
func (c *Catalog) KeepDamaged(dir, name string) error {
	if err := c.FS.MkdirAll(c.Path(DamagedDir)); err != nil {
		return err
	}
	c.RemovePlaceholder(name)
	err := disk.LinkOrCopy(c.FS, c.Path(dir, name), c.Path(DamagedDir, name))
	if errors.Is(err, fs.ErrNotExist) {
		err = createEmpty(c.FS, c.Path(DamagedDir, name))
	}
	return errors.Join(err, c.FS.SyncDir(c.Path(DamagedDir)), c.FS.SyncDir(c.Dir))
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

// DescribeSpans says in words what is wrong with a segment of the log.
func DescribeSpans(segment wal.Segment, spans []wal.Span) string {
	switch first := spans[0]; {
	case segment.Missing:
		return ErrMissing.Error()
	case first.From >= segment.Size:
		return fmt.Sprintf("the file is cut short, from %d bytes to %d", first.To, first.From)
	default:
		return fmt.Sprintf("the checksums of %d stretches are wrong, the first from byte %d to %d", len(spans), first.From, first.To)
	}
}

// NoteDamage adds an entry to the manifest in memory, unless it has one of that name. It writes nothing, so
// that it cannot keep the store from opening on a full disk. The entry reaches the disk with the next commit.
func (c *Catalog) NoteDamage(entry DamagedEntry) {
	c.commitMu.Lock()
	defer c.commitMu.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.manifest.HasDamaged(entry.Name) {
		noted := *c.manifest
		noted.Damaged = append(slices.Clip(noted.Damaged), entry)
		c.manifest = &noted
	}
}
