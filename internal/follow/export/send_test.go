package export

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestRetryWait(t *testing.T) {
	waits := map[time.Duration]bool{}
	for range 20 {
		wait := retryWait(4*time.Second, time.Nanosecond)
		require.True(t, wait > 3*time.Second && wait <= 4*time.Second, wait)
		waits[wait] = true
	}
	require.Greater(t, len(waits), 1)
	require.Equal(t, time.Minute, retryWait(time.Second, time.Minute))
	require.Equal(t, longestRetryAfter, retryWait(time.Second, 24*time.Hour))
}
