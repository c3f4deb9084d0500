package head

import "encoding/binary"

// An arena holds chains of cells. A cell has data and, in its last four bytes, a link: the position of the next
// cell, plus that cell's size in units. No byte of data is written twice, so it can be read without a lock. The last
// cell's link is never read that way. It holds the size of the chain so far.
//
// The first cell of a chain is small, since many series hardly change and never need a second. Later ones grow
// with the chain, because a reader waits for memory at each link.
const (
	cellUnit                 = 32
	firstCellSize            = cellUnit
	minCellSize, maxCellSize = 2 * cellUnit, 8 * cellUnit
	linkSize                 = 4
	slabSize                 = 8 << 10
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

// addCell makes a stream go on in a new cell, after so many bytes of earlier ones in its chain.
func (a *arena) addCell(st *stream, size, earlier position) {
	cell := max(a.used, firstCellSize)
	if end := position(len(a.slabs)) * slabSize; cell+size > end {
		a.slabs = append(a.slabs, make([]byte, slabSize))
		cell = max(cell, end)
	}
	a.used = cell + size
	st.end, st.room = cell, uint8(size-linkSize)
	binary.LittleEndian.PutUint32(a.slabs.from(cell)[st.room:], uint32(earlier+size))
}

// nextCellSize is two thirds of a chain's size, or what the rest of its chunk is likely to need if that is less.
func nextCellSize(chain position, samples uint8) position {
	needed := uint64(chain) * uint64(chunkSamples-samples) / uint64(max(samples, 1))
	size := min(uint64(chain)*2/3, needed+cellUnit, maxCellSize)
	return max(position(size)/cellUnit*cellUnit, minCellSize)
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
		link := place[n:]
		chain := position(binary.LittleEndian.Uint32(link))
		size := nextCellSize(chain, st.samples)
		a.addCell(st, size, chain)
		binary.LittleEndian.PutUint32(link, uint32(st.end+size/cellUnit))
		added += int64(size)
	}
}

// followLink returns the next cell, and the size of its data.
func followLink(data []byte) (cell, size position) {
	link := position(binary.LittleEndian.Uint32(data))
	return link / cellUnit * cellUnit, link%cellUnit*cellUnit - linkSize
}

// appendChain appends the data of a chain from its first cell up to a position.
func (s slabs) appendChain(dst []byte, cell, end position) []byte {
	for size := position(firstCellSize - linkSize); end > cell+size; {
		data := s.from(cell)
		dst = append(dst, data[:size]...)
		cell, size = followLink(data[size:])
	}
	return append(dst, s.from(cell)[:end-cell]...)
}
