package store

import (
	"slices"

	"github.com/onset-metrics/onset/internal/store/block"
)

// Backfill adds one block without going through the head and the log. Its samples are stored as given,
// and replace stored ones of the same series and time. fill should stay within one day.
//
// The step's name is recorded together with the block. If it is already there, Backfill does nothing
// and reports false, so an import that was interrupted can be run again.
func (s *Store) Backfill(step string, fill func(*block.Writer) error) (done bool, err error) {
	err = s.exclusively(func() error {
		if slices.Contains(s.currentManifest().Imported, step) {
			return nil
		}
		// The new block must be the last layer.
		if err := s.flush(); err != nil {
			return err
		}
		d, err := s.newDraft()
		if err != nil {
			return err
		}
		defer d.close()
		if err := d.write(block.Lineage{NextSegment: s.currentManifest().FirstSegment}, fill); err != nil {
			return err
		}
		return d.commit(func(m *manifest) {
			m.Blocks, m.Imported = append(m.Blocks, d.entries...), append(m.Imported, step)
		}, func() {
			for slot := range s.head.Slots() {
				s.head.Forget(slot)
			}
			done = true
		})
	})
	return done, err
}
