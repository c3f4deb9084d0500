package budget

import (
	"runtime"
	"runtime/debug"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestLevelsFollowWhatIsCharged(t *testing.T) {
	b := New(1000)
	for _, step := range []struct {
		bytes int64
		want  Level
	}{{499, Relaxed}, {1, High}, {120, Tight}, {99, Tight}, {1, Full}} {
		b.Charge(step.bytes)
		require.Equal(t, step.want, b.Level())
	}
	require.Zero(t, b.Room())
	require.Equal(t, Relaxed, (*Budget)(nil).Level())
}

func TestACollectionReplacesChargesByTheRealHeap(t *testing.T) {
	const size = 64 << 20
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(10 * size))
	w := newWatcher()
	w.budget.Collect()
	empty := w.budget.Used()
	require.EqualValues(t, 10*size, w.budget.Limit())

	kept := make([]byte, size)
	w.budget.Charge(8 * size)
	w.budget.Collect()
	require.InDelta(t, empty+size, w.budget.Used(), size/4)
	runtime.KeepAlive(kept)
	w.budget.Collect()
	require.InDelta(t, empty, w.budget.Used(), size/4)
}
