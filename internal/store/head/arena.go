package head

import "encoding/binary"

// An arena holds chains of cells. A cell has data and, in its last four bytes, the position of the next.
// No byte is written twice, so what was written can be read without a lock.
//
// The first cell of a chain is small, since many series hardly change and never need a second.
const (
	firstCellSize, cellSize = 32, 64
	linkSize                = 4
	slabSize                = 8 << 10
)

// A position is a byte's offset in the arena. The first bytes are unused, so that 0 is no position.
type position uint32

// slabs are slices rather than pointers to arrays, whose check for nil would read each slab's first byte.
type slabs [][]byte

// from returns the bytes from a position to the end of its slab.
func (s slabs) from(at position) []byte { return s[at/slabSize][at%slabSize:] }

type arena struct {
	slabs slabs
	used  position
}

func (a *arena) newCell(size position) position {
	cell := max(a.used, firstCellSize)
	if end := position(len(a.slabs)) * slabSize; cell+size > end {
		a.slabs = append(a.slabs, make([]byte, slabSize))
		cell = max(cell, end)
	}
	a.used = cell + size
	return cell
}

// write adds data at the end of a stream's chain, and returns the size of the cells that it had to add.
func (a *arena) write(st *stream, data []byte) (added int64) {
	for {
		place := a.slabs.from(st.end)
		n := copy(place[:st.room], data)
		if n == len(data) {
			st.end += position(n)
			st.room -= uint8(n)
			return added
		}
		data = data[n:]
		st.end, st.room = a.newCell(cellSize), cellSize-linkSize
		binary.LittleEndian.PutUint32(place[n:], uint32(st.end))
		added += cellSize
	}
}

// appendChain appends the data of a chain from its first cell up to a position.
func (s slabs) appendChain(dst []byte, cell, end position) []byte {
	for size := position(firstCellSize - linkSize); end > cell+size; size = cellSize - linkSize {
		data := s.from(cell)
		dst = append(dst, data[:size]...)
		cell = position(binary.LittleEndian.Uint32(data[size:]))
	}
	return append(dst, s.from(cell)[:end-cell]...)
}
