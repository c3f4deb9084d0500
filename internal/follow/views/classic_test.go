package views

import (
	"slices"
	"testing"

	"github.com/prometheus/common/model"

	"github.com/onset-metrics/onset/internal/model/metric"
)

var fine, coarse = []float64{1, 2, 5}, []float64{2, 4}

func TestClassicHistogramsMergeOnCommonBounds(t *testing.T) {
	for temporality, want := range map[string][3]string{
		"cumulative": {"0-60:1 120:stale", "0-60:2 0-120:4 0-180:5", "0-60:3 0-120:6 0-180:7"},
		"delta":      {"0-60:1 120:stale", "0-60:2 60-120:2 120-180:1", "0-60:3 60-120:3 120-180:1"},
	} {
		r := newRig(t, `v: {match: in, output: out, drop: [pod], temporality: `+temporality+`}`)
		r.write(classicOf("in", "a", 1, 10, fine, 1, 2, 3)...)
		r.write(classicOf("in", "idle", 1, 10, nil)...)
		r.write(classicOf("in", "a", 1, 70, fine, 1, 2, 3, 1)...)
		r.write(classicOf("in", "b", 61, 70, coarse, 1, 9)...)
		r.write(classicOf("in", "a", 1, 130, fine, 1, 2, 3, 1, 1)...)
		r.runTo(185)
		r.expect(`out_bucket{le="1"}`, want[0])
		r.expect(`out_bucket{le="2"}`, want[1])
		r.expect(`out_bucket{le="+Inf"}`, want[2])
		r.expect(`out_count`, want[2])
		r.expect(`out_bucket{le="4"}`, "")
		r.check(`increase(out_sum[10m])`, 18)
		r.expectNotes("bounds_differ")
		if !slices.Contains(r.store.Metadata(), metric.Metadata{Family: "out", Type: model.MetricTypeHistogram, Unit: "things", Help: "Help."}) {
			t.Errorf("metadata %v", r.store.Metadata())
		}
	}
}

func TestAnInputThatChangesItsBoundsWithinAnInterval(t *testing.T) {
	r := newRig(t, summing)
	r.write(classicOf("in", "a", 1, 10, fine, 1, 3)...)
	r.write(classicOf("in", "a", 15, 20, coarse, 2, 3)...)
	r.runTo(65)
	r.check(`count(out_bucket)`, 2)
	r.expect(`out_bucket{le="2"}`, "0-60:2")
	r.expect(`out_count`, "0-60:4")
}

func TestBoundsAreComparedAsNumbers(t *testing.T) {
	r := newRig(t, summing)
	other := classicOf("in", "b", 1, 10, []float64{1}, 1)
	other[0].series = `in_bucket{pod="b",le="1.0"}`
	r.write(append(classicOf("in", "a", 1, 10, []float64{1}, 1), other...)...)
	r.runTo(65)
	r.expect(`out_bucket{le!="+Inf"}`, "0-60:2")
}

func TestPartsThatArriveApartLoseNoBound(t *testing.T) {
	r := newRig(t, summing)
	apart := func(parts []sample, first int) {
		r.writeAs(metric.RemoteWrite, parts[:2]...)
		r.runTo(first + 7)
		r.writeAs(metric.RemoteWrite, parts[2:]...)
	}
	r.now = 60
	apart(classicOf("in", "a", 1, 59, fine, 1, 9), 60)
	apart(classicOf("in", "a", 1, 179, fine, 1, 9, 1, 3), 179)
	r.runTo(245)
	r.expect(`out_bucket{le="1"}`, "0-120:1 0-180:1 0-240:2")
	r.expect(`out_bucket{le="5"}`, "0-120:1 0-180:1 0-240:3")
	r.expect(`out_count`, "0-120:2 0-180:2 0-240:4")
	r.expectNotes()
}

func TestOnePartCanBeSelectedAlone(t *testing.T) {
	r := newRig(t, `
a: {match: in_count, output: requests_total, keep: []}
b: {match: in_bucket, output: out_bucket, keep: []}`)
	r.write(classicOf("in", "a", 1, 10, coarse, 1, 3)...)
	r.runTo(65)
	r.expect(`requests_total`, "0-60:2")
	r.expect(`out_bucket{le="2"}`, "0-60:1")
	r.check(`count({onset_view=~".+"})`, 4)
}

func TestASumThatFallsAddsUp(t *testing.T) {
	r := newRig(t, summing)
	r.write(classicOf("in", "a", 1, 10, coarse, 3)...)
	r.write(classicOf("in", "a", 1, 70, coarse, 3, -1)...)
	r.write(classicOf("in", "a", 1, 130, coarse, 3, -1, 5)...)
	r.runTo(185)
	r.check(`increase(out_sum[10m])`, 7)
	r.check(`increase(out_count[10m])`, 3)
}

func TestSummariesMergeCountAndSum(t *testing.T) {
	r := newRig(t, summing)
	for _, pod := range []string{"a", "b"} {
		parts := append(classicOf("in", pod, 1, 10, nil, 1, 2)[1:], level(`in{quantile="0.5",pod="`+pod+`"}`, 10, 1))
		for i := range parts {
			parts[i].typ = model.MetricTypeSummary
		}
		r.write(parts...)
	}
	r.runTo(65)
	r.expect(`out_count`, "0-60:4")
	r.expect(`out_sum`, "0-60:6")
	r.expect(`out`, "")
	r.expectNotes("quantiles")
	if !slices.Contains(r.store.Metadata(), metric.Metadata{Family: "out", Type: model.MetricTypeSummary, Unit: "things", Help: "Help."}) {
		t.Errorf("metadata %v", r.store.Metadata())
	}
}

func TestAPointIsNeverSplitBetweenBatches(t *testing.T) {
	points := slices.Repeat([]outputPoint{{Rows: make([]row, 1000)}}, 7)
	var b metric.Batch
	if n := fillBatch(&b, points); n != 5 || b.Len() != 5000 {
		t.Errorf("the batch has %d points and %d rows", n, b.Len())
	}
}

func TestADeltaOutputRegainsABoundOnlyWhenTheInputWithoutItHasGone(t *testing.T) {
	r := newRig(t, `v: {match: in, output: out, drop: [pod], temporality: delta, lookback: 3m}`)
	var a, b []float64
	for minute := range 7 {
		a = append(a, 1)
		r.write(classicOf("in", "a", 1, 60*minute+10, fine, a...)...)
		if minute == 0 || minute == 2 {
			b = append(b, 1)
			r.write(classicOf("in", "b", 1, 60*minute+10, coarse, b...)...)
		}
	}
	r.runTo(425)
	r.expect(`out_bucket{le="1"}`, "300-360:1 360-420:1")
	r.check(`increase(out_bucket{le="2"}[10m])`, 9)
}
