package page

import (
	"hash/maphash"
	"math/bits"
	"slices"
)

// seed is random, so that a page cannot be written to make hashes collide.
var seed = maphash.MakeSeed()

// mix makes one hash of two, in which their order matters.
func mix(a, b uint64) uint64 {
	high, low := bits.Mul64(a^0x9e3779b97f4a7c15, bits.RotateLeft64(b, 31)^0xd1b54a32d192ed03)
	return high ^ low
}

// none is the index of nothing.
const none = -1

// table maps hashes to indexes. It is several times quicker to empty and fill than a Go map.
type table struct {
	cells []cell
}

type cell struct {
	hash uint64
	// above is one more than the index, so that an empty cell is zero.
	above int32
}

const cellsPerHash = 2

// reset empties the table and makes room for n hashes.
func (t *table) reset(n int) { t.cells = zeroed(t.cells, cellsPerHash*n+1) }

func (t *table) find(hash uint64) *cell {
	size := uint64(len(t.cells))
	first, _ := bits.Mul64(hash, size)
	for i := first; ; i++ {
		if i == size {
			i = 0
		}
		if c := &t.cells[i]; c.above == 0 || c.hash == hash {
			return c
		}
	}
}

func (t *table) get(hash uint64) int32 { return t.find(hash).above - 1 }

// swap sets the index of a hash and returns the one that it had, or none.
func (t *table) swap(hash uint64, index int32) int32 {
	c := t.find(hash)
	previous := c.above - 1
	*c = cell{hash, index + 1}
	return previous
}

// add is swap, but leaves a hash that has an index as it is.
func (t *table) add(hash uint64, index int32) int32 {
	c := t.find(hash)
	if c.above != 0 {
		return c.above - 1
	}
	*c = cell{hash, index + 1}
	return none
}

// resized returns a slice of length n, in the memory of s if that is enough, with any content.
func resized[T any](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }

func zeroed[T any](s []T, n int) []T {
	s = resized(s, n)
	clear(s)
	return s
}
