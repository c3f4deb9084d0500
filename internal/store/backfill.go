package store

import (
	"slices"

	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/catalog"
)

// Backfill adds one block without going through the head and the log. Its samples are stored as given,
// and replace stored ones of the same series and time. fill should stay within one day.
//
// The step's name is recorded together with the block. If it is already there, Backfill does nothing
// and reports false, so an import that was interrupted can be run again.
func (s *Store) Backfill(step string, fill func(*block.Writer) error) (done bool, err error) {
	err = s.exclusively(func() error {
		if slices.Contains(s.catalog.Manifest().Imported, step) {
			return nil
		}
		// The new block must be the last layer.
		if err := s.flusher.FlushLocked(); err != nil {
			return err
		}
		d, err := s.catalog.NewDraft()
		if err != nil {
			return err
		}
		defer d.Close()
		if err := d.Write(block.Lineage{NextSegment: s.catalog.Manifest().FirstSegment}, fill); err != nil {
			return err
		}
		err = d.Commit(func(m *catalog.Manifest) {
			m.Blocks, m.Imported = append(m.Blocks, d.Entries...), append(m.Imported, step)
		}, nil)
		if err != nil {
			return err
		}
		for slot := range s.head.Slots() {
			s.head.Forget(slot)
		}
		done = true
		return nil
	})
	return done, err
}
