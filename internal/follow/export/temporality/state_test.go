package temporality

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"
)

// The release wrote fields-1 from a state with a value in every field. fields-2 is the same in format 2.
func TestEveryFieldOfFormat1IsUpgraded(t *testing.T) {
	old, err := os.ReadFile("testdata/fields-1")
	require.NoError(t, err)
	want, err := os.ReadFile("testdata/fields-2")
	require.NoError(t, err)
	upgraded, err := UpgradeState(old)
	require.NoError(t, err)
	require.Equal(t, want, upgraded)
}

func FuzzUpgradeState(f *testing.F) {
	old, err := os.ReadFile("testdata/fields-1")
	require.NoError(f, err)
	f.Add(old)
	f.Fuzz(func(_ *testing.T, old []byte) {
		upgraded, _ := UpgradeState(old)
		_ = new(ToCumulative).Restore(upgraded)
	})
}
