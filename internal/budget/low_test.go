package budget

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestARiseCountsOnlyOnceItHasLasted(t *testing.T) {
	var low recentLow
	for _, step := range []struct{ second, value, want int64 }{
		{0, 10, 10}, {100, 90, 10}, {110, 20, 10}, {120, 80, 10}, {135, 85, 20}, {160, 85, 80}, {161, 5, 5},
	} {
		require.Equal(t, step.want, low.add(step.value, time.Unix(step.second, 0)), "at %d s", step.second)
	}
}
