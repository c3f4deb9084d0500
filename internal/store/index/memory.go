package index

import (
	"cmp"
	"runtime"
	"slices"
	"strings"
	"sync"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/store/paged"
)

// MaxLabels is above the number of labels that a series may have.
const MaxLabels = 1 << 14

// Memory is an index that series enter and leave. The caller numbers them, densely. It is safe for
// concurrent use, and holds its lock only briefly: never while a matcher or a caller's function runs.
//
// The labels of a series are read with no lock at all. They stay valid after the series is removed, until
// the caller recycles it. So it must not do that while anyone may still know the series' number.
type Memory struct {
	// mu protects all but the labels: the fields, each pair's postings, and what is free.
	mu     sync.RWMutex
	fields map[string]*field
	all    roaring.Bitmap

	// pairs are numbered from 1 up to lastPair.
	pairs     paged.Array[pair]
	lastPair  uint32
	freePairs []uint32

	series paged.Array[list]
	lists  lists
	// latest holds the pairs of the series that was added last, most of which the next one has too.
	latest []uint32
}

// field is a label name and its values.
type field struct {
	name   string
	values map[string]uint32
	// sorted is the values in order, or nil. Each change of the values drops it, and is counted.
	sorted  []numberedValue
	changes uint64
}

type numberedValue struct {
	value string
	pair  uint32
}

func (f *field) noteChange() {
	f.sorted = nil
	f.changes++
}

// pair is a label name with one value.
type pair struct {
	field    *field
	value    string
	postings postings
}

func (p *pair) is(l labels.Label) bool { return p.value == l.Value && p.field.name == l.Name }

func (m *Memory) pairsOf(series uint32) pairList { return m.lists.get(*m.series.At(series)) }

// Has reports whether a series has exactly these labels.
func (m *Memory) Has(series uint32, ls labels.Labels) bool {
	pairs, equal := m.pairsOf(series), true
	ls.Range(func(l labels.Label) {
		if equal {
			id := pairs.next()
			equal = id != 0 && m.pairs.At(id).is(l)
		}
	})
	return equal && pairs.next() == 0
}

// PairOf returns the number of a series' pair with a name, or 0.
func (m *Memory) PairOf(series uint32, name string) uint32 {
	pairs := m.pairsOf(series)
	id := pairs.next()
	for id != 0 && m.pairs.At(id).field.name != name {
		id = pairs.next()
	}
	return id
}

// HasPairs reports whether a series has both of two pairs.
func (m *Memory) HasPairs(series, a, b uint32) bool {
	pairs, found := m.pairsOf(series), 0
	for id := pairs.next(); id != 0; id = pairs.next() {
		if id == a || id == b {
			found++
		}
	}
	return found == 2
}

// Value implements Source.
func (m *Memory) Value(series uint32, name string) string {
	if id := m.PairOf(series, name); id != 0 {
		return m.pairs.At(id).value
	}
	return ""
}

// Build implements Source.
func (m *Memory) Build(series uint32, b *Builder) {
	b.Reset()
	pairs := m.pairsOf(series)
	for id := pairs.next(); id != 0; id = pairs.next() {
		p := m.pairs.At(id)
		b.Add(p.field.name, p.value)
	}
}

// Prefetch reads the labels of some series all at once, so that the waits for memory overlap.
func (m *Memory) Prefetch(series []uint32) {
	var unused byte
	for _, id := range series {
		if pairs := m.pairsOf(id); len(pairs) > 0 {
			unused += pairs[0]
		}
	}
	for _, id := range series {
		pairs := m.pairsOf(id)
		for pair := pairs.next(); pair != 0; pair = pairs.next() {
			if value := m.pairs.At(pair).value; value != "" {
				unused += value[0]
			}
		}
	}
	runtime.KeepAlive(unused)
}

// Range calls each with the labels of a series, in order of name.
func (m *Memory) Range(series uint32, each func(labels.Label)) {
	pairs := m.pairsOf(series)
	for id := pairs.next(); id != 0; id = pairs.next() {
		p := m.pairs.At(id)
		each(labels.Label{Name: p.field.name, Value: p.value})
	}
}

// AppendLabels appends the labels of a series, in order of name. It copies no text.
func (m *Memory) AppendLabels(dst []labels.Label, series uint32) []labels.Label {
	m.Range(series, func(l labels.Label) { dst = append(dst, l) })
	return dst
}

// All implements Source.
func (m *Memory) All() *roaring.Bitmap {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.all.Clone()
}

// Names implements Source.
func (m *Memory) Names() (names []string) {
	m.mu.RLock()
	fields := m.fields
	m.mu.RUnlock()
	rangeUnlocked(&m.mu, fields, func(name string, _ *field) bool {
		names = append(names, name)
		return true
	})
	return names
}

// Values implements Source.
func (m *Memory) Values(name string, yield func(string, uint32) bool) {
	m.mu.RLock()
	f := m.fields[name]
	if f == nil {
		m.mu.RUnlock()
		return
	}
	sorted := f.sorted
	m.mu.RUnlock()
	if sorted == nil {
		rangeUnlocked(&m.mu, f.values, yield)
	}
	for _, v := range sorted {
		if !yield(v.value, v.pair) {
			return
		}
	}
}

// maxSortedValues bounds the memory that SortValues keeps for a name to 384 KiB.
const maxSortedValues = 1 << 14

// SortValues makes Values yield those of a name in order until they change, unless they are very many.
// Dashboards ask for the same lists again and again, and sorting is most of what one costs.
func (m *Memory) SortValues(name string) {
	m.mu.RLock()
	f := m.fields[name]
	if f == nil || f.sorted != nil || len(f.values) > maxSortedValues {
		m.mu.RUnlock()
		return
	}
	changes, sorted := f.changes, make([]numberedValue, 0, len(f.values))
	for value, pair := range f.values {
		sorted = append(sorted, numberedValue{value, pair})
	}
	m.mu.RUnlock()
	slices.SortFunc(sorted, func(a, b numberedValue) int { return strings.Compare(a.value, b.value) })
	m.mu.Lock()
	defer m.mu.Unlock()
	if f.changes == changes {
		f.sorted = sorted
	}
}

// rangeUnlocked copies a map's entries under its lock, some at a time, and yields them without it. As in
// any range over a map, an entry that is added meanwhile may be left out.
func rangeUnlocked[V any](mu *sync.RWMutex, entries map[string]V, yield func(string, V) bool) {
	var (
		keys   [256]string
		values [len(keys)]V
		copied int
	)
	yieldCopied := func() bool {
		for i := range copied {
			if !yield(keys[i], values[i]) {
				return false
			}
		}
		copied = 0
		return true
	}
	mu.RLock()
	for key, value := range entries {
		keys[copied], values[copied] = key, value
		copied++
		if copied < len(keys) {
			continue
		}
		mu.RUnlock()
		if !yieldCopied() {
			return
		}
		mu.RLock()
	}
	mu.RUnlock()
	yieldCopied()
}

// Pair implements Source.
func (m *Memory) Pair(name, value string) (uint32, bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.find(name, value)
}

// find needs the lock.
func (m *Memory) find(name, value string) (uint32, bool) {
	f := m.fields[name]
	if f == nil {
		return 0, false
	}
	id, ok := f.values[value]
	return id, ok
}

// ValueCount implements Source.
func (m *Memory) ValueCount(name string) int {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if f := m.fields[name]; f != nil {
		return len(f.values)
	}
	return 0
}

// Meets implements Source.
func (m *Memory) Meets(pair uint32, series *roaring.Bitmap) bool {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.pairs.At(pair).postings.meets(series)
}

// AddSeries implements Source.
func (m *Memory) AddSeries(dst *Union, pair uint32) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	m.pairs.At(pair).postings.addTo(dst)
}

// selectEqual returns the series that satisfy the matchers which name one value, or nil if there are none, and
// the other matchers. It copies only the rarest value's series, where AddSeries would copy those of each.
func (m *Memory) selectEqual(matchers []*labels.Matcher) (selected *roaring.Bitmap, others []*labels.Matcher) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	var required []*postings
	for _, matcher := range matchers {
		if matcher.Type != labels.MatchEqual || matcher.Value == "" {
			others = append(others, matcher)
			continue
		}
		id, ok := m.find(matcher.Name, matcher.Value)
		if !ok {
			return roaring.New(), nil
		}
		required = append(required, &m.pairs.At(id).postings)
	}
	if len(required) == 0 {
		return nil, others
	}
	slices.SortFunc(required, func(a, b *postings) int { return cmp.Compare(a.count, b.count) })
	selected = required[0].bitmap().Clone()
	for _, p := range required[1:] {
		selected.And(p.bitmap())
	}
	return selected, others
}

// Count is the number of series that have a pair.
func (m *Memory) Count(pair uint32) uint64 {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return uint64(m.pairs.At(pair).postings.count)
}
