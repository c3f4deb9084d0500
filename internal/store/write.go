package store

import (
	"fmt"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/catalog"
)

// Append stores a batch. Rows that cannot be stored are named in its Outcome, and the rest are visible
// to queries at once and on disk within a second. After an error nothing was stored.
func (s *Store) Append(b *metric.Batch) error {
	if err := s.change(func() error { return s.admitter.Append(b) }); err != nil {
		return err
	}
	s.metrics.observe(b)
	return nil
}

// Sync returns once all that was appended before the call is on disk.
func (s *Store) Sync() error { return s.journal.Sync() }

// SetLimits replaces the limits.
func (s *Store) SetLimits(set Limits) {
	s.limits.Set(set)
	s.admitter.Recount(s.flusher.Idleness())
}

// SetStartRules replaces the rules for the samples to come. The first that fits a series decides, and
// outranks the policy of a batch.
func (s *Store) SetStartRules(rules []metric.StartRule) { s.admitter.SetStartRules(rules) }

// SetTransient picks the series whose samples stay out of the blocks from now on, or none if it is given nil.
func (s *Store) SetTransient(transient func(labels.Labels) bool) { s.flusher.SetTransient(transient) }

// Follow opens the follower of a name, which is new if the store has no saved position of it.
func (s *Store) Follow(name string) (f metric.Follower, err error) {
	err = s.change(func() error {
		f, err = s.journal.Follow(name)
		return err
	})
	return f, err
}

// ForgetFollowers lets go of the log for the closed followers whose names have a prefix, except some.
func (s *Store) ForgetFollowers(prefix string, keep []string) error {
	return s.journal.ForgetFollowers(prefix, keep)
}

// SaveSenderMetadata durably replaces the content of the metadata file. Calls must not overlap.
func (s *Store) SaveSenderMetadata(content []byte) error {
	return s.change(func() error {
		if err := catalog.WriteSenderMetadata(s.catalog.FS, s.catalog.Path(catalog.MetadataFile), content); err != nil {
			return fmt.Errorf("%w: saving metadata: %w", metric.ErrUnavailable, err)
		}
		return nil
	})
}

// SenderMetadata returns what was last saved, or nothing. It reports damage itself.
func (s *Store) SenderMetadata() []byte {
	path := s.catalog.Path(catalog.MetadataFile)
	content, err := catalog.ReadSenderMetadata(s.catalog.FS, path)
	if err != nil {
		s.metrics.logDamage.Inc()
		s.logger.Error("The saved metadata is damaged, and is missing until senders repeat it", "file", path, "err", err)
	}
	return content
}
