package index

import (
	"strings"

	"github.com/prometheus/prometheus/model/labels"
)

// These are about how many bytes the index takes for a series, for each of its labels, for a new pair
// besides its text, and for a new name besides its text.
const seriesBytes, labelBytes, pairBytes, fieldBytes = 8, 4, 96, 320

// Editor changes a Memory.
type Editor struct{ m *Memory }

// Edit runs a change under the index's lock. Readers and other changes wait for it, so it should add or
// remove no more than a few hundred series.
func (m *Memory) Edit(change func(Editor)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change(Editor{m})
}

// Add enters a series, and returns about how many bytes that took.
func (e Editor) Add(series uint32, ls labels.Labels) (bytes int64) {
	m, previous := e.m, e.m.latest
	m.latest = m.latest[:0]
	ls.Range(func(l labels.Label) {
		var id uint32
		if n := len(m.latest); n < len(previous) && m.pairs.At(previous[n]).is(l) {
			id = previous[n]
		} else {
			var added int64
			id, added = e.intern(l)
			bytes += added
		}
		m.pairs.At(id).postings.add(series)
		m.latest = append(m.latest, id)
	})
	*m.series.Make(series) = m.lists.add(m.latest)
	m.all.Add(series)
	return bytes + seriesBytes + labelBytes*int64(len(m.latest))
}

// intern returns the number of a pair, and about how many bytes it took to add it.
func (e Editor) intern(l labels.Label) (id uint32, bytes int64) {
	m := e.m
	f := m.fields[l.Name]
	if f == nil {
		if m.fields == nil {
			m.fields = map[string]*field{}
		}
		f = &field{name: strings.Clone(l.Name), values: map[string]uint32{}}
		m.fields[f.name] = f
		bytes += fieldBytes + int64(len(l.Name))
	}
	if id, ok := f.values[l.Value]; ok {
		return id, bytes
	}
	if last := len(m.freePairs) - 1; last >= 0 {
		id = m.freePairs[last]
		m.freePairs = m.freePairs[:last]
	} else {
		m.lastPair++
		id = m.lastPair
	}
	value := strings.Clone(l.Value)
	*m.pairs.Make(id) = pair{field: f, value: value}
	f.values[value] = id
	f.noteChange()
	return id, bytes + pairBytes + int64(len(value))
}

// Removed is series that can no longer be found, with the pairs that only they had. Their labels can still
// be read.
type Removed struct {
	Series []uint32
	pairs  []uint32
}

// Remove takes a series out, and notes it in removed.
func (e Editor) Remove(series uint32, removed *Removed) {
	m := e.m
	m.latest = m.latest[:0]
	pairs := m.pairsOf(series)
	for id := pairs.next(); id != 0; id = pairs.next() {
		p := m.pairs.At(id)
		p.postings.remove(series)
		if p.postings.count > 0 {
			continue
		}
		delete(p.field.values, p.value)
		p.field.noteChange()
		if len(p.field.values) == 0 {
			delete(m.fields, p.field.name)
		}
		removed.pairs = append(removed.pairs, id)
	}
	m.all.Remove(series)
	removed.Series = append(removed.Series, series)
}

// Recycle frees the labels of removed series. Their numbers can then be used again.
func (e Editor) Recycle(removed *Removed) {
	m := e.m
	for _, series := range removed.Series {
		m.lists.release(*m.series.At(series))
	}
	for _, id := range removed.pairs {
		*m.pairs.At(id) = pair{}
	}
	m.freePairs = append(m.freePairs, removed.pairs...)
}
