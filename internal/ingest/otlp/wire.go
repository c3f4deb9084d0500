package otlp

import (
	"encoding/binary"
	"iter"
	"math"

	"google.golang.org/protobuf/encoding/protowire"
)

// fields steps through the fields of a protobuf message.
type fields struct {
	rest []byte

	// The current field. Its value is in bytes if it has a length, and otherwise in number.
	id     protowire.Number
	wire   protowire.Type
	number uint64
	bytes  []byte
}

// next moves to the next field. It is false at the end, and at a malformed field, which stays in rest.
func (f *fields) next() bool {
	b := f.rest
	// Fast path: most fields have a one-byte tag and a one-byte length.
	if len(b) >= 2 && b[0]&0x87 == byte(protowire.BytesType) && b[0] >= 8 && b[1] < 0x80 && int(b[1]) <= len(b)-2 {
		end := 2 + int(b[1])
		f.id, f.wire, f.bytes, f.rest = protowire.Number(b[0]>>3), protowire.BytesType, b[2:end], b[end:]
		return true
	}
	tag, n := binary.Uvarint(b)
	if n <= 0 || tag < 8 || tag > math.MaxUint32 {
		return false
	}
	b = b[n:]
	f.id, f.wire = protowire.DecodeTag(tag)
	f.number, f.bytes = 0, nil
	switch f.wire {
	case protowire.VarintType:
		f.number, n = protowire.ConsumeVarint(b)
	case protowire.Fixed64Type:
		f.number, n = protowire.ConsumeFixed64(b)
	case protowire.BytesType:
		f.bytes, n = protowire.ConsumeBytes(b)
	case protowire.Fixed32Type:
		_, n = protowire.ConsumeFixed32(b)
	default:
		return false
	}
	if n < 0 {
		return false
	}
	f.rest = b[n:]
	return true
}

// eachField yields the bytes of a message's fields that have a number.
func eachField(b []byte, id protowire.Number) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for f := (fields{rest: b}); f.next(); {
			if f.id == id && !yield(f.bytes) {
				return
			}
		}
	}
}

func (f *fields) sint32() int32 { return int32(protowire.DecodeZigZag(f.number & math.MaxUint32)) }

// appendNumbers appends the values of a repeated field, packed or not. It stops soon after limit.
func (f *fields) appendNumbers(dst []uint64, element protowire.Type, limit int) []uint64 {
	if f.wire != protowire.BytesType && len(dst) <= limit {
		return append(dst, f.number)
	}
	for b := f.bytes; len(b) > 0 && len(dst) <= limit; {
		value, n := consumeNumber(b, element)
		dst, b = append(dst, value), b[n:]
	}
	return dst
}

func consumeNumber(b []byte, element protowire.Type) (value uint64, n int) {
	if element == protowire.VarintType {
		return protowire.ConsumeVarint(b)
	}
	return protowire.ConsumeFixed64(b)
}

// appendField appends a field that has a length.
func appendField(dst []byte, id protowire.Number, value []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(dst, id, protowire.BytesType), value)
}
