package protobuf

import (
	"encoding/binary"
	"math"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
)

func appendTag(dst []byte, id protowire.Number, wire protowire.Type) []byte {
	return binary.AppendUvarint(dst, protowire.EncodeTag(id, wire))
}

// AppendVarint appends a field that holds a number of variable width.
func AppendVarint(dst []byte, id protowire.Number, value uint64) []byte {
	return binary.AppendUvarint(appendTag(dst, id, protowire.VarintType), value)
}

// AppendFixed64 appends a field that holds a number of eight bytes.
func AppendFixed64(dst []byte, id protowire.Number, value uint64) []byte {
	return binary.LittleEndian.AppendUint64(appendTag(dst, id, protowire.Fixed64Type), value)
}

// AppendDouble appends a field that holds a float.
func AppendDouble(dst []byte, id protowire.Number, value float64) []byte {
	return AppendFixed64(dst, id, math.Float64bits(value))
}

// AppendLength appends the tag and length of a field. The caller must append that many bytes.
func AppendLength(dst []byte, id protowire.Number, length int) []byte {
	return binary.AppendUvarint(appendTag(dst, id, protowire.BytesType), uint64(length))
}

// AppendField appends a field that holds bytes, a string or a message.
func AppendField(dst []byte, id protowire.Number, value []byte) []byte {
	return append(AppendLength(dst, id, len(value)), value...)
}

// AppendString is AppendField for a string.
func AppendString(dst []byte, id protowire.Number, value string) []byte {
	return append(AppendLength(dst, id, len(value)), value...)
}

// BeginField opens a field whose length is not yet known, and returns where its content begins.
func BeginField(dst []byte, id protowire.Number) (_ []byte, content int) {
	dst = AppendLength(dst, id, 0)
	return dst, len(dst)
}

// EndField gives the field that BeginField opened the length of all that was appended since.
func EndField(dst []byte, content int) []byte {
	length := len(dst) - content
	if length < 0x80 {
		dst[content-1] = byte(length)
		return dst
	}
	var buffer [binary.MaxVarintLen64]byte
	return slices.Replace(dst, content-1, content, binary.AppendUvarint(buffer[:0], uint64(length))...)
}
