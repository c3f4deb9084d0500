package rwexport

import (
	"encoding/binary"
	"math"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
)

// tag is for fields up to 15.
func tag(field byte, kind protowire.Type) byte { return field<<3 | byte(kind) }

func appendText(dst []byte, field byte, text string) []byte {
	return append(binary.AppendUvarint(append(dst, tag(field, protowire.BytesType)), uint64(len(text))), text...)
}

func (e *encoder) varint(field byte, v uint64) {
	if v != 0 {
		e.out = binary.AppendUvarint(append(e.out, tag(field, protowire.VarintType)), v)
	}
}

func (e *encoder) double(field byte, v float64) {
	e.out = binary.LittleEndian.AppendUint64(append(e.out, tag(field, protowire.Fixed64Type)), math.Float64bits(v))
}

// begin opens a field of a length that is not yet known, with one byte kept for it.
func (e *encoder) begin(field byte) (from int) {
	e.out = append(e.out, tag(field, protowire.BytesType), 0)
	return len(e.out)
}

func (e *encoder) end(from int) {
	length := len(e.out) - from
	if length < 0x80 {
		e.out[from-1] = byte(length)
		return
	}
	var buffer [binary.MaxVarintLen64]byte
	e.out = slices.Replace(e.out, from-1, from, binary.AppendUvarint(buffer[:0], uint64(length))...)
}

type libraryMessage interface {
	Size() int
	MarshalToSizedBuffer([]byte) (int, error)
}

func (e *encoder) message(field byte, m libraryMessage) {
	size := m.Size()
	e.out = binary.AppendUvarint(append(e.out, tag(field, protowire.BytesType)), uint64(size))
	from := len(e.out)
	e.out = slices.Grow(e.out, size)[:from+size]
	_, _ = m.MarshalToSizedBuffer(e.out[from:]) // it cannot fail with room for its Size
}
