package remotewrite

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"unsafe"
)

// Protobuf's wire types. A tag is a field number shifted left by 3, plus one of these.
const (
	varint  = 0
	fixed64 = 1
	sized   = 2
	fixed32 = 5
)

var errMalformed = errors.New("the request is not a valid protobuf message")

// reader steps through the fields of a protobuf message without copying.
type reader struct {
	data []byte
	// at is the offset after the current field.
	at  int
	tag uint64
	// value is the field's number, or the length of its bytes.
	value uint64
	err   error
}

// next moves to the next field. It returns false at the end and after a fault, which sets err.
func (r *reader) next() bool {
	// Fast path: a tag and a length or number of one byte each.
	if rest := r.data[r.at:]; len(rest) >= 2 && rest[0]|rest[1] < 0x80 && rest[0] >= 1<<3 {
		r.tag, r.value = uint64(rest[0]), uint64(rest[1])
		if rest[0]&7 == sized && int(rest[1]) <= len(rest)-2 {
			r.at += 2 + int(rest[1])
			return true
		}
		if rest[0]&7 == varint {
			r.at += 2
			return true
		}
	}
	return r.at < len(r.data) && r.nextOfAnyType()
}

func (r *reader) nextOfAnyType() bool {
	tag, n := binary.Uvarint(r.data[r.at:])
	if n <= 0 || tag>>3 == 0 || tag > math.MaxUint32 {
		return r.fail("a field has no valid tag")
	}
	r.tag = tag
	r.at += n
	rest := r.data[r.at:]
	n = 0
	switch tag & 7 {
	case varint:
		r.value, n = binary.Uvarint(rest)
	case sized:
		if r.value, n = binary.Uvarint(rest); n <= 0 || r.value > uint64(len(rest)-n) {
			n = 0
		} else {
			n += int(r.value)
		}
	case fixed64:
		if len(rest) >= 8 {
			r.value, n = binary.LittleEndian.Uint64(rest), 8
		}
	case fixed32:
		if len(rest) >= 4 {
			r.value, n = uint64(binary.LittleEndian.Uint32(rest)), 4
		}
	default:
		return r.wrongType()
	}
	if n <= 0 {
		return r.fail(fmt.Sprintf("field %d is cut short", tag>>3))
	}
	r.at += n
	return true
}

// skip passes over a field that the caller has no case for. If its number is one of known, a set
// of bits, it has the wrong wire type.
func (r *reader) skip(known uint32) {
	if number := r.tag >> 3; number < 32 && known&(1<<number) != 0 {
		r.wrongType()
	}
}

func (r *reader) wrongType() bool {
	return r.fail(fmt.Sprintf("field %d cannot have wire type %d", r.tag>>3, r.tag&7))
}

func (r *reader) fail(cause string) bool {
	r.at, r.err = len(r.data), fmt.Errorf("%w: %s", errMalformed, cause)
	return false
}

func (r *reader) bytes() []byte { return r.data[r.at-int(r.value) : r.at] }

func (r *reader) float() float64 { return math.Float64frombits(r.value) }

// varints appends the field's one number, or all of them if it is packed, up to limit in all.
func (r *reader) varints(dst []uint64, limit int) []uint64 {
	if r.tag&7 == varint {
		if len(dst) < limit {
			dst = append(dst, r.value)
		}
		return dst
	}
	for packed := r.bytes(); len(packed) > 0 && len(dst) < limit; {
		value, n := binary.Uvarint(packed)
		if n <= 0 {
			r.fail(fmt.Sprintf("a number in field %d is cut short", r.tag>>3))
			break
		}
		dst, packed = append(dst, value), packed[n:]
	}
	return dst
}

// floats appends the field's one double, or all of them if it is packed.
func (r *reader) floats(dst []float64) []float64 {
	if r.tag&7 == fixed64 {
		return append(dst, r.float())
	}
	if r.value%8 != 0 {
		r.fail(fmt.Sprintf("a number in field %d is cut short", r.tag>>3))
		return dst
	}
	for packed := r.bytes(); len(packed) > 0; packed = packed[8:] {
		dst = append(dst, math.Float64frombits(binary.LittleEndian.Uint64(packed)))
	}
	return dst
}

func unzigzag(v uint64) int64 { return int64(v>>1) ^ -int64(v&1) }

// borrow views bytes of the request as a string, which must be cloned to outlive the request.
func borrow(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }
