package main

import (
	"iter"

	"google.golang.org/protobuf/encoding/protowire"
)

// message is protobuf that is written field by field.
type message []byte

func (m message) bytes(field protowire.Number, content []byte) message {
	return protowire.AppendBytes(protowire.AppendTag(m, field, protowire.BytesType), content)
}

func (m message) text(field protowire.Number, text string) message {
	return protowire.AppendString(protowire.AppendTag(m, field, protowire.BytesType), text)
}

func (m message) varint(field protowire.Number, n uint64) message {
	return protowire.AppendVarint(protowire.AppendTag(m, field, protowire.VarintType), n)
}

func (m message) fixed(field protowire.Number, n uint64) message {
	return protowire.AppendFixed64(protowire.AppendTag(m, field, protowire.Fixed64Type), n)
}

// pairs adds a field for each name and value.
func (m message) pairs(field protowire.Number, labels []string) message {
	var room [128]byte
	for i := 0; i < len(labels); i += 2 {
		m = m.bytes(field, message(room[:0]).text(1, labels[i]).text(2, labels[i+1]))
	}
	return m
}

// each yields the content of the fields with a number, in a message that has only fields with a length.
func (m message) each(field protowire.Number) iter.Seq[message] {
	return func(yield func(message) bool) {
		for rest := m; len(rest) > 0; {
			number, _, tagSize := protowire.ConsumeTag(rest)
			if tagSize < 0 {
				return
			}
			content, size := protowire.ConsumeBytes(rest[tagSize:])
			if size < 0 || number == field && !yield(content) {
				return
			}
			rest = rest[tagSize+size:]
		}
	}
}
