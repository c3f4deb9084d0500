package codec

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

// Tokens hold the growth of a histogram's buckets in groups of eight, each with as many bits a bucket as its
// largest needs. Between two scrapes most buckets grow by little or nothing, so a varint would be mostly zeros.
//
//	group: width:1 bits...
const (
	groupSize = 8
	// zigzagged is added to the width of a group in which some bucket fell.
	zigzagged = 0x80
	// A number and the bits before it in its first byte must fit one word. Wider ones take all 64 bits.
	maxUnalignedWidth = 56
	// Up to this width, half a group fits one word.
	maxNarrowWidth = 16
	// groupRoom is the size of the widest group, and of a word that is read or written at its end.
	groupRoom = 1 + groupSize*8 + 8
)

// group is the buckets of one group. The steps over them are written out, as loops are far slower.
type group = [groupSize]int64

var zeroGroup group

// groupAt returns the buckets from an index on. Those beyond the end are zeros.
func groupAt(buckets []int64, first int, spare *group) *group {
	switch {
	case first+groupSize <= len(buckets):
		return (*group)(buckets[first:])
	case first >= len(buckets):
		return &zeroGroup
	default:
		*spare = group{}
		copy(spare[:], buckets[first:])
		return spare
	}
}

// appendPackedCounts is appendIntCounts in groups.
func appendPackedCounts(dst []byte, old, cur []int64) []byte {
	var g, spareOld, spareCur group
	for first := 0; first < len(cur); first += groupSize {
		o, c := groupAt(old, first, &spareOld), groupAt(cur, first, &spareCur)
		// g[7] is still the growth of the bucket before the group.
		growth := g[7]
		g[0] = growth + (c[0] - o[0])
		g[1] = g[0] + (c[1] - o[1])
		g[2] = g[1] + (c[2] - o[2])
		g[3] = g[2] + (c[3] - o[3])
		g[4] = g[3] + (c[4] - o[4])
		g[5] = g[4] + (c[5] - o[5])
		g[6] = g[5] + (c[6] - o[6])
		g[7] = g[6] + (c[7] - o[7])
		size := min(len(cur)-first, groupSize)
		for i := size; i < groupSize; i++ {
			g[i] = 0
		}
		dst = appendGroup(dst, &g, size)
	}
	return dst
}

// appendGroup appends the first numbers of a group, whose others are zero.
func appendGroup(dst []byte, g *group, size int) []byte {
	var header byte
	all := g[0] | g[1] | g[2] | g[3] | g[4] | g[5] | g[6] | g[7]
	if all < 0 {
		var unsigned group
		all = 0
		for i, n := range g {
			unsigned[i] = int64(zigzag(n))
			all |= unsigned[i]
		}
		g, header = &unsigned, zigzagged
	}
	width := uint(bits.Len64(uint64(all)))
	if width > maxUnalignedWidth {
		width = 64
	}
	dst = slices.Grow(dst, groupRoom)
	out := (*[groupRoom]byte)(dst[len(dst):cap(dst)])
	out[0] = header | byte(width)
	if width <= maxNarrowWidth {
		w := width & 31
		low := uint64(g[0] | g[1]<<w | (g[2]|g[3]<<w)<<(2*w))
		high := uint64(g[4] | g[5]<<w | (g[6]|g[7]<<w)<<(2*w))
		binary.LittleEndian.PutUint64(out[1:], low|high<<(4*w))
		binary.LittleEndian.PutUint64(out[9:], high>>(64-4*w))
	} else {
		putWideGroup(out[1:], g, width)
	}
	return dst[:len(dst)+1+groupBytes(size, width)]
}

func groupBytes(size int, width uint) int { return int(uint(size)*width+7) >> 3 }

func putWideGroup(out []byte, g *group, width uint) {
	var word uint64
	var used uint
	for _, n := range g {
		word |= uint64(n) << used
		binary.LittleEndian.PutUint64(out, word)
		used += width
		out = out[used/8:]
		word >>= used &^ 7
		used &= 7
	}
}

// readPackedCounts fills counts with what appendPackedCounts wrote.
func readPackedCounts(r *Reader, old, counts []int64) {
	var g, spareOld, last group
	for first := 0; first < len(counts); first += groupSize {
		size, growth := min(len(counts)-first, groupSize), g[7]
		readGroup(r, &g, size)
		o, c := groupAt(old, first, &spareOld), &last
		if size == groupSize {
			c = (*group)(counts[first:])
		}
		c[0] = o[0] + g[0] - growth
		c[1] = o[1] + g[1] - g[0]
		c[2] = o[2] + g[2] - g[1]
		c[3] = o[3] + g[3] - g[2]
		c[4] = o[4] + g[4] - g[3]
		c[5] = o[5] + g[5] - g[4]
		c[6] = o[6] + g[6] - g[5]
		c[7] = o[7] + g[7] - g[6]
		if size < groupSize {
			copy(counts[first:], last[:])
		}
	}
}

// readGroup reads the first numbers of a group. The others mean nothing.
func readGroup(r *Reader, g *group, size int) {
	header := r.Byte()
	width, data := uint(header&^zigzagged), r.rest
	r.Take(groupBytes(size, width))
	if width > maxUnalignedWidth && width != 64 {
		r.Fail()
		return
	}
	if len(data) < max(16, int(width)+8) {
		var padded [groupRoom]byte
		copy(padded[:], data)
		data = padded[:]
	}
	mask := int64(1)<<width - 1
	if width <= maxNarrowWidth {
		w, word := width&31, binary.LittleEndian.Uint64(data)
		low, high := int64(word), int64(word>>(4*w)|binary.LittleEndian.Uint64(data[8:])<<(64-4*w))
		g[0], g[1], g[2], g[3] = low&mask, low>>w&mask, low>>(2*w)&mask, low>>w>>(2*w)&mask
		g[4], g[5], g[6], g[7] = high&mask, high>>w&mask, high>>(2*w)&mask, high>>w>>(2*w)&mask
	} else {
		for i := range g {
			at := uint(i) * width
			g[i] = int64(binary.LittleEndian.Uint64(data[at/8:])>>(at%8)) & mask
		}
	}
	if header&zigzagged != 0 {
		for i, n := range g {
			g[i] = unzigzag(uint64(n))
		}
	}
}
