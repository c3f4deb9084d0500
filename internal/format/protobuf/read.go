package protobuf

import (
	"encoding/binary"
	"iter"
	"math"

	"google.golang.org/protobuf/encoding/protowire"
)

// Fields steps through the fields of a protobuf message.
type Fields struct {
	Rest []byte

	// The current field. Its value is in Bytes if it has a length, and otherwise in Number.
	ID     protowire.Number
	Wire   protowire.Type
	Number uint64
	Bytes  []byte
}

// Next moves to the next field. It is false at the end, and at a malformed field, which stays in Rest.
func (f *Fields) Next() bool {
	b := f.Rest
	// Fast path: most fields have a one-byte tag and a one-byte length.
	if len(b) >= 2 && b[0]&0x87 == byte(protowire.BytesType) && b[0] >= 8 && b[1] < 0x80 && int(b[1]) <= len(b)-2 {
		end := 2 + int(b[1])
		f.ID, f.Wire, f.Bytes, f.Rest = protowire.Number(b[0]>>3), protowire.BytesType, b[2:end], b[end:]
		return true
	}
	tag, n := binary.Uvarint(b)
	if n <= 0 || tag < 8 || tag > math.MaxUint32 {
		return false
	}
	b = b[n:]
	f.ID, f.Wire = protowire.DecodeTag(tag)
	f.Number, f.Bytes = 0, nil
	switch f.Wire {
	case protowire.VarintType:
		f.Number, n = protowire.ConsumeVarint(b)
	case protowire.Fixed64Type:
		f.Number, n = protowire.ConsumeFixed64(b)
	case protowire.BytesType:
		f.Bytes, n = protowire.ConsumeBytes(b)
	case protowire.Fixed32Type:
		_, n = protowire.ConsumeFixed32(b)
	default:
		return false
	}
	if n < 0 {
		return false
	}
	f.Rest = b[n:]
	return true
}

// EachField yields the bytes of a message's fields that have a number.
func EachField(b []byte, id protowire.Number) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for f := (Fields{Rest: b}); f.Next(); {
			if f.ID == id && !yield(f.Bytes) {
				return
			}
		}
	}
}

// Sint32 reads the current field as a zigzagged number.
func (f *Fields) Sint32() int32 { return int32(protowire.DecodeZigZag(f.Number & math.MaxUint32)) }

// AppendNumbers appends the values of a repeated field, packed or not. It stops soon after limit.
func (f *Fields) AppendNumbers(dst []uint64, element protowire.Type, limit int) []uint64 {
	if f.Wire != protowire.BytesType && len(dst) <= limit {
		return append(dst, f.Number)
	}
	for b := f.Bytes; len(b) > 0 && len(dst) <= limit; {
		value, n := ConsumeNumber(b, element)
		dst, b = append(dst, value), b[n:]
	}
	return dst
}

// ConsumeNumber reads one element of a packed field. Its size is negative if it is malformed.
func ConsumeNumber(b []byte, element protowire.Type) (value uint64, n int) {
	if element == protowire.VarintType {
		return protowire.ConsumeVarint(b)
	}
	return protowire.ConsumeFixed64(b)
}
