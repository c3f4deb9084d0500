package views

import (
	"fmt"
	"math"
	"testing"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/model/metric"
)

func TestGaugesTakeTheLastValue(t *testing.T) {
	for how, want := range map[string]string{
		"sum": "60:10 120:4 180:4 240:stale",
		"min": "60:4 120:4 180:4 240:stale",
		"max": "60:6 120:4 180:4 240:stale",
		"avg": "60:5 120:4 180:4 240:stale",
	} {
		r := newRig(t, `v: {match: in, output: out, drop: [pod], lookback: 3m, gauges: `+how+`}`)
		r.write(level(`in{pod="a"}`, 10, 100), level(`in{pod="b"}`, 10, 6))
		r.write(level(`in{pod="a"}`, 50, 4))
		r.write(level(`in{pod="a"}`, 30, 200))
		// This one is in the log before the first interval is written, and belongs to the second.
		r.write(level(`in{pod="b"}`, 61, metric.StaleMarker()))
		r.runTo(130)
		r.write(level(`in{pod="b"}`, 55, 300))
		r.runTo(600)
		r.expect(`out`, want)
		if n := len(r.manager.state.Views[0].Groups); n > 0 {
			t.Errorf("%d groups are still held", n)
		}
	}
}

func TestMinAndMaxPassOverNaN(t *testing.T) {
	r := newRig(t, `v: {match: in, output: out, drop: [pod], gauges: max}`)
	r.write(level(`in{pod="a"}`, 10, math.NaN()), level(`in{pod="b"}`, 10, -6), level(`in{pod="c"}`, 10, math.NaN()))
	r.runTo(65)
	r.expect(`out`, "60:-6")
}

func TestAGaugeBecomesAHistogram(t *testing.T) {
	r := newRig(t, `v: {match: in, output: out, drop: [pod], gauges: histogram, max_scale: 0, temporality: delta}`)
	r.write(level(`in{pod="a"}`, 10, 2), level(`in{pod="b"}`, 10, 3), level(`in{pod="c"}`, 10, 0))
	r.write(level(`in{pod="a"}`, 20, 4), level(`in{pod="b"}`, 20, -1), level(`in{pod="c"}`, 20, metric.StaleMarker()))
	r.runTo(65)
	r.expect(`out`, "0-60:{count:5, sum:8, [-1,-0.5):1, [-0,0]:1, (1,2]:1, (2,4]:2}")
}

func TestGaugeHistogramsAddTheirLastValues(t *testing.T) {
	r := newRig(t, summing)
	reading := func(series string, at int, h *histogram.FloatHistogram) sample {
		h.CounterResetHint = histogram.GaugeType
		return sample{series: series, typ: model.MetricTypeGaugeHistogram, time: ms(at), histogram: h}
	}
	r.write(reading(`in{pod="a"}`, 10, exponentialOf(0, 1, 1, 1)), reading(`in{pod="b"}`, 10, exponentialOf(2, 3)))
	r.write(reading(`in{pod="a"}`, 20, exponentialOf(0, 2)))
	r.runTo(65)
	r.expect(`out`, "60:{count:2, sum:5, (1,2]:1, (2,4]:1}")
}

func TestANewViewWritesNoSumOfOnlySomeGauges(t *testing.T) {
	r := newRig(t, `v: {match: in, output: before, drop: [pod]}`)
	for at := 10; at < 180; at += 30 {
		if at == 100 {
			r.runTo(95)
			r.reload(`v: {match: in, output: out, drop: [pod]}`)
		}
		r.write(level(fmt.Sprintf(`in{pod="%d"}`, at%90), at, 1))
	}
	r.runTo(245)
	r.expect(`out`, "240:3")
}

func TestTheExtremesOfAHistogramStayExtremes(t *testing.T) {
	r := newRig(t, `v: {match: '{__name__=~"in_.*"}', output: "v:*", drop: [pod]}`)
	write := func(pod string, at int, least, greatest float64) {
		for part, value := range map[otlpmap.Part]float64{otlpmap.Min: least, otlpmap.Max: greatest} {
			s := level(fmt.Sprintf(`in%s{pod=%q}`, part.Suffix(), pod), at, value)
			s.origin.Metric = string([]byte{1, byte(part), 0, 0})
			r.write(s)
		}
	}
	write("a", 10, 2, 90)
	write("a", 20, 3, 4)
	write("b", 20, 5, 6)
	write("a", 70, 7, 8)
	r.runTo(130)
	write("b", 15, 1, 50)
	r.runTo(185)
	r.expect(`v:in_min`, "60:2 120:5 180:1")
	r.expect(`v:in_max`, "60:90 120:8 180:50")
}

func TestAGaugeThatIsSilentByTheEndOfALongIntervalIsWritten(t *testing.T) {
	r := newRig(t, `v: {match: in, output: out, drop: [pod], interval: 1h}`)
	r.write(level(`in{pod="replaced"}`, 10, 100))
	r.write(level(`in{pod="a"}`, 600, 1), level(`in{pod="b"}`, 590, 2))
	r.write(level(`in{pod="a"}`, 4200, 4))
	r.write(level(`in{pod="b"}`, 7190, 8))
	r.runTo(3*3600 + 5)
	r.expect(`out`, "3600:3 7200:8 10800:stale")
}
