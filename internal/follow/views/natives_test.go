package views

import (
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/storetest"
	"math"
	"math/rand/v2"
	"testing"
)

func TestExponentialHistogramsMergeAtTheCoarserScale(t *testing.T) {
	r := newRig(t, summing)
	r.write(native(`in{pod="a"}`, 1, 10, exponentialOf(1, 1.25, 2)), native(`in{pod="idle"}`, 1, 10, exponentialOf(-4)))
	r.write(native(`in{pod="b"}`, 61, 70, exponentialOf(0, 3)))
	r.write(native(`in{pod="a"}`, 125, 130, exponentialOf(1, 1.25)))
	r.runTo(185)
	r.expect(`out`, "0-60:{count:2, sum:3.25, (1,1.414213562373095]:1, (1.414213562373095,2]:1} "+
		"0-120:{count:3, sum:6.25, (1,2]:2, (2,4]:1} 0-180:{count:4, sum:7.5, (1,2]:3, (2,4]:1}")
	r.check(`resets(out[10m])`, 0)
	for _, run := range r.stored(`out`) {
		if run.HistogramAt(0).Int == nil {
			t.Error("whole counts were stored as floats")
		}
	}
}

func TestExponentialHistogramsAreCapped(t *testing.T) {
	for limit, want := range map[string]string{
		"max_scale: -1":  "0-60:{count:5, sum:27.75, (1,4]:3, (4,16]:2}",
		"max_buckets: 4": "0-60:{count:5, sum:27.75, (1,2]:2, (2,4]:1, (4,8]:1, (8,16]:1}",
	} {
		r := newRig(t, `v: {match: in, output: out, `+limit+`}`)
		r.write(native(`in`, 1, 10, exponentialOf(5, 1.25, 1.5, 3, 7, 15)))
		r.runTo(65)
		r.expect(`out`, want)
	}
}

func TestCustomBucketsMergeOnCommonBounds(t *testing.T) {
	r := newRig(t, summing)
	r.write(native(`in{pod="a"}`, 1, 10, customOf([]float64{1, 2, 5}, 1, 2, 4)))
	r.write(native(`in{pod="b"}`, 61, 70, customOf([]float64{2, 3, 5}, 3, 9)))
	r.runTo(185)
	merged := "{count:5, sum:19, [-Inf,2]:2, (2,5]:2, (5,+Inf]:1}"
	r.expect(`out`, "0-60:{count:3, sum:7, [-Inf,1]:1, (1,2]:1, (2,5]:1} 0-120:"+merged+" 0-180:"+merged)
	r.check(`resets(out[10m])`, 0)
	r.expectNotes("bounds_differ")
}

func TestCustomAndExponentialBucketsDoNotMix(t *testing.T) {
	r := newRig(t, summing)
	r.write(native(`in{pod="a"}`, 1, 10, customOf([]float64{1}, 1)), native(`in{pod="b"}`, 1, 10, exponentialOf(0, 2)))
	r.runTo(65)
	r.expect(`out`, "0-60:{count:1, sum:2, (1,2]:1}")
	r.expectNotes("types_differ")
}

func TestATypeThatGetsItsSeriesBackCountsNothingAgain(t *testing.T) {
	r := newRig(t, `v: {match: in, output: out, drop: [pod], lookback: 1m}`)
	for at := 10; at < 400; at += 30 {
		r.write(native(`in{pod="a"}`, 1, at, customOf([]float64{1}, 1, 1, 1)))
		if at == 130 {
			r.write(native(`in{pod="canary"}`, 125, at, exponentialOf(0, 2)))
		}
	}
	r.runTo(425)
	r.check(`histogram_count(out)`, 0)
	r.check(`histogram_count(out offset 5m)`, 3)
}

func TestAWithdrawnHistogramIsCarried(t *testing.T) {
	r := newRig(t, summing)
	r.store.SetStartRules(storetest.ForAll(metric.Trust))
	r.write(native(`in`, -30, 50, exponentialOf(0, 2, 2, 2)))
	r.runTo(70)
	r.write(native(`in`, 20, 30, exponentialOf(0, 4)))
	r.write(native(`in`, 20, 130, exponentialOf(0, 4, 2, 2, 2, 2)))
	r.runTo(185)
	r.expect(`out`, "0-60:{count:3, sum:6, (1,2]:3} 0-120:{count:4, sum:4, (1,2]:3, (2,4]:1} 0-180:{count:5, sum:12, (1,2]:4, (2,4]:1}")
}

func TestAnObservationIsInItsBucket(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 5000 {
		v, scale := math.Ldexp(1+float64(random.IntN(2))*random.Float64(), random.IntN(400)-200), int32(random.IntN(13)-4)
		it := observation(v, scale).PositiveBucketIterator()
		if !it.Next() || v <= it.At().Lower || v > it.At().Upper {
			t.Fatalf("%v is in %v at scale %d", v, it.At(), scale)
		}
	}
}
