package catalog

import (
	"errors"
	"fmt"
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
)

// Draft is new blocks that are not yet in the manifest. The caller must close it.
type Draft struct {
	// Entries describes the blocks that have been written.
	Entries []BlockEntry

	catalog *Catalog
	names   []string
	// offered is set once a manifest that names the blocks may be on disk.
	offered bool
}

// NewDraft first settles any failed commit, whose blocks would otherwise pile up on a full disk.
func (c *Catalog) NewDraft() (*Draft, error) {
	c.commitMu.Lock()
	uncertain := c.files.uncertain
	c.commitMu.Unlock()
	if uncertain {
		if err := c.Rewrite(); err != nil {
			return nil, err
		}
	}
	return &Draft{catalog: c}, nil
}

// Write adds a block, unless fill leaves it empty. A block without a rank goes above all earlier ones.
func (d *Draft) Write(lineage block.Lineage, fill func(*block.Writer) error) error {
	c := d.catalog
	c.commitMu.Lock()
	number := c.files.nextNumber
	name := fmt.Sprintf("%010d%s", number, blockExtension)
	c.files.nextNumber++
	c.files.unfinished[name], d.names = true, append(d.names, name)
	c.commitMu.Unlock()

	file, err := c.FS.Create(c.Path(BlocksDir, name+DraftExtension))
	if err != nil {
		return err
	}
	if lineage.Rank == 0 {
		lineage.Rank = number
	}
	var stats block.Stats
	w := block.NewWriter(file, lineage)
	err = fill(w)
	if err == nil {
		stats, err = w.Finish()
	}
	err = errors.Join(err, file.Close())
	if err == nil && stats.Series > 0 {
		d.Entries = append(d.Entries, BlockEntry{Name: name, Period: metric.During(stats.MinTime, stats.MaxTime)})
	}
	return err
}

// Commit is Store.Commit for a change that names the draft's blocks.
func (d *Draft) Commit(change func(*Manifest), switched func()) error {
	if err := d.catalog.FS.SyncDir(d.catalog.Path(BlocksDir)); err != nil {
		return err
	}
	d.offered = true
	return d.catalog.Commit(change, switched)
}

// Close removes the draft's files that no manifest can name.
func (d *Draft) Close() {
	c := d.catalog
	c.commitMu.Lock()
	defer c.commitMu.Unlock()
	for _, name := range d.names {
		delete(c.files.unfinished, name)
		if !d.offered || !slices.ContainsFunc(d.Entries, func(e BlockEntry) bool { return e.Name == name }) {
			c.Remove(BlocksDir, name+DraftExtension)
		}
	}
}

// Descendant returns the lineage of a block that takes the place of some layers.
func Descendant(inputs []*Layer) block.Lineage {
	var merged block.Lineage
	for _, l := range inputs {
		input := l.Block.Lineage()
		merged.Rank = max(merged.Rank, l.Rank())
		merged.NextSegment = max(merged.NextSegment, input.NextSegment)
		merged.Incomplete = merged.Incomplete || input.Incomplete || l.Block.Lossy()
		merged.Ancestors = append(append(merged.Ancestors, input.Ancestors...), BlockNumber(l.Name))
	}
	slices.Sort(merged.Ancestors)
	merged.Ancestors = slices.Compact(merged.Ancestors)
	return merged
}
