package scrape

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestATurnEndsWithItsPageOrItsTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		one, began := make(turns, 1), time.Now()
		one.take()()
		endSlow := one.take()
		require.Zero(t, time.Since(began))
		end := one.take()
		require.Equal(t, turnLength, time.Since(began))
		endSlow()
		require.Len(t, one, 1, "a turn that has lapsed must not end another")
		end()
	})
}
