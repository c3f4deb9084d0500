package rwexport

import (
	"slices"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/onset-metrics/onset/internal/format/protobuf"
)

// varint leaves out a field that is 0, as protobuf does.
func (e *encoder) varint(field protowire.Number, v uint64) {
	if v != 0 {
		e.out = protobuf.AppendVarint(e.out, field, v)
	}
}

func (e *encoder) double(field protowire.Number, v float64) {
	e.out = protobuf.AppendDouble(e.out, field, v)
}

// begin opens a field whose length is not yet known, and returns what end needs to close it.
func (e *encoder) begin(field protowire.Number) (content int) {
	e.out, content = protobuf.BeginField(e.out, field)
	return content
}

func (e *encoder) end(content int) { e.out = protobuf.EndField(e.out, content) }

type libraryMessage interface {
	Size() int
	MarshalToSizedBuffer([]byte) (int, error)
}

func (e *encoder) message(field protowire.Number, m libraryMessage) {
	size := m.Size()
	e.out = protobuf.AppendLength(e.out, field, size)
	from := len(e.out)
	e.out = slices.Grow(e.out, size)[:from+size]
	_, _ = m.MarshalToSizedBuffer(e.out[from:]) // it cannot fail with room for its Size
}
