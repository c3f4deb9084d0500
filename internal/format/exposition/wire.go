package exposition

import (
	"encoding/binary"
	"errors"
	"math"

	"google.golang.org/protobuf/encoding/protowire"
)

// A field's tag is its number<<3 | one of these.
const (
	varint    = 0
	fixed64   = 1
	delimited = 2

	// labelTag is that of a label in a metric of either protobuf format, and so in a key.
	labelTag = 1<<3 | delimited
)

var errBrokenMessage = errors.New("a message is malformed or cut short")

// fields walks a protobuf message without allocating.
type fields struct {
	rest []byte
	tag  uint64
	// number is the value of a varint or fixed64 field, and bytes that of a delimited one.
	number uint64
	bytes  []byte
	broken bool
}

func (f *fields) next() bool {
	b := f.rest
	if len(b) == 0 {
		return false
	}
	tag, n := uint64(b[0]), 1
	if tag >= 0x80 {
		if tag, n = protowire.ConsumeVarint(b); n < 0 {
			return f.fail()
		}
	}
	f.tag, b = tag, b[n:]
	if len(b) == 0 || tag>>3 == 0 {
		return f.fail()
	}
	switch tag & 7 {
	case fixed64:
		if n = 8; len(b) < n {
			return f.fail()
		}
		f.number = binary.LittleEndian.Uint64(b)
	case varint, delimited:
		if f.number, n = uint64(b[0]), 1; f.number >= 0x80 {
			if f.number, n = protowire.ConsumeVarint(b); n < 0 {
				return f.fail()
			}
		}
		if tag&7 == delimited {
			if f.number > uint64(len(b)-n) {
				return f.fail()
			}
			f.bytes = b[n : n+int(f.number)]
			n += int(f.number)
		}
	default:
		if n = protowire.ConsumeFieldValue(protowire.Number(tag>>3), protowire.Type(tag&7), b); n < 0 {
			return f.fail()
		}
	}
	f.rest = b[n:]
	return true
}

func (f *fields) fail() bool {
	f.rest, f.broken = nil, true
	return false
}

// shortField is the fast path for a delimited field with the given tag and under 128 bytes, at the
// head of a message. It returns the place after the field, or 0 if there is no such field.
func shortField(message []byte, tag uint64) int {
	if len(message) < 2 || uint64(message[0]) != tag || message[1] >= 0x80 || int(message[1])+2 > len(message) {
		return 0
	}
	return int(message[1]) + 2
}

// leadingVarint is the fast path for a number with the given tag at the head of a message.
// If there is none, it returns 0 and the whole message.
func leadingVarint(message []byte, tag byte) (number uint64, rest []byte) {
	if len(message) > 0 && message[0] == tag {
		for i := 1; i < min(len(message), binary.MaxVarintLen64); i++ {
			if number |= uint64(message[i]&0x7f) << (7 * (i - 1) & 63); message[i] < 0x80 {
				return number, message[i+1:]
			}
		}
	}
	return 0, message
}

// leadingFloat is leadingVarint for a double.
func leadingFloat(message []byte, tag byte) (value float64, rest []byte) {
	if len(message) < 9 || message[0] != tag {
		return 0, message
	}
	return math.Float64frombits(binary.LittleEndian.Uint64(message[1:])), message[9:]
}

// seek moves to the next field with the given tag.
func (f *fields) seek(tag uint64) bool {
	if end := shortField(f.rest, tag); end > 0 {
		f.tag, f.bytes, f.rest = tag, f.rest[2:end], f.rest[end:]
		return true
	}
	for f.next() {
		if f.tag == tag {
			return true
		}
	}
	return false
}

// adopt takes on the failure of a message within this one.
func (f *fields) adopt(inner *fields) {
	if inner.broken {
		f.fail()
	}
}

func (f *fields) err() error {
	if f.broken {
		return errBrokenMessage
	}
	return nil
}

func (f *fields) float() float64 { return math.Float64frombits(f.number) }

func (f *fields) sint32() int32 { return int32(protowire.DecodeZigZag(f.number & math.MaxUint32)) }

// timestamp reads the current field as a google.protobuf.Timestamp.
func (f *fields) timestamp() (milliseconds int64, nanosecondsOver int32) {
	number, rest := leadingVarint(f.bytes, 1<<3|varint)
	seconds := int64(number)
	number, rest = leadingVarint(rest, 2<<3|varint)
	nanoseconds := int32(number)
	if len(rest) > 0 {
		inner := fields{rest: rest}
		for inner.next() {
			switch inner.tag {
			case 1<<3 | varint:
				seconds = int64(inner.number)
			case 2<<3 | varint:
				nanoseconds = int32(inner.number)
			}
		}
		f.adopt(&inner)
	}
	return seconds*1000 + int64(nanoseconds/1e6), nanoseconds % 1e6
}

// start reads the current field as a start. Go's zero time, long before 1970, is none.
func (f *fields) start() int64 {
	milliseconds, _ := f.timestamp()
	return max(milliseconds, 0)
}

// appendLabel adds a label message to a key.
func appendLabel(key, label []byte) []byte {
	return protowire.AppendBytes(append(key, labelTag), label)
}
