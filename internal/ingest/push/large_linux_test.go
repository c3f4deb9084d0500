package push

import (
	"bytes"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestLargeBodiesLeaveNoGarbage(t *testing.T) {
	text, gate := bytes.Repeat([]byte("x"), 40<<20), NewGate(DefaultGateBytes, nil)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	first, second := admit(t, gate), admit(t, gate)
	body, err := first.ReadAll(bytes.NewReader(text))
	require.NoError(t, err)
	other, err := second.Buffer(len(text))
	require.NoError(t, err)
	other[0] = 'y'
	second.Release()
	runtime.ReadMemStats(&after)
	require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(16<<20))
	require.True(t, bytes.Equal(text, body))

	first.Release()
	require.Equal(t, len(body), bytes.Count(body, []byte{0}), "its pages are given back")
}
