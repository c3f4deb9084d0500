package otlpexport

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/format/savedstate"
	"github.com/onset-metrics/onset/internal/format/savedstate/savedstatetest"
	"github.com/onset-metrics/onset/internal/model/metric"
)

func readTestdata(t testing.TB, name string) []byte {
	data, err := os.ReadFile("testdata/" + name)
	require.NoError(t, err)
	return data
}

// upgrade replaces the state with the one that the release saved after the same writes.
func (b *bridge) upgrade(file string) {
	b.export()
	state, err := Destinations(b.config, "test")[0].UpgradeState(readTestdata(b.t, file))
	require.NoError(b.t, err)
	require.NoError(b.t, b.steady.Restore(state))
	require.NoError(b.t, b.restarted.Restore(state))
}

func TestSumsAndHeldPointsOfFormat1GoOn(t *testing.T) {
	b := newBridge(t, "unknown_start: subtract")
	b.scrape(10, orders(640, 9))
	b.push(report(delta, 0, 10, 1, 5))
	b.write(metric.RemoteWrite, waitMetadata, waitRows(2, 1)...)
	b.write(metric.RemoteWrite, waitMetadata, waitRows(3, 2)[:2]...)
	b.upgrade("state-1-cumulative")

	b.scrape(20, orders(645, 10))
	b.expect("cumulative counter orders_total[kind:book] 10..20 5", "cumulative counter orders_total[kind:lamp] 10..20 1")
	b.write(metric.RemoteWrite, waitMetadata, waitRows(3, 2)[2:]...)
	b.expect(waitPoint("cumulative", 1, 3, 2))
	b.push(report(delta, 10, 20, 2, 9))
	b.expect("cumulative counter a.sum[http.status:200] 0..20 3",
		"cumulative histogram an.explicit 0..20 count=3 [100] [3 0] sum=23 min=5 max=9",
		"cumulative exponential an.exponential 0..20 count=3 scale=0 zero=0@0 +[3]@0 -[]@0 sum=23 min=5 max=9")
}

// The release wrote fields-1 from a state with a value in every field. fields-2 is the same in format 2.
func TestEveryFieldOfFormat1IsUpgraded(t *testing.T) {
	upgraded, err := upgradeState(readTestdata(t, "fields-1"))
	require.NoError(t, err)
	require.Equal(t, readTestdata(t, "fields-2"), upgraded)
}

func TestEveryExportedFieldIsSaved(t *testing.T) {
	var filler savedstatetest.Filler
	var want, got savedState
	filler.Fill(&want)
	filler.Fill(&want.state)
	held := want.Held[0]
	filler.Fill(&held.dataPoint)
	held.stream = stream{resource: headerOf([]byte("r")), scope: headerOf([]byte("s")), metric: headerOf([]byte("m")), attributes: headerOf([]byte("a")), id: 1}
	held.until, held.Parts[0].base = 2, &part{Value: 3}
	require.NoError(t, savedstate.Unmarshal(savedstate.Marshal(want.describe), got.describe))
	require.Equal(t, want, got)
}

// Each input is tried as a state of either format.
func FuzzRestore(f *testing.F) {
	for _, file := range []string{"state-1-cumulative", "fields-1", "fields-2"} {
		f.Add(readTestdata(f, file))
	}
	f.Fuzz(func(t *testing.T, saved []byte) {
		upgraded, _ := upgradeState(saved)
		for _, state := range [][]byte{saved, upgraded} {
			if m := new(mapper); m.Restore(state) == nil {
				require.NoError(t, m.Restore(m.State()))
			}
		}
	})
}
