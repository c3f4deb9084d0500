package scrape

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestLoopsThatAreDueTogetherShareAnAlarm(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var a alarms
		due := time.Now().Add(time.Minute)
		first, later := a.at(due), a.at(due.Add(time.Second))
		require.Equal(t, first, a.at(due))
		<-first
		require.Zero(t, time.Since(due))
		<-a.at(due)
		<-later
		require.Equal(t, time.Second, time.Since(due))
		require.Empty(t, a.byTime)
	})
}
