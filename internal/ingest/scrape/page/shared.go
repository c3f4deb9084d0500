package page

import "sync"

// Shared lets the targets of one job keep one copy of the text that their pages have in common.
// Text is released when the last page that has it is replaced or its Reader is closed.
type Shared struct {
	mutex    sync.Mutex
	segments map[uint64]*segment
}

// NewShared returns the Shared of one job.
func NewShared() *Shared { return &Shared{segments: map[uint64]*segment{}} }

// share returns a segment with these entries, which the caller must release.
func (s *Shared) share(hash uint64, entries []seenEntry) (_ *segment, isNew bool) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	found := s.segments[hash]
	isNew = found == nil || !found.holds(entries)
	if isNew {
		found = newSegment(hash, entries)
		s.segments[hash] = found
	}
	found.users++
	return found, isNew
}

func (s *Shared) release(l *layout) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for _, placed := range l.segments {
		placed.users--
		if placed.users == 0 && s.segments[placed.hash] == placed.segment {
			delete(s.segments, placed.hash)
		}
	}
}
