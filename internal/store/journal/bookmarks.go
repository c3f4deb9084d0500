package journal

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
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/wal"
)

var followerName = regexp.MustCompile(`^[\w.-]{1,128}$`)

// bookmarks is where each follower, open or not, has saved its position. The log is kept from there.
type bookmarks struct {
	// mu guards byName and the fields of each bookmark.
	mu     sync.Mutex
	byName map[string]*bookmark
}

type bookmark struct {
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

// add gives a name a bookmark, unless it has one.
func (b *bookmarks) add(name string, at metric.Position) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.byName[name] == nil {
		b.byName[name] = &bookmark{at: at, done: at, unwritten: true}
	}
}

// attach gives a follower the bookmark of its name. It fails if there is none, or another follower has it.
func (b *bookmarks) attach(f *follower) (ok bool) {
	b.update(f.name, func(mark *bookmark) {
		ok = mark.open == nil
		if ok {
			mark.open, f.bookmark = f, mark
		}
	})
	return ok
}

func (b *bookmarks) any() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.byName) > 0
}

// needing returns the followers that would read some of a segment after a restart, each with the
// position up to which it is done.
func (b *bookmarks) needing(segment wal.Segment) map[string]metric.Position {
	b.mu.Lock()
	defer b.mu.Unlock()
	end := metric.Position{Segment: segment.Number, Offset: max(segment.Size, segment.Summary.Size)}
	positions := map[string]metric.Position{}
	for name, mark := range b.byName {
		if mark.at.Compare(end) < 0 {
			positions[name] = mark.done
		}
	}
	return positions
}

func (b *bookmarks) update(name string, change func(*bookmark)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if mark := b.byName[name]; mark != nil {
		change(mark)
	}
}

func (b *bookmarks) openFollowers() (open []*follower) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, mark := range b.byName {
		if mark.open != nil {
			open = append(open, mark.open)
		}
	}
	return open
}

// where returns the bookmarks that satisfy a test, which runs under the lock.
func (b *bookmarks) where(test func(name string, mark *bookmark) bool) map[string]*bookmark {
	b.mu.Lock()
	defer b.mu.Unlock()
	var found map[string]*bookmark
	for name, mark := range b.byName {
		if !test(name, mark) {
			continue
		}
		if found == nil {
			found = map[string]*bookmark{}
		}
		found[name] = mark
	}
	return found
}

// record notes the saved positions in a manifest, so that a file that goes missing or is replaced by an
// older one is noticed.
func (b *bookmarks) record(m *catalog.Manifest) {
	b.mu.Lock()
	defer b.mu.Unlock()
	previous := m.Followers
	m.Followers = map[string]catalog.PositionEntry{}
	for name, mark := range b.byName {
		if !mark.unwritten {
			m.Followers[name] = catalog.PositionEntry(mark.at)
		} else if at, known := previous[name]; known {
			m.Followers[name] = at
		}
	}
}

func (j *Journal) followerPath(name string) string {
	return j.catalog.Path(catalog.FollowersDir, name+FollowerExtension)
}

// readBookmarks runs after the replay, and keeps the log's next segment ahead of every follower.
func (j *Journal) readBookmarks() error {
	j.bookmarks.byName = map[string]*bookmark{}
	names, err := FollowerNames(j.catalog.FS, j.catalog.Path(catalog.FollowersDir), j.catalog.Manifest())
	if err != nil || len(names) == 0 || j.catalog.ReadOnly {
		return err
	}
	for _, name := range names {
		saved, err := ReadPosition(j.catalog.FS, j.followerPath(name), j.catalog.Manifest().Followers[name])
		if err != nil {
			return err
		}
		if !saved.IsWhole {
			j.reportDamagedPosition(name, saved)
		}
		j.bookmarks.byName[name] = &bookmark{at: saved.at, done: saved.at, damage: saved.Damage, unwritten: !saved.hasPosition()}
		for _, at := range []metric.Position{saved.at, metric.Position(j.catalog.Manifest().Followers[name])} {
			j.segment = max(j.segment, at.Segment+uint32(min(at.Offset, 1)))
		}
	}
	for _, mark := range j.bookmarks.byName {
		if mark.unwritten {
			mark.at = metric.Position{Segment: j.segment}
			mark.done = mark.at
		}
	}
	// The last process may have been killed between changing a name and syncing it.
	if err := j.catalog.FS.SyncDir(j.catalog.Path(catalog.FollowersDir)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (j *Journal) reportDamagedPosition(name string, saved SavedPosition) {
	j.damage.Inc()
	if saved.Damage == nil {
		j.logger.Warn("One copy of a follower's position is damaged, so the other is used", "follower", name)
		return
	}
	j.logger.Error("The file of a follower is damaged", "follower", name, "err", saved.Damage, "position_lost", !saved.hasPosition())
	if !errors.Is(saved.Damage, catalog.ErrMissing) {
		_ = j.catalog.KeepDamaged(catalog.FollowersDir, name+FollowerExtension) // only as evidence, so a full disk may refuse it
	}
}

// writePosition replaces a follower's file. The caller holds mark.writing.
func (j *Journal) writePosition(name string, mark *bookmark, at metric.Position, state []byte) error {
	var isFirst, goesBack bool
	j.bookmarks.update(name, func(*bookmark) {
		mark.done, isFirst = at, mark.unwritten
		goesBack = at.Compare(mark.at) < 0
		if goesBack {
			mark.at = at
		}
	})
	if goesBack {
		// A destination that has lost one file goes back to the position of its other. The manifest must
		// follow first, or the new file would be taken for an old copy.
		_ = j.catalog.Rewrite() // if this fails, the next commit does the same
	}
	if isFirst {
		if err := errors.Join(j.catalog.FS.MkdirAll(j.catalog.Path(catalog.FollowersDir)), j.catalog.FS.SyncDir(j.catalog.Dir)); err != nil {
			return err
		}
	}
	if err := disk.Replace(j.catalog.FS, j.followerPath(name), encodePosition(at, state)); err != nil {
		return err
	}
	j.bookmarks.update(name, func(*bookmark) { mark.at, mark.unwritten = at, false })
	if isFirst {
		_ = j.catalog.Rewrite() // if this fails, the next commit names the follower
	}
	return nil
}

// writeNewPositions saves the followers that began on a full disk. Sync calls it, so that a follower is on
// disk before any sample that it must not miss is acknowledged, if there is room for both.
func (j *Journal) writeNewPositions() {
	for name, mark := range j.bookmarks.where(func(_ string, mark *bookmark) bool { return mark.unwritten }) {
		mark.writing.Lock()
		var at metric.Position
		var isDue bool
		j.bookmarks.update(name, func(current *bookmark) { at, isDue = mark.at, mark.unwritten && current == mark })
		if isDue {
			_ = j.writePosition(name, mark, at, nil) // the next call tries again
		}
		mark.writing.Unlock()
	}
}

// ForgetFollowers lets go of the log for the closed followers whose names have a prefix, except some.
func (j *Journal) ForgetFollowers(prefix string, keep []string) error {
	unwanted := j.bookmarks.where(func(name string, mark *bookmark) bool {
		return strings.HasPrefix(name, prefix) && mark.open == nil && !slices.Contains(keep, name)
	})
	for _, name := range slices.Sorted(maps.Keys(unwanted)) {
		if err := j.forgetFollower(name, unwanted[name]); err != nil {
			return fmt.Errorf("forgetting the follower %s: %w", name, err)
		}
	}
	return nil
}

func (j *Journal) forgetFollower(name string, mark *bookmark) error {
	mark.writing.Lock()
	defer mark.writing.Unlock()
	j.bookmarks.update(name, func(*bookmark) { delete(j.bookmarks.byName, name) })
	// The manifest comes first, or a crash would make the file seem lost.
	err := j.catalog.Rewrite()
	if err == nil {
		err = disk.RemoveIfThere(j.catalog.FS, j.followerPath(name))
	}
	if err != nil {
		j.bookmarks.mu.Lock()
		defer j.bookmarks.mu.Unlock()
		j.bookmarks.byName[name] = mark
		return err
	}
	_ = j.catalog.FS.SyncDir(j.catalog.Path(catalog.FollowersDir)) // a file that a power cut brings back is forgotten again
	j.logger.Warn("A destination or view is no longer configured, so the log is no longer kept for what it had yet to read", "follower", name)
	return nil
}
