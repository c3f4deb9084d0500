package protobuf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"math"

	"google.golang.org/protobuf/encoding/protowire"
)

// The wire types. A field's tag is its number<<3 | one of these.
const (
	Varint    = 0
	Fixed64   = 1
	Delimited = 2
)

// ErrMalformed is wrapped by every error of this package.
var ErrMalformed = errors.New("not a valid protobuf message")

// Fields steps through the fields of a protobuf message without allocating.
type Fields struct {
	Rest []byte

	// The current field. Its value is in Bytes if it is delimited, and otherwise in Number.
	ID     protowire.Number
	Wire   protowire.Type
	Number uint64
	Bytes  []byte

	// Err is why Next stopped before the end of the message.
	Err error
}

// Next moves to the next field. It is false at the end, and at a malformed field, which stays in Rest.
func (f *Fields) Next() bool {
	b := f.Rest
	// Fast path: the tag takes one byte, and so does the length or the number.
	if len(b) >= 2 && b[0]|b[1] < 0x80 && b[0] >= 1<<3 {
		f.ID, f.Wire = protowire.Number(b[0]>>3), protowire.Type(b[0]&7)
		if end := 2 + int(b[1]); f.Wire == Delimited && end <= len(b) {
			f.Bytes, f.Rest = b[2:end], b[end:]
			return true
		}
		if f.Wire == Varint {
			f.Number, f.Bytes, f.Rest = uint64(b[1]), nil, b[2:]
			return true
		}
	}
	return len(b) > 0 && f.nextOfAnySize()
}

func (f *Fields) nextOfAnySize() bool {
	tag, n := binary.Uvarint(f.Rest)
	if n <= 0 || tag < 1<<3 || tag > math.MaxUint32 {
		f.Err = fmt.Errorf("%w: a field has no valid tag", ErrMalformed)
		return false
	}
	b := f.Rest[n:]
	f.ID, f.Wire = protowire.DecodeTag(tag)
	f.Number, f.Bytes = 0, nil
	switch f.Wire {
	case Varint:
		f.Number, n = protowire.ConsumeVarint(b)
	case Fixed64:
		f.Number, n = protowire.ConsumeFixed64(b)
	case Delimited:
		f.Bytes, n = protowire.ConsumeBytes(b)
	case protowire.Fixed32Type, protowire.StartGroupType:
		n = protowire.ConsumeFieldValue(f.ID, f.Wire, b)
	default:
		f.Err = f.wrongType()
		return false
	}
	if n < 0 {
		f.Err = f.cutShort()
		return false
	}
	f.Rest = b[n:]
	return true
}

// Tag is that of the current field.
func (f *Fields) Tag() uint64 { return uint64(f.ID)<<3 | uint64(f.Wire) }

// Seek moves to the next field with the given tag, and reports whether there is one.
func (f *Fields) Seek(tag uint64) bool {
	for f.Next() {
		if f.Tag() == tag {
			return true
		}
	}
	return false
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

// StopOn ends the message with err, unless that is nil. It passes on the fault of an inner message.
func (f *Fields) StopOn(err error) {
	if err != nil {
		f.Rest, f.Err = nil, err
	}
}

// SkipUnknown is for a field whose tag the caller has no case for. known has a bit for each field
// number that the caller does read. Such a field has the wrong wire type, and ends the message.
func (f *Fields) SkipUnknown(known uint32) {
	if known>>f.ID&1 != 0 {
		f.StopOn(f.wrongType())
	}
}

func (f *Fields) wrongType() error {
	return fmt.Errorf("%w: field %d cannot have wire type %d", ErrMalformed, f.ID, f.Wire)
}

func (f *Fields) cutShort() error { return fmt.Errorf("%w: field %d is cut short", ErrMalformed, f.ID) }
