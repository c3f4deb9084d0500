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
