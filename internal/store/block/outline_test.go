package block

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/outline"
)

const dayMillis = 24 * 60 * 60 * 1000

// dailyBlock has one series, which is written a day at a time as a merge does.
func dailyBlock(t testing.TB, days, interval, jitter int64, next func(luck *rand.Rand, previous float64) float64) *Block {
	luck := rand.New(rand.NewPCG(1, 2))
	return Open(written(t, func(w *Writer) {
		var run metric.Run
		var value float64
		for day := range days {
			run.Reset()
			for at := day * dayMillis; at < (day+1)*dayMillis; at += interval {
				value = next(luck, value)
				run.Append(&metric.Sample{Start: -1.7e12, Claim: -1.7e12, Time: at + luck.Int64N(jitter+1), Value: value, Flags: metric.Scrape.Flags()})
			}
			w.Samples(&run)
		}
		require.NoError(t, w.EndSeries(labelsOf(0), nil))
	}))
}

func busyCounter(luck *rand.Rand, previous float64) float64 {
	return previous + float64(luck.IntN(100))
}

func noisyGauge(luck *rand.Rand, _ float64) float64 {
	return math.Round(5000+500*luck.NormFloat64()) / 100
}

func TestOnlyLargeChunksAreCutByTime(t *testing.T) {
	constant := func(*rand.Rand, float64) float64 { return 1 }
	for name, test := range map[string]struct {
		interval int64
		next     func(*rand.Rand, float64) float64
		want     int
	}{
		"full chunks":   {15_000, noisyGauge, 3},
		"30 s":          {30_000, noisyGauge, 3},
		"a minute":      {60_000, busyCounter, 3},
		"few bytes":     {180_000, noisyGauge, 2},
		"few samples":   {600_000, noisyGauge, 1},
		"never changes": {60_000, constant, 1},
	} {
		b := dailyBlock(t, 1, test.interval, 0, test.next)
		chunks := b.ListChunks(nil, 0, math.MinInt64, math.MaxInt64)
		require.Len(t, chunks, test.want, name)
		require.Equal(t, int(dayMillis/test.interval), readAll(b, 0).Len(), name)
		// A later merge must not think that joining them saves any.
		require.Greater(t, b.Condition(&chunks[0]).Fullness*float64(test.want), float64(test.want-1), name)
	}
}

func BenchmarkDailyOutline(b *testing.B) {
	const days = 32
	for _, interval := range []int64{15_000, 30_000, 60_000, 180_000} {
		for _, kind := range []struct {
			name   string
			jitter int64
			next   func(*rand.Rand, float64) float64
			needs  outline.Needs
		}{
			{"total", 0, busyCounter, outline.NeedsTotal},
			{"jittered-total", 50, busyCounter, outline.NeedsTotal},
			{"max", 0, noisyGauge, outline.NeedsMax},
			{"sum", 0, noisyGauge, outline.NeedsSum},
		} {
			blk := dailyBlock(b, days, interval, kind.jitter, kind.next)
			for name, shift := range map[string]int64{"midnight": 0, "any-time": 77 * 60_000} {
				b.Run(fmt.Sprintf("%ds/%s/%s", interval/1000, kind.name, name), func(b *testing.B) {
					request := outline.Request{During: metric.AllTime(), Interval: dayMillis, Width: dayMillis, Windows: days, Needs: kind.needs, LongestCover: dayMillis, Huge: 1e290}
					dst := outline.Outline{Samples: new(metric.Run)}
					var chunks []Chunk
					var plan OutlinePlan
					for b.Loop() {
						dst.Reset()
						request.FirstEnd = (request.FirstEnd + shift) % dayMillis
						chunks = blk.ListChunks(chunks[:0], 0, math.MinInt64, math.MaxInt64)
						for i := range chunks {
							if !blk.PlanOutline(&plan, &chunks[i], &request) {
								b.Fatal("a chunk must be decoded whole")
							}
							blk.ReadOutline(&dst, &plan, &chunks[i], &request)
						}
					}
					b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*days), "ns/window")
					b.ReportMetric(float64(blk.sections[0].offset)/days, "B/day")
				})
			}
		}
	}
}
