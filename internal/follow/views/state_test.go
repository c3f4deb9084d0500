package views

import (
	"fmt"
	"os"
	"runtime"
	"testing"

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

// The file is what holdEveryKind left in version 1. A gob is read by field names, so renaming one would
// otherwise lose its content at an upgrade without a word.
func TestTheStateOfVersionOneIsRead(t *testing.T) {
	saved, err := os.ReadFile("testdata/state-1")
	must(t, err)
	r := newRig(t, everyKind)
	must(t, r.manager.follower.Save(r.manager.at, saved))
	r.crash(nil, 75)
	r.runTo(125)
	r.expect(`v:a`, "0-120:70")
	r.expect(`v:b`, "120:70")
	r.expect(`v:c_bucket{le="2"}`, "0-120:2")
	r.expect(`v:c_sum`, "0-120:4")
	r.expect(`v:d`, "0-120:{count:2, sum:4, (1,2]:2}")
	r.expect(`v:e`, "0-120:{count:2, sum:4, [-Inf,2]:2}")
	r.expect(`observed`, "60-120:{count:1, sum:70, (64,128]:1}")
}

func TestStateThatCannotBeReadBeginsAnew(t *testing.T) {
	later, err := holdEveryKind(t).manager.state.encode()
	must(t, err)
	later[0]++
	for _, saved := range [][]byte{{stateVersion, 1, 2, 3}, later} {
		r := newRig(t, everyKind)
		must(t, r.manager.follower.Save(r.manager.at, saved))
		r.crash(nil, 0)
		r.write(delta(`a`, 0, 10, 1))
		r.runTo(65)
		r.expect(`v:a`, "0-60:1")
	}
}

func FuzzDecodeState(f *testing.F) {
	data, err := holdEveryKind(f).manager.state.encode()
	must(f, err)
	f.Add(data)
	f.Fuzz(func(_ *testing.T, data []byte) { _, _ = decodeState(data) })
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
