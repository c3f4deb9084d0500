package store

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/wal"
)

var followerName = regexp.MustCompile(`^[\w.-]{1,128}$`)

// holds is where each follower, open or not, has saved its position. The log is kept from there.
type holds struct {
	// mu guards byName and the fields of each hold. byName is nil until the followers' files are read.
	mu     sync.Mutex
	byName map[string]*hold
}

type hold struct {
	// at is where the follower would go on after a restart.
	at metric.Position
	// done is the position that it last tried to save. On a full disk that is ahead of at.
	done metric.Position
	// open is nil while the follower is closed.
	open    *follower
	dropped int64
	// damage is why its saved state is lost, until it saves another.
	damage error
	// unwritten is set while no file has its position.
	unwritten bool

	// writing is held, without mu, by whoever changes the follower's file.
	writing sync.Mutex
}

func (h *holds) any() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.byName) > 0
}

// needing returns the followers that would read some of a segment after a restart, each with the
// position up to which it is done.
func (h *holds) needing(segment wal.Segment) map[string]metric.Position {
	h.mu.Lock()
	defer h.mu.Unlock()
	end := metric.Position{Segment: segment.Number, Offset: max(segment.Size, segment.Summary.Size)}
	positions := map[string]metric.Position{}
	for name, held := range h.byName {
		if held.at.Compare(end) < 0 {
			positions[name] = held.done
		}
	}
	return positions
}

func (h *holds) update(name string, change func(*hold)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if held := h.byName[name]; held != nil {
		change(held)
	}
}

func (h *holds) openFollowers() (open []*follower) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, held := range h.byName {
		if held.open != nil {
			open = append(open, held.open)
		}
	}
	return open
}

// where returns the holds that satisfy a test, which runs under the lock.
func (h *holds) where(test func(name string, held *hold) bool) map[string]*hold {
	h.mu.Lock()
	defer h.mu.Unlock()
	var found map[string]*hold
	for name, held := range h.byName {
		if !test(name, held) {
			continue
		}
		if found == nil {
			found = map[string]*hold{}
		}
		found[name] = held
	}
	return found
}

// record notes the saved positions in a manifest, so that a file that goes missing or is replaced by an
// older one is noticed.
func (h *holds) record(m *manifest) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.byName == nil {
		return
	}
	previous := m.Followers
	m.Followers = map[string]positionEntry{}
	for name, held := range h.byName {
		if !held.unwritten {
			m.Followers[name] = positionEntry(held.at)
		} else if at, known := previous[name]; known {
			m.Followers[name] = at
		}
	}
}

func (s *Store) followerPath(name string) string { return s.path(followersDir, name+followerExtension) }

// readHolds runs after the replay, and keeps the log's next segment ahead of every follower.
func (s *Store) readHolds() error {
	s.holds.byName = map[string]*hold{}
	names, err := followerNames(s.fs, s.path(followersDir), s.manifest)
	if err != nil || len(names) == 0 || s.readOnly {
		return err
	}
	for _, name := range names {
		saved, err := readPosition(s.fs, s.followerPath(name), s.manifest.Followers[name])
		if err != nil {
			return err
		}
		if !saved.isWhole {
			s.reportDamagedPosition(name, saved)
		}
		s.holds.byName[name] = &hold{at: saved.at, done: saved.at, damage: saved.damage, unwritten: !saved.hasPosition()}
		for _, at := range []metric.Position{saved.at, metric.Position(s.manifest.Followers[name])} {
			s.segment = max(s.segment, at.Segment+uint32(min(at.Offset, 1)))
		}
	}
	for _, held := range s.holds.byName {
		if held.unwritten {
			held.at = metric.Position{Segment: s.segment}
			held.done = held.at
		}
	}
	// The last process may have been killed between changing a name and syncing it.
	if err := s.fs.SyncDir(s.path(followersDir)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (s *Store) reportDamagedPosition(name string, saved savedPosition) {
	s.metrics.logDamage.Inc()
	if saved.damage == nil {
		s.logger.Warn("One copy of a follower's position is damaged, so the other is used", "follower", name)
		return
	}
	s.logger.Error("The file of a follower is damaged", "follower", name, "err", saved.damage, "position_lost", !saved.hasPosition())
	if !errors.Is(saved.damage, errMissing) {
		_ = s.keepDamaged(followersDir, name+followerExtension) // only as evidence, so a full disk may refuse it
	}
}

// writePosition replaces a follower's file. The caller holds held.writing.
func (s *Store) writePosition(name string, held *hold, at metric.Position, state []byte) error {
	var isFirst, goesBack bool
	s.holds.update(name, func(*hold) {
		held.done, isFirst = at, held.unwritten
		goesBack = at.Compare(held.at) < 0
		if goesBack {
			held.at = at
		}
	})
	if goesBack {
		// A destination that has lost one file goes back to the position of its other. The manifest must
		// follow first, or the new file would be taken for an old copy.
		_ = s.commit(func(*manifest) {}, nil) // if this fails, the next commit does the same
	}
	if isFirst {
		if err := errors.Join(s.fs.MkdirAll(s.path(followersDir)), s.fs.SyncDir(s.dir)); err != nil {
			return err
		}
	}
	if err := disk.Replace(s.fs, s.followerPath(name), encodePosition(at, state)); err != nil {
		return err
	}
	s.holds.update(name, func(*hold) { held.at, held.unwritten = at, false })
	if isFirst {
		_ = s.commit(func(*manifest) {}, nil) // if this fails, the next commit names the follower
	}
	return nil
}

// writeNewPositions saves the followers that began on a full disk. Sync calls it, so that a follower is on
// disk before any sample that it must not miss is acknowledged, if there is room for both.
func (s *Store) writeNewPositions() {
	for name, held := range s.holds.where(func(_ string, held *hold) bool { return held.unwritten }) {
		held.writing.Lock()
		var at metric.Position
		var isDue bool
		s.holds.update(name, func(current *hold) { at, isDue = held.at, held.unwritten && current == held })
		if isDue {
			_ = s.writePosition(name, held, at, nil) // the next call tries again
		}
		held.writing.Unlock()
	}
}

// ForgetFollowers lets go of the log for the closed followers whose names have a prefix, except some.
func (s *Store) ForgetFollowers(prefix string, keep []string) error {
	unwanted := s.holds.where(func(name string, held *hold) bool {
		return strings.HasPrefix(name, prefix) && held.open == nil && !slices.Contains(keep, name)
	})
	for _, name := range slices.Sorted(maps.Keys(unwanted)) {
		if err := s.forgetFollower(name, unwanted[name]); err != nil {
			return fmt.Errorf("forgetting the follower %s: %w", name, err)
		}
	}
	return nil
}

func (s *Store) forgetFollower(name string, held *hold) error {
	held.writing.Lock()
	defer held.writing.Unlock()
	s.holds.update(name, func(*hold) { delete(s.holds.byName, name) })
	// The manifest comes first, or a crash would make the file seem lost.
	err := s.commit(func(*manifest) {}, nil)
	if err == nil {
		err = disk.RemoveIfThere(s.fs, s.followerPath(name))
	}
	if err != nil {
		s.holds.mu.Lock()
		defer s.holds.mu.Unlock()
		s.holds.byName[name] = held
		return err
	}
	_ = s.fs.SyncDir(s.path(followersDir)) // a file that a power cut brings back is forgotten again
	s.logger.Warn("A destination or view is no longer configured, so the log is no longer kept for what it had yet to read", "follower", name)
	return nil
}
