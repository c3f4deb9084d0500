package metric

import (
	"encoding/binary"
	"hash/maphash"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
)

// SeriesTable holds the labels and metadata of the series that a follower has read. Each label pair is
// kept once, so a series takes about 16 bytes, with no pointers for the garbage collector to follow.
//
// A table only grows, and is freed as a whole. The zero value is empty. Its series may be read from many
// goroutines while none is being added.
type SeriesTable struct {
	pages []seriesPage

	pairs []labels.Label
	// pairByHash finds nearly every pair. Of two with one hash, it has the later.
	pairByHash map[uint64]uint32
	// latest holds the pairs of the series that was added last, most of which the next one has too.
	latest []uint32

	// metadata is numbered from 1, and 0 stands for none.
	metadata        []*Metadata
	metadataNumbers map[*Metadata]uint32

	notes any
}

const seriesPerPage = 1024

// seriesPage holds each of its series as uvarints: the number of its metadata, and then those of its pairs.
type seriesPage struct {
	data []byte
	ends []uint32
}

// Add returns a new series, even if the table has an equal one. The metadata may be nil.
func (t *SeriesTable) Add(ls labels.Labels, m *Metadata) LoggedSeries {
	page := t.openPage()
	page.data = binary.AppendUvarint(page.data, uint64(t.metadataNumber(m)))
	place := 0
	ls.Range(func(l labels.Label) {
		switch {
		case place == len(t.latest):
			t.latest = append(t.latest, t.pairNumber(l))
		case t.pairs[t.latest[place]] != l:
			t.latest[place] = t.pairNumber(l)
		}
		page.data = binary.AppendUvarint(page.data, uint64(t.latest[place]))
		place++
	})
	page.ends = append(page.ends, uint32(len(page.data)))
	return t.At(uint32((len(t.pages)-1)*seriesPerPage + len(page.ends) - 1))
}

// At returns the series with a Number.
func (t *SeriesTable) At(number uint32) LoggedSeries { return LoggedSeries{t, number} }

// openPage returns a page with room for another series.
func (t *SeriesTable) openPage() *seriesPage {
	if len(t.pages) > 0 {
		last := &t.pages[len(t.pages)-1]
		if len(last.ends) < seriesPerPage {
			return last
		}
		// The full page gets copies with no spare room, and the next one its buffers.
		next := seriesPage{data: last.data[:0], ends: last.ends[:0]}
		last.data, last.ends = slices.Clone(last.data), slices.Clone(last.ends)
		t.pages = append(t.pages, next)
	} else {
		t.pages = make([]seriesPage, 1)
	}
	return &t.pages[len(t.pages)-1]
}

var pairSeed = maphash.MakeSeed()

func (t *SeriesTable) pairNumber(l labels.Label) uint32 {
	hash := maphash.Comparable(pairSeed, l)
	number, ok := t.pairByHash[hash]
	if ok && t.pairs[number] == l {
		return number
	}
	if t.pairByHash == nil {
		t.pairByHash = map[uint64]uint32{}
	}
	number = uint32(len(t.pairs))
	t.pairByHash[hash] = number
	// Without a copy, the pair would keep all the labels that it came with in memory.
	text := string(append([]byte(l.Name), l.Value...))
	t.pairs = append(t.pairs, labels.Label{Name: text[:len(l.Name)], Value: text[len(l.Name):]})
	return number
}

func (t *SeriesTable) metadataNumber(m *Metadata) uint32 {
	number, ok := t.metadataNumbers[m]
	if ok || m == nil {
		return number
	}
	if t.metadataNumbers == nil {
		t.metadataNumbers = map[*Metadata]uint32{}
	}
	t.metadata = append(t.metadata, m)
	number = uint32(len(t.metadata))
	t.metadataNumbers[m] = number
	return number
}

// LoggedSeries is a series as a follower sees it: a place in a SeriesTable. The follower makes another for
// the same labels when the metadata changes, and when it begins a new table, as in each segment of the log.
// Whoever keeps a series keeps its whole table in memory.
type LoggedSeries struct {
	table  *SeriesTable
	number uint32
}

// Table is the one that holds the series.
func (s LoggedSeries) Table() *SeriesTable { return s.table }

// Number counts the series that were added to its table before it.
func (s LoggedSeries) Number() uint32 { return s.number }

// NotesOf returns the reader's own notes on the series of a table, which are zero at first and are freed with
// the table. A table has one reader, which must always ask for the same type.
func NotesOf[T any](t *SeriesTable) *T {
	if t.notes == nil {
		t.notes = new(T)
	}
	return t.notes.(*T)
}

// encoded returns the number of the series' metadata, and those of its pairs as uvarints.
func (s LoggedSeries) encoded() (metadata uint64, pairs []byte) {
	page, i := &s.table.pages[s.number/seriesPerPage], s.number%seriesPerPage
	data := page.data[:page.ends[i]]
	if i > 0 {
		data = data[page.ends[i-1]:]
	}
	metadata, size := binary.Uvarint(data)
	return metadata, data[size:]
}

// Metadata is nil if there is none.
func (s LoggedSeries) Metadata() *Metadata {
	number, _ := s.encoded()
	if number == 0 {
		return nil
	}
	return s.table.metadata[number-1]
}

// Range calls each with the labels, in order of name.
func (s LoggedSeries) Range(each func(labels.Label)) {
	_, pairs := s.encoded()
	for len(pairs) > 0 {
		number, size := binary.Uvarint(pairs)
		each(s.table.pairs[number])
		pairs = pairs[size:]
	}
}

// Get returns the value of a label, or "".
func (s LoggedSeries) Get(name string) (value string) {
	s.Range(func(l labels.Label) {
		if l.Name == name {
			value = l.Value
		}
	})
	return value
}

// Labels builds the labels anew. For each sample, prefer Range, Get or Borrow.
func (s LoggedSeries) Labels() labels.Labels {
	const usual = 16
	b := labels.NewScratchBuilder(usual)
	s.addTo(&b)
	return b.Labels()
}

// Borrow builds the labels in b's memory. They are valid until b is next used.
func (s LoggedSeries) Borrow(b *labels.ScratchBuilder) (ls labels.Labels) {
	b.Reset()
	s.addTo(b)
	b.Overwrite(&ls)
	return ls
}

func (s LoggedSeries) addTo(b *labels.ScratchBuilder) {
	s.Range(func(l labels.Label) { b.Add(l.Name, l.Value) })
}
