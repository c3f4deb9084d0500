package views

import (
	"math"
	"slices"
	"testing"

	"github.com/prometheus/common/model"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

const summing = `v: {match: in, output: out, drop: [pod]}`

func TestInputsThatRestartAppearAndVanishMakeOneLife(t *testing.T) {
	r := newRig(t, summing)
	r.write(counter(`in{pod="a"}`, 1, 10, 5), delta(`in{pod="b"}`, 0, 10, 1))
	r.write(counter(`in{pod="a"}`, 1, 60, 7))
	r.write(counter(`in{pod="a"}`, 65, 70, 9), counter(`in{pod="c"}`, 62, 70, 10))
	r.write(level(`in{pod="a"}`, 130, metric.StaleMarker()), counter(`in{pod="c"}`, 62, 130, 11))
	r.runTo(185)
	r.expect(`out`, "0-60:8 0-120:27 0-180:28")
	r.expectNotes()
	want := metric.Metadata{Family: "out", Type: model.MetricTypeCounter, Unit: "things", Help: "Help."}
	if !slices.Contains(r.store.Metadata(), want) {
		t.Errorf("no %v among %v", want, r.store.Metadata())
	}
}

func TestDeltaOutputAndLatePoints(t *testing.T) {
	r := newRig(t, `v: {match: in, output: out, keep: [], temporality: delta}`)
	r.write(delta(`in{pod="a"}`, 0, 10, 1), counter(`in{pod="b"}`, 1, 10, 10))
	r.write(counter(`in{pod="b"}`, 1, 50, 30))
	r.runTo(70)
	r.write(delta(`in{pod="a"}`, 10, 20, 2), counter(`in{pod="b"}`, 1, 30, 20))
	r.runTo(185)
	r.expect(`out`, "0-60:31 60-120:2 120-180:0")
	if status := r.manager.Status().Views[0]; status.SamplesIn != 5 || status.SamplesLate != 2 || status.SamplesOut != 3 || status.SeriesIn != 2 || status.SeriesOut != 1 {
		t.Errorf("status %+v", status)
	}
}

func TestKeepAndPrefix(t *testing.T) {
	r := newRig(t, `v: {match: '{__name__=~"a|b"}', output: "by_job:*", keep: [job]}`)
	r.write(delta(`a{job="x",pod="1"}`, 0, 10, 1), delta(`a{job="x",pod="2"}`, 0, 10, 2), delta(`a{job="y"}`, 0, 10, 4),
		delta(`b{job="x",__type__="counter"}`, 0, 10, 8), delta(`c{job="x"}`, 0, 10, 16))
	r.runTo(65)
	r.expect(`by_job:a{job="x",pod=""}`, "0-60:3")
	r.expect(`by_job:a{job="y"}`, "0-60:4")
	r.expect(`by_job:b{__type__=""}`, "0-60:8")
	r.check(`count({onset_view="v"})`, 3)
}

func TestAnOldCounterIsNoSpikeAndASlowReporterCounts(t *testing.T) {
	r := newRig(t, summing)
	r.write(counter(`in{pod="a"}`, -86400, 10, 1e6))
	for i := 1; i <= 3; i++ {
		r.write(counter(`in{pod="a"}`, -86400, 10+900*i, 1e6+float64(i)))
	}
	r.runTo(2800)
	r.check(`increase(out[1h])`, 3)
	r.check(`resets(out[30m])`, 0)
	r.expectNotes("unplaceable")

	r.write(counter(`in{pod="a"}`, -86400, 20_000, 2e6))
	r.runTo(20_100)
	r.check(`increase(out[1d])`, 3)
}

func TestAWithdrawalIsCarried(t *testing.T) {
	for temporality, want := range map[string]string{
		"cumulative": "0-60:100 0-120:100 0-180:100 0-240:110",
		"delta":      "0-60:100 60-120:0 120-180:0 180-240:10",
	} {
		r := newRig(t, `v: {match: in, output: out, drop: [pod], temporality: `+temporality+`}`)
		r.store.SetStartRules(storetest.ForAll(metric.Trust))
		r.write(counter(`in`, -30, 50, 100))
		r.runTo(70)
		// A newer life turns out to have been there before, so the sample above was a second writer's.
		r.write(counter(`in`, 20, 30, 1))
		r.write(counter(`in`, 20, 130, 50))
		r.write(counter(`in`, 20, 190, 110))
		r.runTo(245)
		r.expect(`out`, want)
		r.check(`increase(in[10m])`, 110)
	}
}

func TestAnOutputEndsLeavesMemoryAndReturnsAsANewLife(t *testing.T) {
	r := newRig(t, `v: {match: in, output: out, lookback: 2m}`)
	r.write(delta(`in`, 0, 10, 5))
	r.runTo(600)
	if v := r.manager.state.Views[0]; len(v.Groups)+len(v.heard) > 0 {
		t.Errorf("%d groups and %d inputs are still held", len(v.Groups), len(v.heard))
	}
	r.write(delta(`in`, 600, 610, 7))
	r.runTo(665)
	r.expect(`out`, "0-60:5 0-120:5 180:stale 600-660:7")
	r.check(`increase(out[1h])`, 12)
}

func TestNegativeAndInfiniteIncrements(t *testing.T) {
	r := newRig(t, `v: {match: '{__name__=~"count|queue"}', output: "v:*"}`)
	for i, amount := range []float64{5, -2, math.Inf(1)} {
		upDown := delta(`queue`, 60*i, 60*i+10, amount)
		upDown.typ = model.MetricTypeGauge
		r.write(delta(`count`, 60*i, 60*i+10, amount), upDown)
	}
	r.runTo(185)
	r.expect(`v:queue`, "60:5 120:3 180:3")
	r.check(`increase(v:count[10m])`, 3)
	r.expectNotes("not_finite")
}

func TestUntypedInputs(t *testing.T) {
	for setting, want := range map[string][2]string{
		"guess":   {"0-60:4", "60:3"},
		"counter": {"0-60:4", "0-60:4"},
		"gauge":   {"60:3", "60:3"},
	} {
		r := newRig(t, `v: {match: '{__name__=~"a.*"}', output: "v:*", untyped: `+setting+`}`)
		for i, value := range []float64{100, 101, 3} {
			r.writeAs(metric.RemoteWrite, untyped(`a_total`, 10+10*i, value), untyped(`a`, 10+10*i, value))
		}
		r.runTo(65)
		r.expect(`v:a_total`, want[0])
		r.expect(`v:a`, want[1])
	}
}

func TestATypeThatArrivesLaterReplacesTheGuess(t *testing.T) {
	r := newRig(t, summing)
	r.writeAs(metric.RemoteWrite, untyped(`in`, 10, 100))
	typed := counter(`in`, 0, 70, 103)
	typed.start = 0
	r.writeAs(metric.RemoteWrite, typed)
	r.runTo(485)
	r.expect(`out`, "60:100 60-120:3 60-180:3 60-240:3 60-300:3 60-360:3 420:stale")
	r.expectNotes("type_guessed", "types_differ")
}
