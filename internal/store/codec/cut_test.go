package codec

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/outline"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

// cuttableRun is a counter, a gauge or deltas, whose values and times come out dense, sparse or constant.
func cuttableRun(luck *rand.Rand) *metric.Run {
	var run metric.Run
	kind, unit := luck.IntN(3), []float64{0, 1, 0.01, math.Pi}[luck.IntN(4)]
	changes, jitter, pauses := 1+200*luck.IntN(2), 1+50*luck.Int64N(2), luck.IntN(3) == 0
	s := metric.Sample{Start: 5, Flags: metric.OTLP.Flags()}
	next := int64(1e6)
	for range minSummarySamples + luck.IntN(500) {
		previous, amount := s.Time, 0.0
		next += 1000
		if pauses && luck.IntN(100) == 0 {
			next += 50_000
		}
		s.Time = next + luck.Int64N(jitter)
		if luck.IntN(changes) == 0 {
			amount = unit * float64(luck.IntN(50))
		}
		switch {
		case kind == 0 && luck.IntN(1000) > 0:
			s.Value += amount
		case kind == 1:
			s.Start, s.Value, s.Flags = previous, amount, s.Flags|metric.Delta
		case luck.IntN(300) == 0:
			s.Value = amount * 1e15
		default:
			s.Value = amount
		}
		run.Append(&s)
	}
	return &run
}

func cutRequest(luck *rand.Rand, times Times) outline.Request {
	within := func() int64 { return times.MinTime + luck.Int64N(times.MaxTime-times.MinTime)/1000*1000 }
	needs := []outline.Needs{outline.NeedsCount, outline.NeedsMin, outline.NeedsMax, outline.NeedsSum, outline.NeedsTotal, outline.NeedsTotal | outline.NeedsFirst}
	request := outline.Request{
		During: metric.AllTime(), FirstEnd: within(), Interval: 1000 * (100 + luck.Int64N(500)), Width: 1000 * luck.Int64N(900), Windows: 1 + luck.IntN(4),
		Needs: needs[luck.IntN(len(needs))], LongestCover: math.MaxInt64, Huge: math.MaxFloat64,
	}
	if luck.IntN(3) == 0 {
		request.During.MinTime = within()
	}
	if luck.IntN(3) == 0 {
		request.During.MaxTime = max(within(), request.During.MinTime)
	}
	return request
}

func TestACutChunkStandsForItsSamples(t *testing.T) {
	var c Coder
	var stretches int
	for seed := range 3000 {
		luck := storetest.Seeded(seed)
		run := cuttableRun(luck)
		times := TimesOf(run.Times)
		chunk, request := c.AppendChunk(nil, times, run), cutRequest(luck, times)
		summary, _ := c.Summarize(run)
		require.True(t, CanCut(chunk, times, &summary, &request), "seed %d", seed)
		got := outline.Outline{Samples: new(metric.Run)}
		column := timesColumn(&c, run.Times)
		require.NoError(t, c.ReadCut(&got, times, column, chunk, &summary, &request), "seed %d", seed)

		next, end := run.Between(0, request.During.MinTime, request.During.MaxTime)
		for i, at := range got.Samples.Times {
			if len(got.Stretches) > 0 && got.Stretches[0].Time == at {
				s := got.Stretches[0]
				requireStretch(t, run.Slice(next-1, next+s.Count), &s.Summary, &request)
				next, got.Stretches = next+s.Count-1, got.Stretches[1:]
				stretches++
			}
			require.Equal(t, run.At(next), got.Samples.At(i), "seed %d", seed)
			next++
		}
		require.Equal(t, end, next, "seed %d", seed)
	}
	require.Greater(t, stretches, 5000)
}

// requireStretch compares a summary with its samples, which follow the run's first.
func requireStretch(t *testing.T, run metric.Run, got *outline.Summary, request *outline.Request) {
	for window := range int64(request.Windows) {
		first, last, closes := run.Times[0], run.Times[run.Len()-1], request.FirstEnd+window*request.Interval
		opens := closes - request.Width
		require.False(t, first < closes && closes < last || first < opens && opens < last)
		require.False(t, first == opens && request.Needs.Has(outline.NeedsFirst))
	}
	least, most, _ := extremes(run.Values[1:])
	sum := sumOf(run.Values[1:])
	total, _ := starts.TotalAfterFirst(&run)
	switch request.Needs &^ outline.NeedsFirst {
	case outline.NeedsMin:
		require.Equal(t, least, got.Min)
	case outline.NeedsMax:
		require.Equal(t, most, got.Max)
	case outline.NeedsSum:
		require.InDelta(t, sum, got.Sum, 1e-14*sum)
	case outline.NeedsTotal:
		require.InDelta(t, total.Increment, got.Increment, 1e-14*total.Increment)
		require.Equal(t, total.Restarts, got.Restarts)
	}
}

func FuzzCut(f *testing.F) {
	var c Coder
	for seed := range 20 {
		run := cuttableRun(storetest.Seeded(seed))
		times := TimesOf(run.Times)
		f.Add(seed, c.AppendTimes(nil, times, run.Times), c.AppendChunk(nil, times, run))
	}
	f.Fuzz(func(t *testing.T, seed int, column, chunk []byte) {
		timesReader, r := NewReader(column), NewReader(chunk)
		times := ReadTimes(&timesReader, false)
		summary, ok := ReadSummary(&r, times)
		request := cutRequest(storetest.Seeded(seed), Times{MinTime: 1e6, MaxTime: 1.5e6})
		if !ok || !CanCut(chunk, times, &summary, &request) {
			return
		}
		got := outline.Outline{Samples: new(metric.Run)}
		err := c.ReadCut(&got, times, timesReader.rest, chunk, &summary, &request)
		require.True(t, err == nil && got.Samples.Len() <= times.Samples || got.Samples.Len() == 0)
	})
}
