package block

import (
	"encoding/binary"
	"slices"

	"github.com/onset-metrics/onset/internal/store/codec"
)

// Lineage is where a block came from. It lets a lost manifest be rebuilt from the blocks alone.
// Blocks of format 1 have none, which reads as the zero value.
type Lineage struct {
	// Rank orders the layers: where two blocks hold the same sample, the higher rank wins.
	Rank uint64
	// NextSegment is the first segment of the log that had not been flushed when the block's newest data was.
	NextSegment uint32
	// Incomplete is set if damage kept some samples of its ancestors out of the block.
	Incomplete bool
	// Ancestors is the numbers of all blocks that were merged into it, directly or not, in rising order.
	Ancestors []uint64
}

// Descends reports whether the block with a number was merged into this one.
func (l *Lineage) Descends(number uint64) bool {
	_, found := slices.BinarySearch(l.Ancestors, number)
	return found
}

func (l *Lineage) append(dst []byte) []byte {
	var incomplete byte
	if l.Incomplete {
		incomplete = 1
	}
	dst = binary.AppendUvarint(dst, l.Rank)
	dst = binary.AppendUvarint(dst, uint64(l.NextSegment))
	dst = binary.AppendUvarint(append(dst, incomplete), uint64(len(l.Ancestors)))
	var previous uint64
	for _, number := range l.Ancestors {
		dst, previous = binary.AppendUvarint(dst, number-previous), number
	}
	return dst
}

// Lineage returns the block's lineage, or the zero value if it has none that can be read.
func (b *Block) Lineage() Lineage {
	defer b.catchFault(panicOnFault())
	head := b.bytes(span{size: uint64(len(magic)) + 4})
	if head == nil || string(head[:len(magic)]) != magic {
		return Lineage{}
	}
	r := codec.NewReader(b.bytes(span{offset: uint64(len(head)), size: uint64(binary.LittleEndian.Uint32(head[len(magic):]))}))
	l := Lineage{Rank: r.Uvarint(), NextSegment: uint32(r.Uvarint()), Incomplete: r.Byte() != 0}
	var number uint64
	for range r.Count() {
		number += r.Uvarint()
		l.Ancestors = append(l.Ancestors, number)
	}
	if r.Err() != nil {
		b.failIf(r.Err(), "the lineage")
		return Lineage{}
	}
	return l
}
