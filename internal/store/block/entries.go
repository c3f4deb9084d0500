package block

import (
	"encoding/binary"
	"iter"
	"slices"

	"github.com/onset-metrics/onset/internal/store/codec"
)

const entryPageSize = 32 << 10

// seriesEntry is what the index says of a series.
type seriesEntry struct {
	chunkList span
	metadata  uint64
	pairs     []uint32
}

// append appends the entry as it stands in the file.
func (e *seriesEntry) append(dst []byte) []byte {
	dst = binary.AppendUvarint(dst, e.chunkList.offset)
	dst = binary.AppendUvarint(dst, e.chunkList.size)
	dst = binary.AppendUvarint(dst, e.metadata)
	for _, pair := range e.pairs {
		dst = binary.AppendUvarint(dst, uint64(pair))
	}
	return dst
}

// entryList holds the entries of a block until its index is written, each as its change from the one
// before. Neighbours share most pairs, and the others were mostly numbered close together. So for each
// eight pairs a byte says which differ, and only their differences follow.
type entryList struct {
	pages   [][]byte
	length  uint64
	last    seriesEntry
	scratch []byte
}

func (l *entryList) add(e *seriesEntry) {
	last := &l.last
	last.pairs = withLength(last.pairs, len(e.pairs))
	change := binary.AppendUvarint(l.scratch[:0], e.chunkList.offset-last.chunkList.offset)
	change = binary.AppendUvarint(change, e.chunkList.size)
	change = binary.AppendVarint(change, int64(e.metadata-last.metadata))
	change = binary.AppendUvarint(change, uint64(len(e.pairs)))
	maskAt := 0
	for i, pair := range e.pairs {
		if i%8 == 0 {
			maskAt = len(change)
			change = append(change, 0)
		}
		if pair != last.pairs[i] {
			change[maskAt] |= 1 << (i % 8)
			change = binary.AppendVarint(change, int64(int32(pair-last.pairs[i])))
			last.pairs[i] = pair
		}
	}
	last.chunkList, last.metadata = e.chunkList, e.metadata
	l.scratch = change

	if len(l.pages) == 0 || len(l.pages[len(l.pages)-1])+len(change) > entryPageSize {
		l.pages = append(l.pages, make([]byte, 0, entryPageSize))
	}
	page := &l.pages[len(l.pages)-1]
	*page = append(*page, change...)
	l.length++
}

// all yields each series' number and entry. The entry is valid until the next.
func (l *entryList) all() iter.Seq2[uint32, *seriesEntry] {
	return func(yield func(uint32, *seriesEntry) bool) {
		var e seriesEntry
		var series uint32
		for _, page := range l.pages {
			for r := codec.NewReader(page); r.Len() > 0; series++ {
				e.applyChange(&r)
				if !yield(series, &e) {
					return
				}
			}
		}
	}
}

func (e *seriesEntry) applyChange(r *codec.Reader) {
	e.chunkList.offset += r.Uvarint()
	e.chunkList.size = r.Uvarint()
	e.metadata += uint64(r.Varint())
	e.pairs = withLength(e.pairs, int(r.Uvarint()))
	for first := 0; first < len(e.pairs); first += 8 {
		for i, mask := first, r.Byte(); mask != 0; i, mask = i+1, mask>>1 {
			if mask&1 != 0 {
				e.pairs[i] += uint32(r.Varint())
			}
		}
	}
}

// withLength cuts a list of pairs, or pads it with zeros.
func withLength(pairs []uint32, n int) []uint32 {
	had := min(len(pairs), n)
	pairs = slices.Grow(pairs[:had], n-had)[:n]
	clear(pairs[had:])
	return pairs
}
