package protobuf

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
	"google.golang.org/protobuf/encoding/protowire"
)

// Float reads the current field as a double.
func (f *Fields) Float() float64 { return math.Float64frombits(f.Number) }

// Sint32 reads the current field as a zigzagged number.
func (f *Fields) Sint32() int32 { return int32(protowire.DecodeZigZag(f.Number & math.MaxUint32)) }

// Span reads the current field as a BucketSpan, which scraped pages and remote write have in common.
func (f *Fields) Span() (span histogram.Span) {
	inner := Fields{Rest: f.Bytes}
	for inner.Next() {
		switch inner.Tag() {
		case 1<<3 | Varint:
			span.Offset = inner.Sint32()
		case 2<<3 | Varint:
			span.Length = uint32(inner.Number)
		default:
			inner.SkipUnknown(1<<1 | 1<<2)
		}
	}
	f.StopOn(inner.Err)
	return span
}

// AppendNumbers appends the values of a repeated field, packed or not. It stops at one more than limit.
func (f *Fields) AppendNumbers(dst []uint64, element protowire.Type, limit int) []uint64 {
	if f.Wire != Delimited && len(dst) <= limit {
		return append(dst, f.Number)
	}
	for b := f.Bytes; len(b) > 0 && len(dst) <= limit; {
		value, n := ConsumeNumber(b, element)
		if n < 0 {
			f.StopOn(f.cutShort())
			break
		}
		dst, b = append(dst, value), b[n:]
	}
	return dst
}

// AppendSint64s appends the values of a repeated field of zigzagged numbers, packed or not.
func (f *Fields) AppendSint64s(dst []int64) []int64 {
	if f.Wire != Delimited {
		return append(dst, protowire.DecodeZigZag(f.Number))
	}
	b := f.Bytes
	if len(b) > cap(dst)-len(dst) {
		count := 0
		for _, c := range b {
			count += int(^c >> 7) // Only the last byte of a number has its high bit clear.
		}
		dst = slices.Grow(dst, count)
	}
	for len(b) > 0 {
		if len(b) >= 2 && b[0]&b[1] < 0x80 {
			// Fast path for one or two bytes. It does not branch on which, as that is hard to predict.
			more := uint64(b[0] >> 7)
			value := uint64(b[0]&0x7f) | uint64(b[1])<<7&-more
			dst, b = append(dst, protowire.DecodeZigZag(value)), b[1+more:]
			continue
		}
		value, n := binary.Uvarint(b)
		if n <= 0 {
			f.StopOn(f.cutShort())
			break
		}
		dst, b = append(dst, protowire.DecodeZigZag(value)), b[n:]
	}
	return dst
}

// AppendFloats appends the values of a repeated field of doubles, packed or not.
func (f *Fields) AppendFloats(dst []float64) []float64 {
	if f.Wire != Delimited {
		return append(dst, f.Float())
	}
	if len(f.Bytes)%8 != 0 {
		f.StopOn(f.cutShort())
	}
	for b := f.Bytes; len(b) >= 8; b = b[8:] {
		dst = append(dst, math.Float64frombits(binary.LittleEndian.Uint64(b)))
	}
	return dst
}

// ConsumeNumber reads one element of a packed field. Its size is negative if it is malformed.
func ConsumeNumber(b []byte, element protowire.Type) (value uint64, n int) {
	if element == Varint {
		return protowire.ConsumeVarint(b)
	}
	return protowire.ConsumeFixed64(b)
}
