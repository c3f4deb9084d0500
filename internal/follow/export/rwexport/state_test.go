package rwexport

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// savedByTheRelease is its state after a delta of 2 in d from 5 to 10, and a stale marker in c at 20.
func savedByTheRelease(t testing.TB) []byte {
	data, err := os.ReadFile("testdata/state-1")
	require.NoError(t, err)
	return data
}

func TestTheStateOfFormat1GoesOn(t *testing.T) {
	const settings = "zero_injection: true"
	state, err := configure(t, nowhere, settings)[0].UpgradeState(savedByTheRelease(t))
	require.NoError(t, err)
	p := open(t, nowhere, settings)
	require.NoError(t, p.Restore(state))
	expect(t, p, inOrder(named("d"), metric.Sample{Start: 10, Time: 30, Value: 3, Flags: metric.Delta}), `{__name__="d"} 0..30 5`)
	// No zero goes before the stale marker that was sent.
	expect(t, p, inOrder(named("c"), metric.Sample{Start: 15, Time: 30, Value: 7}), `{__name__="c"} 0..30 7`)
}

// Each input is tried as a state of either format.
func FuzzRestore(f *testing.F) {
	current, err := upgradeState(savedByTheRelease(f))
	require.NoError(f, err)
	f.Add(savedByTheRelease(f))
	f.Add(current)
	f.Fuzz(func(t *testing.T, saved []byte) {
		upgraded, _ := upgradeState(saved)
		for _, state := range [][]byte{saved, upgraded} {
			if p := (&protocol{settings: &settings{}, zeros: zeros{maxAge: 1}}); p.Restore(state) == nil {
				require.NoError(t, p.Restore(p.State()))
			}
		}
	})
}
