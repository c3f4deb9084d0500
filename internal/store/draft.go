package store

import (
	"errors"
	"fmt"
	"slices"

	"github.com/onset-metrics/onset/internal/store/block"
)

// draft is new blocks that are not yet in the manifest. The caller must close it.
type draft struct {
	store   *Store
	entries []blockEntry
	names   []string
	// offered is set once a manifest that names the blocks may be on disk.
	offered bool
}

// newDraft first settles any failed commit, whose blocks would otherwise pile up on a full disk.
func (s *Store) newDraft() (*draft, error) {
	s.commitMu.Lock()
	uncertain := s.files.uncertain
	s.commitMu.Unlock()
	if uncertain {
		if err := s.commit(func(*manifest) {}, nil); err != nil {
			return nil, err
		}
	}
	return &draft{store: s}, nil
}

// write adds a block, unless fill leaves it empty. A block without a rank goes above all earlier ones.
func (d *draft) write(lineage block.Lineage, fill func(*block.Writer) error) error {
	s := d.store
	s.commitMu.Lock()
	number := s.files.nextNumber
	name := fmt.Sprintf("%010d%s", number, blockExtension)
	s.files.nextNumber++
	s.files.unfinished[name], d.names = true, append(d.names, name)
	s.commitMu.Unlock()

	file, err := s.fs.Create(s.path(blocksDir, name+draftExtension))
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
		d.entries = append(d.entries, blockEntry{Name: name, period: period{stats.MinTime, stats.MaxTime}})
	}
	return err
}

// commit is Store.commit for a change that names the draft's blocks.
func (d *draft) commit(change func(*manifest), switched func()) error {
	if err := d.store.fs.SyncDir(d.store.path(blocksDir)); err != nil {
		return err
	}
	d.offered = true
	return d.store.commit(change, switched)
}

// close removes the draft's files that no manifest can name.
func (d *draft) close() {
	s := d.store
	s.commitMu.Lock()
	defer s.commitMu.Unlock()
	for _, name := range d.names {
		delete(s.files.unfinished, name)
		if !d.offered || !slices.ContainsFunc(d.entries, func(e blockEntry) bool { return e.Name == name }) {
			s.remove(blocksDir, name+draftExtension)
		}
	}
}

// descendant returns the lineage of a block that takes the place of some layers.
func descendant(inputs []*layer) block.Lineage {
	var merged block.Lineage
	for _, l := range inputs {
		input := l.block.Lineage()
		merged.Rank = max(merged.Rank, l.rank())
		merged.NextSegment = max(merged.NextSegment, input.NextSegment)
		merged.Incomplete = merged.Incomplete || input.Incomplete || l.block.Lossy()
		merged.Ancestors = append(append(merged.Ancestors, input.Ancestors...), blockNumber(l.Name))
	}
	slices.Sort(merged.Ancestors)
	merged.Ancestors = slices.Compact(merged.Ancestors)
	return merged
}
