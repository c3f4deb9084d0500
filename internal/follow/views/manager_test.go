package views

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/onset-metrics/onset/internal/model/metric"
)

func TestAnUnchangedViewCarriesOn(t *testing.T) {
	r := newRig(t, summing)
	r.write(delta(`in`, 0, 10, 1))
	r.reload(`v: {match: '{__name__ = "in"}', output: out, drop: [pod, pod], interval: 60s, delay: 1s, store_input: false}
w: {match: in, output: other}`)
	r.write(delta(`in`, 10, 20, 2))
	r.crash(nil, 0)
	r.runTo(65)
	r.expect(`out`, "0-60:3")
	r.expect(`other`, "10-60:2")
}

func TestAChangedViewWritesWhatItHoldsAndBeginsANewLife(t *testing.T) {
	const changed = `v: {match: in, output: out, interval: 30s}`
	for name, change := range map[string]func(*rig){
		"reload":  func(r *rig) { r.reload(changed) },
		"restart": func(r *rig) { r.config = changed; r.crash(nil, 0) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, summing)
			r.write(counter(`in`, 1, 10, 1))
			r.write(counter(`in`, 1, 70, 3))
			change(r)
			r.write(counter(`in`, 1, 80, 7))
			r.runTo(105)
			r.expect(`out`, "0-60:1 0-70:3 70.001:stale 70.002-90:4")
			r.check(`increase(out[10m])`, 7)
		})
	}
}

func TestTheLogIsLetGoWithTheLastView(t *testing.T) {
	r := newRig(t, summing)
	r.write(delta(`in`, 0, 10, 1))
	r.reload(``)
	r.expect(`out`, "0-10:1 10.001:stale")
	if left, _ := r.fs.List("/data/followers"); len(left) > 0 {
		t.Errorf("%v is left", left)
	}
	r.write(delta(`in`, 10, 20, 2))
	r.reload(summing)
	r.write(delta(`in`, 20, 30, 4))
	r.runTo(65)
	r.check(`increase(out[10m])`, 5)
}

func TestABacklogLandsWhereItBelongs(t *testing.T) {
	r := newRig(t, `v: {match: in, output: out, temporality: delta, keep: []}`)
	r.write(delta(`in{pod="a"}`, 0, 10, 1))
	r.crash(nil, 180)
	r.write(delta(`in{pod="b"}`, 190, 195, 8))
	r.runTo(215)
	r.write(delta(`in{pod="a"}`, 10, 70, 2), delta(`in{pod="a"}`, 70, 130, 4))
	r.runTo(245)
	r.expect(`out`, "0-60:1 60-120:2 120-180:4 180-240:8")
}

func TestALongOutageIsNotFilledIn(t *testing.T) {
	r := newRig(t, `v: {match: in, output: out, lookback: 2m}`)
	r.write(delta(`in`, 0, 10, 1))
	const year = 365 * 86400
	r.crash(nil, year)
	r.write(delta(`in`, year+10, year+20, 2))
	r.runTo(year + 65)
	r.expect(`out`, "0-60:1 0-120:1 180:stale 3.1536e+07-3.153606e+07:2")
}

// Each call that the delivery of an interval makes is in turn the last before the power fails.
func TestACrashAtEveryStepOfADelivery(t *testing.T) {
	for last, done := 0, false; !done; last++ {
		r := newRig(t, `v: {match: in, output: out, temporality: delta}`)
		r.write(delta(`in`, 0, 10, 1))
		calls := 0
		r.fs.Before = func(string, string) error {
			if calls++; calls > last {
				return errors.New("no power")
			}
			return nil
		}
		r.runTo(65)
		done = calls <= last
		r.crash(nil, 0)
		r.write(delta(`in`, 10, 20, 2))
		r.runTo(125)
		r.check(`increase(out[10m])`, 3)
		r.check(`count_over_time(out[10m])`, 2)
		r.expectNotes()
	}
}

func TestAFullDiskHoldsTheViewsUp(t *testing.T) {
	r := newRig(t, summing)
	r.write(delta(`in`, 0, 10, 1))
	r.fs.Before = func(string, string) error { return errors.New("no space") }
	r.runTo(130)
	if status := r.manager.Status(); !strings.Contains(status.Error, "no space") || status.Views[0].LagSeconds != 65 {
		t.Errorf("status %+v", status)
	}
	r.expect(`out`, "")
	r.fs.Before = nil
	r.runTo(140)
	r.write(delta(`in`, 10, 100, 2))
	r.runTo(170)
	r.expect(`out`, "0-60:1 0-120:3")
	if status := r.manager.Status(); status.Error != "" || status.Views[0].LagSeconds != 0 {
		t.Errorf("status %+v", status)
	}
}

func TestInputCanStayOutOfTheBlocks(t *testing.T) {
	r := newRig(t, `v: {match: in, output: out, store_input: false}`)
	r.write(counter(`in`, 1, 10, 5), counter(`other`, 1, 10, 1))
	must(t, r.store.Flush())
	r.crash(nil, 0)
	r.write(counter(`in`, 1, 20, 7))
	r.runTo(65)
	must(t, r.store.Flush())
	r.expect(`in`, "")
	r.expect(`other`, "1-10:1")
	r.expect(`out`, "0-60:7")
}

func TestAViewCanReadAnother(t *testing.T) {
	r := newRig(t, `
a: {match: in, output: minutely, temporality: delta, store_input: false}
b: {match: minutely, output: out, interval: 2m, delay: 15s, store_input: false}`)
	r.write(counter(`in`, 1, 10, 5))
	r.write(counter(`in`, 1, 110, 7))
	r.runTo(130)
	must(t, r.store.Flush())
	r.crash(nil, 0)
	r.runTo(255)
	r.expect(`out`, "0-120:7 0-240:7")
}

func TestAViewWaitsForTheOneItReads(t *testing.T) {
	r := newRig(t, `
a: {match: minutely, output: out, temporality: delta, interval: 2m}
b: {match: in, output: minutely, temporality: delta, delay: 20s}`)
	r.write(delta(`in`, 0, 10, 1))
	r.write(delta(`in`, 10, 110, 2))
	r.runTo(135)
	if lag := r.manager.Status().Views[0].LagSeconds; lag != 0 {
		t.Errorf("the wait counts as a lag of %g s", lag)
	}
	r.runTo(145)
	r.expect(`out`, "0-120:3")

	// After an outage both have intervals to catch up on.
	r.crash(nil, 255)
	r.write(delta(`in`, 110, 170, 4), delta(`in`, 170, 230, 8), delta(`in`, 230, 350, 16))
	r.runTo(505)
	r.expect(`out`, "0-120:3 120-240:12 240-360:16 360-480:0")
}

func TestAViewDoesNotWaitForALongerIntervalThanItsOwn(t *testing.T) {
	r := newRig(t, `
a: {match: in, output: hourly, interval: 1h}
b: {match: '{__name__=~"in|hourly"}', output: "b:*"}`)
	r.write(delta(`in`, 0, 10, 1))
	r.runTo(65)
	r.expect(`b:in`, "0-60:1")
}

func TestMetrics(t *testing.T) {
	r := newRig(t, summing)
	r.write(delta(`in{pod="a"}`, 0, 10, 1), delta(`in{pod="b"}`, 0, 10, 1))
	r.runTo(65)
	must(t, testutil.CollectAndCompare(collector{r.manager}, strings.NewReader(`
# HELP onset_view_input_series Live series that the view reads.
# TYPE onset_view_input_series gauge
onset_view_input_series{view="v"} 2
`), "onset_view_input_series"))
	if problems, err := testutil.CollectAndLint(collector{r.manager}); err != nil || len(problems) > 0 {
		t.Error(problems, err)
	}
}

// BenchmarkInterval is one minute of 10,000 counters, reported every ten seconds, that become 1,000.
func BenchmarkInterval(b *testing.B) {
	const series, reports = 10_000, 6
	r := newRig(b, summing)
	samples := make([]sample, series)
	for b.Loop() {
		b.StopTimer()
		for report := 1; report <= reports; report++ {
			at := r.now + 10*report
			for i := range samples {
				samples[i] = counter(fmt.Sprintf(`in{route="%d",pod="%d"}`, i/10, i%10), 1, at, float64(at))
			}
			must(b, r.try(metric.OTLP, samples...))
		}
		r.now += 55
		b.StartTimer()
		r.runTo(r.now + 5)
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*series*reports), "ns/sample")
}

func TestTheStateOfAlertsStaysInTheBlocks(t *testing.T) {
	r := newRig(t, `v: {match: '{pod!=""}', output: "v:*", drop: [pod], store_input: false}`)
	r.writeAs(metric.Verbatim, untyped(`ALERTS{pod="a"}`, 10, 1), untyped(`ALERTS_FOR_STATE{pod="a"}`, 10, 7), untyped(`in{pod="a"}`, 10, 1))
	must(t, r.store.Flush())
	r.expect(`ALERTS`, "10:1")
	r.expect(`ALERTS_FOR_STATE`, "10:7")
	r.expect(`in`, "")
}

func TestAViewReadsItsNamesakeOnAnotherServerButNotItself(t *testing.T) {
	r := newRig(t, `v: {match: in, output: edge}`)
	r.write(delta(`in`, 0, 10, 1))
	r.reload(`v: {match: edge, output: central, keep: []}`)
	r.writeAs(metric.RemoteWrite, delta(`edge{dc="east",onset_view="v"}`, 10, 20, 7))
	r.runTo(65)
	r.check(`increase(edge[5m])`, 8)
	r.check(`increase(central[5m])`, 7)
}
