package page

import (
	"hash/maphash"
	"slices"
	"sort"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/metric"
)

const (
	// A segment ends after an entry whose hash is a multiple of usualEntries, so that pages which
	// differ in one place are still cut alike in all others.
	usualEntries = 32
	// maxEntries keeps an entry's place within placeBits, and a segment's scopes within a byte.
	maxEntries = 1<<placeBits - 1
	placeBits  = 7
)

// layout is the entries of a page without their numbers. It never changes.
// A slot is the place of a number among those of the page.
type layout struct {
	format   exposition.Format
	segments []placedSegment
	entries  int
	slots    int
	// ownBytes is the size of the segments that were made for this layout.
	ownBytes int
}

type placedSegment struct {
	*segment
	firstSlot int32
}

// segment is a run of entries, which any number of layouts may share.
type segment struct {
	// text holds the key and then the shape of each entry, and ends where those stop.
	text   []byte
	ends   []exposition.Ends
	facts  []facts
	scopes []*scope

	hash uint64
	// users belongs to Shared.
	users int
}

// scope is what the declarations say at some place of a page.
type scope struct {
	exposition.Scope
	hash     uint64
	metadata metric.Metadata
	// familyHash is that of the family's name and type, and metadataHash, never 0, of all about it.
	familyHash   uint64
	metadataHash uint32
}

func newScope(of exposition.Scope) *scope {
	f := of.Family
	return &scope{
		Scope: of, hash: maphash.Comparable(seed, of), metadataHash: uint32(maphash.Comparable(seed, f)) | 1,
		familyHash: mix(maphash.String(seed, f.Name), maphash.String(seed, string(f.Type))),
		metadata:   metric.Metadata{Family: f.Name, Type: f.Type, Unit: f.Unit, Help: f.Help},
	}
}

// entry is an entry of a page with what it means.
type entry struct {
	facts
	key   []byte
	shape exposition.Shape
	// scope is the one after the entry. owner is where its family was declared, or nil.
	scope, owner *scope
}

// metadataHash is that of the entry's family, or 0 if none was declared.
func (e *entry) metadataHash() uint32 {
	if e.owner == nil {
		return 0
	}
	return e.owner.metadataHash
}

func (s *segment) textOf(i int) (key []byte, shape exposition.Shape) {
	var from uint32
	if i > 0 {
		from = s.ends[i-1].Shape
	}
	end := s.ends[i]
	return s.text[from:end.Key], s.text[end.Key:end.Shape]
}

func (p placedSegment) load(e *entry, i int) {
	e.facts = p.facts[i]
	e.slot += p.firstSlot
	e.key, e.shape = p.textOf(i)
	e.scope, e.owner = p.scopes[e.scopeIndex], nil
	if e.ownerIndex > 0 {
		e.owner = p.scopes[e.ownerIndex-1]
	}
}

// place names an entry of a layout by its segment and its index there.
type place int32

func placeOf(segment, i int) place { return place(segment<<placeBits | i) }

func (p place) split() (segment, i int) { return int(p >> placeBits), int(p & maxEntries) }

// after returns the place that follows another, and end the one that follows them all.
func (l *layout) after(p place) place {
	at, i := p.split()
	if i+1 == len(l.segments[at].ends) {
		return placeOf(at+1, 0)
	}
	return p + 1
}

func (l *layout) end() place { return placeOf(len(l.segments), 0) }

// entryOf returns the entry that a slot belongs to.
func (l *layout) entryOf(slot int32) (e entry) {
	placed := l.segments[sort.Search(len(l.segments), func(i int) bool { return l.segments[i].firstSlot > slot })-1]
	placed.load(&e, sort.Search(len(placed.facts), func(i int) bool { return placed.firstSlot+placed.facts[i].slot > slot })-1)
	return e
}

// newLayout cuts entries into segments, and takes a share in each.
func newLayout(format exposition.Format, entries []seenEntry, slots int, shared *Shared) *layout {
	l := &layout{format: format, entries: len(entries), slots: slots}
	l.segments = make([]placedSegment, 0, len(entries)/usualEntries*9/8+1)
	first, hash := 0, uint64(0)
	for i := range entries {
		hash = mix(hash, entries[i].hash+entries[i].context)
		if (entries[i].hash>>32)%usualEntries == 0 || i+1-first == maxEntries || i+1 == len(entries) {
			segment, isNew := shared.share(hash, entries[first:i+1])
			if isNew {
				l.ownBytes += segment.size()
			}
			l.segments = append(l.segments, placedSegment{segment, entries[first].slot})
			first, hash = i+1, 0
		}
	}
	return l
}

func newSegment(hash uint64, entries []seenEntry) *segment {
	size := 0
	for i := range entries {
		size += len(entries[i].key) + len(entries[i].shape)
	}
	s := &segment{hash: hash, text: make([]byte, 0, size), ends: make([]exposition.Ends, len(entries)), facts: make([]facts, len(entries))}
	for i := range entries {
		e := &entries[i]
		s.text = append(append(s.text, e.key...), e.shape...)
		s.ends[i] = exposition.Ends{Key: uint32(len(s.text) - len(e.shape)), Shape: uint32(len(s.text))}
		facts := e.facts
		facts.slot -= entries[0].slot
		facts.scopeIndex, facts.ownerIndex = s.indexOf(e.scope), 0
		if e.owner != nil {
			facts.ownerIndex = s.indexOf(e.owner) + 1
		}
		s.facts[i] = facts
	}
	return s
}

func (s *segment) indexOf(wanted *scope) uint8 {
	i := slices.IndexFunc(s.scopes, func(c *scope) bool { return c.hash == wanted.hash })
	if i < 0 {
		i, s.scopes = len(s.scopes), append(s.scopes, wanted)
	}
	return uint8(i)
}

func (s *segment) holds(entries []seenEntry) bool {
	if len(s.ends) != len(entries) {
		return false
	}
	for i := range entries {
		e := &entries[i]
		if key, shape := s.textOf(i); string(key) != string(e.key) || string(shape) != string(e.shape) {
			return false
		}
	}
	return true
}
