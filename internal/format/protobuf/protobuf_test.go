package protobuf

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/protowire"
)

func TestAFieldOfUnknownLengthIsWrittenAsByTheLibrary(t *testing.T) {
	for _, id := range []protowire.Number{1, 16} {
		for _, length := range []int{0, 127, 128, 20_000} {
			text := strings.Repeat("x", length)
			want := protowire.AppendString(protowire.AppendTag([]byte{7}, id, protowire.BytesType), text)
			opened, content := BeginField([]byte{7}, id)
			require.Equal(t, want, EndField(append(opened, text...), content))
			require.Equal(t, want, AppendString([]byte{7}, id, text))
		}
	}
}

func FuzzFields(f *testing.F) {
	f.Add(AppendString(AppendDouble(AppendVarint(nil, 1, 300), 2, 0.5), 20, "text"))
	f.Add([]byte{0x0a, 0x05, 'c', 'u', 't'})
	f.Fuzz(func(t *testing.T, message []byte) {
		for fields := (Fields{Rest: message}); fields.Next(); message = fields.Rest {
			id, wire, size := protowire.ConsumeField(message)
			require.Equal(t, []any{id, wire, size}, []any{fields.ID, fields.Wire, len(message) - len(fields.Rest)})
		}
	})
}

func TestAFaultNamesItsField(t *testing.T) {
	whole := func(*Fields) {}
	for _, c := range []struct {
		message string
		read    func(*Fields)
		want    string
	}{
		{"\x00\x01", whole, "a field has no valid tag"},
		{"\x12\x05ab", whole, "field 2 is cut short"},
		{"\x1f\x01", whole, "field 3 cannot have wire type 7"},
		{"\x08\x01", func(f *Fields) { f.SkipUnknown(1 << 1) }, "field 1 cannot have wire type 0"},
		{"\x0a\x02\x01\x80", func(f *Fields) { f.AppendSint64s(nil) }, "field 1 is cut short"},
		{"\x0a\x02\x01\x80", func(f *Fields) { f.AppendNumbers(nil, Varint, 10) }, "field 1 is cut short"},
		{"\x0a\x02\x01\x80", func(f *Fields) { f.AppendFloats(nil) }, "field 1 is cut short"},
		{"\x0a\x02\x12\x00", func(f *Fields) { f.Span() }, "field 2 cannot have wire type 2"},
	} {
		f := Fields{Rest: []byte(c.message)}
		for f.Next() {
			c.read(&f)
		}
		require.ErrorIs(t, f.Err, ErrMalformed)
		require.ErrorContains(t, f.Err, c.want)
	}
}

func TestUnknownFieldsOfEveryTypeArePassedOver(t *testing.T) {
	const group, fixed32, highNumber, wanted = "\x13\x08\x01\x14", "\x1d1234", "\x88\x02\x01", "\x08\x07"
	f := Fields{Rest: []byte(group + fixed32 + highNumber + wanted)}
	for range 3 {
		require.True(t, f.Next())
		f.SkipUnknown(1 << 1)
	}
	require.True(t, f.Seek(1<<3|Varint))
	require.EqualValues(t, 7, f.Number)
}
