package head

import (
	"sync"
	"sync/atomic"
	"unique"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/paged"
)

// metadataTable holds the distinct metadata of the series in memory, at places from 1.
type metadataTable struct {
	// mu protects the table. An entry that a series uses can be read without it.
	mu        sync.Mutex
	byContent map[metric.Metadata]*MetadataEntry
	entries   paged.Array[*MetadataEntry]
	lastPlace uint32
	free      []uint32
	// lastNumber and lastTexts are those of the newest entry.
	lastNumber uint32
	lastTexts  [8]unique.Handle[string]
}

// MetadataEntry is metadata that some series share.
type MetadataEntry struct {
	// Metadata never changes, and can be kept.
	Metadata metric.Metadata
	// Number names the entry in the log. It is not used again, since records may reach the log in another
	// order than they were made in.
	Number uint32
	// Logged is a log segment that already defines the entry.
	Logged atomic.Uint32

	place uint32
	users atomic.Int32
	texts [8]unique.Handle[string]
}

// metadataBytes is about how much memory an entry takes besides its texts.
const metadataBytes = 600

// acquire returns the entry with some content, and about how much memory it took if it is new.
func (t *metadataTable) acquire(m *metric.Metadata) (e *MetadataEntry, bytes int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	e = t.byContent[*m]
	if e == nil {
		e = t.add(m)
		bytes = metadataBytes
		// A text that the last new entry lacks is taken to be new too.
		for i, text := range e.texts {
			if text != t.lastTexts[i] {
				bytes += int64(len(text.Value()))
			}
		}
		t.lastTexts = e.texts
	}
	e.users.Add(1)
	return e, bytes
}

func (t *metadataTable) add(m *metric.Metadata) *MetadataEntry {
	t.lastNumber = max(t.lastNumber+1, 1)
	e := &MetadataEntry{Metadata: *m, Number: t.lastNumber}
	own, origin := &e.Metadata, &e.Metadata.Origin
	for i, text := range []*string{
		&own.Family, (*string)(&own.Type), &own.Unit, &own.Help, &origin.Resource, &origin.Scope, &origin.Metric, &origin.Attributes,
	} {
		e.texts[i] = unique.Make(*text)
		*text = e.texts[i].Value()
	}
	if last := len(t.free) - 1; last >= 0 {
		e.place = t.free[last]
		t.free = t.free[:last]
	} else {
		t.lastPlace++
		e.place = t.lastPlace
	}
	if t.byContent == nil {
		t.byContent = map[metric.Metadata]*MetadataEntry{}
	}
	t.byContent[e.Metadata] = e
	*t.entries.Make(e.place) = e
	return e
}

// share adds a user with no lock. It fails if the entry has been released.
func (e *MetadataEntry) share() bool {
	users := e.users.Load()
	return users > 0 && e.users.CompareAndSwap(users, users+1)
}

func (t *metadataTable) release(e *MetadataEntry) {
	if e == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if e.users.Add(-1) == 0 {
		delete(t.byContent, e.Metadata)
		t.entries.Clear(e.place)
		t.free = append(t.free, e.place)
	}
}

// Metadata returns the entry of a series that the caller owns, or nil.
func (h *Head) Metadata(s *Series) *MetadataEntry {
	if s.metadata == 0 {
		return nil
	}
	return *h.metadata.entries.At(s.metadata)
}

// MetadataOf returns the metadata of any series, or nil.
func (h *Head) MetadataOf(slot uint32) *metric.Metadata {
	defer h.lock(slot).Unlock()
	if e := h.Metadata(h.At(slot)); e != nil {
		return &e.Metadata
	}
	return nil
}

// Describe notes how a series arrives, and replaces its metadata unless that is nil. It reports whether the
// metadata changed.
func (tx *Tx) Describe(slot uint32, source metric.Source, m *metric.Metadata) (changed bool) {
	h := tx.head
	s := h.At(slot)
	old, place := h.Metadata(s), s.metadata
	changed = m != nil && (old == nil || old.Metadata != *m)
	if changed {
		place = tx.acquireMetadata(m).place
	} else if source == s.source {
		return false
	}
	lock := h.lock(slot)
	s.source, s.metadata = source, place
	lock.Unlock()
	if changed {
		h.metadata.release(old)
	}
	return changed
}

func (tx *Tx) acquireMetadata(m *metric.Metadata) *MetadataEntry {
	// The series of a family come together.
	if last := tx.lastMetadata; last != nil && last.Metadata == *m && last.share() {
		return last
	}
	e, bytes := tx.head.metadata.acquire(m)
	tx.head.charge(bytes)
	tx.lastMetadata = e
	return e
}

// AllMetadata calls each with the distinct metadata of the series in memory.
func (h *Head) AllMetadata(each func(*metric.Metadata)) {
	t := &h.metadata
	for number := range t.entries.Len() {
		var entries [pageSize]*MetadataEntry
		t.mu.Lock()
		if page := t.entries.Page(number); page != nil {
			entries = *page
		}
		t.mu.Unlock()
		for _, e := range entries {
			if e != nil {
				each(&e.Metadata)
			}
		}
	}
}
