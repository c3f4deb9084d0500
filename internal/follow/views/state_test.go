package views

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"runtime"
	"strings"
	"testing"

	"github.com/klauspost/compress/s2"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/format/savedstate"
	"github.com/onset-metrics/onset/internal/format/savedstate/savedstatetest"
	"github.com/onset-metrics/onset/internal/model/metric"
)

const everyKind = `
v: {match: '{__name__=~"a|b|c|d|e"}', output: "v:*", keep: []}
w: {match: b, output: observed, gauges: histogram, max_scale: 0, temporality: delta}`

// holdEveryKind leaves each kind of merger with one interval written and one open.
func holdEveryKind(t testing.TB) *rig {
	r := newRig(t, everyKind)
	var seen []float64
	for _, at := range []int{10, 70} {
		seen = append(seen, 2)
		r.write(append(classicOf("c", "a", 1, at, []float64{2}, seen...), counter(`a`, 1, at, float64(at)), level(`b`, at, float64(at)),
			native(`d`, 1, at, exponentialOf(0, seen...)), native(`e`, 1, at, customOf([]float64{2}, seen...)))...)
	}
	r.runTo(75)
	return r
}

func readTestdata(t testing.TB, name string) []byte {
	data, err := os.ReadFile("testdata/" + name)
	must(t, err)
	return data
}

// The release wrote both files from the samples of holdEveryKind, with the second interval open.
// state-1-outbox also has the first, which was cut but not yet stored.
func TestTheStateOfFormat1IsReadDespitePowerCuts(t *testing.T) {
	for _, file := range []string{"state-1", "state-1-outbox"} {
		for cutAt := 75; cutAt <= 125; cutAt += 25 {
			r := newRig(t, everyKind)
			must(t, r.manager.follower.Save(r.manager.at, readTestdata(t, file)))
			r.crash(nil, 75)
			r.runTo(cutAt)
			r.crash(rand.New(rand.NewPCG(1, uint64(cutAt))), 0)
			r.runTo(170)
			expect := func(selector, first, second string) {
				t.Helper()
				if file == "state-1" {
					first = ""
				}
				r.expect(selector, strings.TrimSpace(first+" "+second))
			}
			expect(`v:a`, "0-60:10", "0-120:70")
			expect(`v:b`, "60:10", "120:70")
			expect(`v:c_bucket{le="2"}`, "0-60:1", "0-120:2")
			expect(`v:c_sum`, "0-60:2", "0-120:4")
			expect(`v:d`, "0-60:{count:1, sum:2, (1,2]:1}", "0-120:{count:2, sum:4, (1,2]:2}")
			expect(`v:e`, "0-60:{count:1, sum:2, [-Inf,2]:1}", "0-120:{count:2, sum:4, [-Inf,2]:2}")
			expect(`observed`, "0-60:{count:1, sum:10, (8,16]:1}", "60-120:{count:1, sum:70, (64,128]:1}")
			r.crash(nil, 0)
			_, saved := r.manager.follower.Saved()
			require.EqualValues(t, stateVersion, saved[0])
		}
	}
}

// The release wrote fields-1 from a state with a value in every field. fields-2 is the same in format 2.
func TestEveryFieldOfFormat1IsUpgraded(t *testing.T) {
	upgraded, err := upgradeState(readTestdata(t, "fields-1")[1:])
	must(t, err)
	require.Equal(t, readTestdata(t, "fields-2"), upgraded)
}

func TestEveryExportedFieldIsSaved(t *testing.T) {
	var filler savedstatetest.Filler
	for k := range quantileKind {
		var want, got state
		var g group
		filler.Fill(&want)
		filler.Fill(&g)
		g.Kind, g.Merger = k, newMerger(k)
		filler.Fill(g.Merger)
		want.Views[0].Groups = map[string]*group{groupKey(k, g.Labels): &g}
		want.Outbox[0].Metadata = &metric.Metadata{Family: "f", Type: "t", Unit: "u", Help: "h"} // A view sets no others.
		want.Outbox[0].Rows[0].Kind = metric.Cumulative | metric.Interval | metric.Part | metric.Follows | metric.Sum
		must(t, savedstate.Unmarshal(savedstate.Marshal(want.describe), got.describe))
		require.Equal(t, want, got)
	}
}

func TestStateThatCannotBeReadBeginsAnew(t *testing.T) {
	later := holdEveryKind(t).manager.state.encode()
	later[0]++
	for _, saved := range [][]byte{{1, 1, 2, 3}, {stateVersion, 1, 2, 3}, later} {
		r := newRig(t, everyKind)
		must(t, r.manager.follower.Save(r.manager.at, saved))
		r.crash(nil, 0)
		r.write(delta(`a`, 0, 10, 1))
		r.runTo(65)
		r.expect(`v:a`, "0-60:1")
	}
}

// The input is compressed here, or hardly any would get as far as the fields.
func FuzzDecodeState(f *testing.F) {
	f.Add(savedstate.Marshal(holdEveryKind(f).manager.state.describe))
	f.Add(readTestdata(f, "fields-2"))
	f.Fuzz(func(t *testing.T, fields []byte) {
		if s, err := decodeState(savedstate.AppendCompressed([]byte{stateVersion}, fields)); err == nil {
			_, err = decodeState(s.encode())
			must(t, err)
		}
	})
}

func FuzzUpgradeState(f *testing.F) {
	for _, file := range []string{"state-1-outbox", "fields-1"} {
		seed, err := io.ReadAll(s2.NewReader(bytes.NewReader(readTestdata(f, file)[1:])))
		must(f, err)
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, gob []byte) {
		saved := bytes.NewBuffer([]byte{1})
		w := s2.NewWriter(saved, s2.WriterConcurrency(1), s2.WriterBlockSize(64<<10))
		must(t, errors.Join(w.EncodeBuffer(gob), w.Close()))
		_, _ = decodeState(saved.Bytes())
	})
}

func TestABurstOfSeriesLeavesNoMemoryBehind(t *testing.T) {
	r := newRig(t, `
each: {match: in, output: each, lookback: 1m}
all:  {match: in, output: all, lookback: 1m, keep: []}`)
	burst := make([]sample, 20_000)
	for i := range burst {
		burst[i] = level(fmt.Sprintf(`in{pod="%d"}`, i), 10, 1)
	}
	r.writeAs(metric.RemoteWrite, burst...)
	for at := 20; at < 300; at += 30 {
		r.write(level(`in{pod="steady"}`, at, 1))
	}
	r.check(`all`, 1)

	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // the first only sets pools aside
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before := heap()
	for _, v := range r.manager.state.Views {
		for _, g := range v.Groups {
			*g = group{}
		}
		v.Groups, v.heard = nil, nil
	}
	if held := before - heap(); held > 200_000 {
		t.Errorf("the views held %d bytes for one live series", held)
	}
	runtime.KeepAlive(r)
}
