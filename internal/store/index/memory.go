package index

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/prometheus/prometheus/model/labels"
)

// MaxLabels is the most labels that a series may have.
const MaxLabels = listPageSize

// Memory is an index that series enter and leave. The caller numbers them, densely. Readers may run
// together, but not with Add or Remove.
type Memory struct {
	fields    map[string]*field
	pairs     []pair
	freePairs []uint32
	lists     lists
	series    []list
	all       roaring.Bitmap
	// latest holds the pairs of the series that was added last, most of which the next one has too.
	latest []uint32
}

// field is a label name and its values.
type field struct {
	name   string
	values map[string]uint32
}

type pair struct {
	field *field
	value string
	// Many values belong to one series. They have no bitmap.
	members *roaring.Bitmap
	only    uint32
}

// Add enters a series.
func (m *Memory) Add(series uint32, ls labels.Labels) {
	if grow := int(series) + 1 - len(m.series); grow > 0 {
		m.series = append(m.series, make([]list, grow)...)
	}
	m.series[series] = m.lists.allocate(ls.Len())
	pairs := m.pairsOf(series)[:0]
	ls.Range(func(l labels.Label) { pairs = append(pairs, m.join(l, series, len(pairs))) })
	m.latest = append(m.latest[:0], pairs...)
	m.all.Add(series)
}

// join adds a series to the pair of its nth label.
func (m *Memory) join(l labels.Label, series uint32, n int) uint32 {
	if n < len(m.latest) {
		if p := &m.pairs[m.latest[n]]; p.members != nil && p.value == l.Value && p.field.name == l.Name {
			p.members.Add(series)
			return m.latest[n]
		}
	}
	f := m.fields[l.Name]
	if f == nil {
		if m.fields == nil {
			m.fields = map[string]*field{}
		}
		f = &field{name: strings.Clone(l.Name), values: map[string]uint32{}}
		m.fields[f.name] = f
	}
	if id, ok := f.values[l.Value]; ok {
		p := &m.pairs[id]
		if p.members == nil {
			p.members = roaring.BitmapOf(p.only)
		}
		p.members.Add(series)
		return id
	}
	id := uint32(len(m.pairs))
	if last := len(m.freePairs) - 1; last >= 0 {
		id, m.freePairs = m.freePairs[last], m.freePairs[:last]
	} else {
		m.pairs = append(m.pairs, pair{})
	}
	m.pairs[id] = pair{field: f, value: strings.Clone(l.Value), only: series}
	f.values[m.pairs[id].value] = id
	return id
}

// Remove takes a series out, and with it any text that only it used.
func (m *Memory) Remove(series uint32) {
	for _, id := range m.pairsOf(series) {
		p := &m.pairs[id]
		if p.members != nil {
			if p.members.Remove(series); !p.members.IsEmpty() {
				continue
			}
		}
		if p.field == nil { // the series had this label twice
			continue
		}
		if delete(p.field.values, p.value); len(p.field.values) == 0 {
			delete(m.fields, p.field.name)
		}
		*p, m.freePairs = pair{}, append(m.freePairs, id)
	}
	m.lists.release(m.series[series])
	m.all.Remove(series)
}

func (m *Memory) pairsOf(series uint32) []uint32 { return m.lists.get(m.series[series]) }

// Has reports whether a series has exactly these labels.
func (m *Memory) Has(series uint32, ls labels.Labels) bool {
	pairs, equal := m.pairsOf(series), true
	ls.Range(func(l labels.Label) {
		if equal = equal && len(pairs) > 0; equal {
			p := &m.pairs[pairs[0]]
			equal, pairs = p.value == l.Value && p.field.name == l.Name, pairs[1:]
		}
	})
	return equal && len(pairs) == 0
}

// HasPair reports whether a series has the label with some number.
func (m *Memory) HasPair(series, pair uint32) bool { return slices.Contains(m.pairsOf(series), pair) }

// All implements Source.
func (m *Memory) All() *roaring.Bitmap { return m.all.Clone() }

// Names implements Source.
func (m *Memory) Names() []string { return slices.Collect(maps.Keys(m.fields)) }

// Pair implements Source.
func (m *Memory) Pair(name, value string) (uint32, bool) {
	f := m.fields[name]
	if f == nil {
		return 0, false
	}
	id, ok := f.values[value]
	return id, ok
}

// Values implements Source.
func (m *Memory) Values(name string, yield func(string, uint32) bool) {
	if f := m.fields[name]; f != nil {
		maps.All(f.values)(yield)
	}
}

// ValueCount implements Source.
func (m *Memory) ValueCount(name string) int {
	if f := m.fields[name]; f != nil {
		return len(f.values)
	}
	return 0
}

// Meets implements Source.
func (m *Memory) Meets(pair uint32, series *roaring.Bitmap) bool {
	if members := m.pairs[pair].members; members != nil {
		return Intersect(members, series)
	}
	return series.Contains(m.pairs[pair].only)
}

// AddSeries implements Source.
func (m *Memory) AddSeries(dst *Union, pair uint32) {
	if p := &m.pairs[pair]; p.members == nil {
		dst.Add(p.only)
	} else {
		dst.AddAll(p.members)
	}
}

// Count is the number of series that have a pair.
func (m *Memory) Count(pair uint32) uint64 {
	if members := m.pairs[pair].members; members != nil {
		return members.GetCardinality()
	}
	return 1
}

// Build implements Source.
func (m *Memory) Build(series uint32, b *labels.ScratchBuilder) {
	b.Reset()
	m.Range(series, func(l labels.Label) { b.Add(l.Name, l.Value) })
}

// Range calls each with the labels of a series, in order of name.
func (m *Memory) Range(series uint32, each func(labels.Label)) {
	for _, id := range m.pairsOf(series) {
		each(labels.Label{Name: m.pairs[id].field.name, Value: m.pairs[id].value})
	}
}

// Value implements Source.
func (m *Memory) Value(series uint32, name string) string {
	for _, id := range m.pairsOf(series) {
		if p := &m.pairs[id]; p.field.name == name {
			return p.value
		}
	}
	return ""
}

// Sorter returns a function that sorts present series as labels.Compare would. It may run beside
// Add, but not beside Remove, so the slow part needs no lock.
func (m *Memory) Sorter() func(series []uint32) {
	pairs, seriesLists, pages := slices.Clone(m.pairs), m.series, lists{pages: m.lists.pages}
	return func(series []uint32) {
		order := make([]uint32, 0, len(pairs))
		for id, p := range pairs {
			if p.field != nil {
				order = append(order, uint32(id))
			}
		}
		slices.SortFunc(order, func(a, b uint32) int {
			return cmp.Or(strings.Compare(pairs[a].field.name, pairs[b].field.name), strings.Compare(pairs[a].value, pairs[b].value))
		})
		ranks := make([]int, len(pairs))
		for rank, id := range order {
			ranks[id] = rank
		}
		slices.SortFunc(series, func(a, b uint32) int {
			return slices.CompareFunc(pages.get(seriesLists[a]), pages.get(seriesLists[b]), func(a, b uint32) int { return ranks[a] - ranks[b] })
		})
	}
}
