package index

import (
	"encoding/binary"

	"github.com/onset-metrics/onset/internal/store/paged"
)

// Lists are measured in units of this many bytes, so that one that is released fits many others.
const (
	listUnit      = 4
	listPageUnits = 1 << 15
)

// lists holds the pair numbers of all series, as uvarints in pages without pointers. A list is padded with
// zeros, which are no pair's number.
type lists struct {
	pages paged.Table[[listPageUnits * listUnit]byte]
	// page is the one being filled, and used its units so far.
	page uint32
	used int
	free map[uint16][]list
}

// list is where the pairs of one series are, in units.
type list struct {
	page           uint32
	offset, length uint16
}

func (l *lists) add(pairs []uint32) list {
	var buffer [64]byte
	encoded := buffer[:0]
	for _, pair := range pairs {
		encoded = binary.AppendUvarint(encoded, uint64(pair))
	}
	at := l.allocate(uint16((len(encoded) + listUnit - 1) / listUnit))
	place := l.get(at)
	written := copy(place, encoded)
	clear(place[written:])
	return at
}

func (l *lists) allocate(length uint16) list {
	if free := l.free[length]; len(free) > 0 {
		l.free[length] = free[:len(free)-1]
		return free[len(free)-1]
	}
	if l.used+int(length) > listPageUnits {
		l.page++
		l.used = 0
	}
	l.pages.MakePage(l.page)
	at := list{page: l.page, offset: uint16(l.used), length: length}
	l.used += int(length)
	return at
}

func (l *lists) release(at list) {
	if l.free == nil {
		l.free = map[uint16][]list{}
	}
	l.free[at.length] = append(l.free[at.length], at)
}

func (l *lists) get(at list) pairList {
	return l.pages.Page(at.page)[int(at.offset)*listUnit:][:int(at.length)*listUnit]
}

// pairList is what is left to read of a series' pairs.
type pairList []byte

// next returns the next pair's number, or 0 after the last.
func (p *pairList) next() (pair uint32) {
	for i, b := range *p {
		pair |= uint32(b&0x7f) << (7 * i % 32)
		if b < 0x80 {
			*p = (*p)[i+1:]
			break
		}
	}
	return pair
}
