package index

import (
	"strings"
	"testing"
	"unsafe"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/store/codec"
)

func TestTheBuilderWritesWhatTheLibraryDoes(t *testing.T) {
	require.Equal(t, unsafe.Sizeof(""), unsafe.Sizeof(labels.Labels{}))
	var b Builder
	require.Equal(t, labels.EmptyLabels(), b.Labels())
	sizes := []int{1, 127, 128, 254, 255, 256, 70_000}
	for _, nameSize := range sizes {
		for _, valueSize := range append(sizes, 0) {
			name, value := strings.Repeat("n", nameSize), strings.Repeat("v", valueSize)
			b.Reset()
			b.Add("a", "first")
			isShort := b.AddShort(codec.AppendText(codec.AppendText(nil, name), value))
			require.Equal(t, max(nameSize, valueSize) < 128, isShort)
			if !isShort {
				b.Add(name, value)
			}
			want := labels.FromStrings("a", "first", name, value)
			require.Equal(t, want, b.Labels())
			require.Equal(t, want, b.Borrow())
		}
	}
}

func FuzzAddShort(f *testing.F) {
	f.Add([]byte("\x01a\x02bc"))
	f.Add([]byte("\x01a\x03bc"))
	f.Add([]byte("\x05a"))
	f.Fuzz(func(t *testing.T, label []byte) {
		var b Builder
		if !b.AddShort(label) {
			require.True(t, b.Borrow().IsEmpty())
			return
		}
		r := codec.NewReader(label)
		require.Equal(t, labels.FromStrings(r.Text(), r.Text()), b.Labels())
		require.Zero(t, r.Len())
	})
}
