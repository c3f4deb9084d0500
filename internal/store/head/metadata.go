package head

import (
	"iter"
	"unique"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// metadataTable numbers the distinct metadata of the series in memory, from 1.
type metadataTable struct {
	numbers map[metric.Metadata]uint32
	entries []*MetadataEntry
	free    []uint32
}

// MetadataEntry is metadata that some series share.
type MetadataEntry struct {
	// Metadata never changes, and can be kept.
	Metadata metric.Metadata
	Number   uint32
	// Logged is the log segment that last defined the entry.
	Logged uint32

	users int
	texts [8]unique.Handle[string]
}

func (t *metadataTable) acquire(m *metric.Metadata) uint32 {
	number, ok := t.numbers[*m]
	if !ok {
		if last := len(t.free) - 1; last >= 0 {
			number, t.free = t.free[last], t.free[:last]
		} else {
			t.entries = append(t.entries, nil)
			number = uint32(len(t.entries))
		}
		e := &MetadataEntry{Metadata: *m, Number: number}
		own, origin := &e.Metadata, &e.Metadata.Origin
		for i, text := range []*string{
			&own.Family, (*string)(&own.Type), &own.Unit, &own.Help, &origin.Resource, &origin.Scope, &origin.Metric, &origin.Attributes,
		} {
			e.texts[i] = unique.Make(*text)
			*text = e.texts[i].Value()
		}
		if t.numbers == nil {
			t.numbers = map[metric.Metadata]uint32{}
		}
		t.entries[number-1], t.numbers[e.Metadata] = e, number
	}
	t.entries[number-1].users++
	return number
}

func (t *metadataTable) release(number uint32) {
	if number == 0 {
		return
	}
	e := t.entries[number-1]
	if e.users--; e.users == 0 {
		delete(t.numbers, e.Metadata)
		t.entries[number-1], t.free = nil, append(t.free, number)
	}
}

// Metadata returns the entry of a series, or nil.
func (h *Head) Metadata(s *Series) *MetadataEntry {
	if s.metadata == 0 {
		return nil
	}
	return h.metadata.entries[s.metadata-1]
}

// SetMetadata replaces a series' metadata, and reports whether that changed it.
func (h *Head) SetMetadata(s *Series, m *metric.Metadata) bool {
	if e := h.Metadata(s); e != nil && e.Metadata == *m {
		return false
	}
	h.metadata.release(s.metadata)
	s.metadata = h.metadata.acquire(m)
	return true
}

// AllMetadata yields the distinct metadata of the series in memory.
func (h *Head) AllMetadata() iter.Seq[*metric.Metadata] {
	return func(yield func(*metric.Metadata) bool) {
		for _, e := range h.metadata.entries {
			if e != nil && !yield(&e.Metadata) {
				return
			}
		}
	}
}
