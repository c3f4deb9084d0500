package codec

import (
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/outline"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

// summarizableRun is an awkward run from which most of what rules out a summary is mostly taken.
func summarizableRun(luck *rand.Rand) *metric.Run {
	run := storetest.Run(luck, minSummarySamples-5+luck.IntN(400))
	if luck.IntN(8) == 0 {
		return run
	}
	sharesTimes := luck.IntN(4) == 0
	for i := range run.Len() {
		run.Flags[i] &^= metric.Void | metric.Hidden
		if math.Abs(run.Values[i]) > 1e100 {
			run.Values[i] = 1
		}
		if i > 0 && sharesTimes && run.Flags[i].Has(metric.Delta) && luck.IntN(20) == 0 {
			run.Times[i] = run.Times[i-1]
		}
	}
	return run
}

// exactSum adds without rounding, and knows how large its terms were.
type exactSum struct {
	sum       big.Float
	magnitude float64
}

func (s *exactSum) add(v float64) {
	s.sum.SetPrec(2200).Add(&s.sum, big.NewFloat(v))
	s.magnitude += math.Abs(v)
}

func (s *exactSum) float() float64 {
	v, _ := s.sum.Float64()
	return v
}

// slowSummary goes by the definitions, one sample at a time. It also returns how far the sum and the increment
// may be off by rounding.
func slowSummary(run *metric.Run) (s Summary, sumError, incrementError float64, ok bool) {
	var sum, increment exactSum
	var hasFirst bool
	for i := range run.Len() {
		cur := run.At(i)
		if !cur.Histogram.IsZero() || cur.Flags.Has(metric.Void|metric.Hidden) || math.IsInf(cur.Value, 0) {
			return s, 0, 0, false
		}
		for trait, has := range map[outline.Traits]bool{
			outline.HasDeltas: cur.Flags.Has(metric.Delta), outline.HasStaleMarkers: cur.IsStale(), outline.HasNaNs: !cur.HasValue() && !cur.IsStale(),
			outline.HasSharedTimes: i > 0 && run.Times[i-1] == cur.Time, outline.HasDoubted: starts.PointOf(&cur).IsDoubted(),
		} {
			if has {
				s.Traits |= trait
			}
		}
		if !cur.HasValue() {
			continue
		}
		cur.Claim = 0
		if !hasFirst {
			s.First, s.Last, s.Min, s.Max, hasFirst = cur, cur, math.Inf(1), math.Inf(-1), true
			continue
		}
		inc := starts.IncrementOf(&s.Last, &cur)
		if !isFinite(inc.Value) {
			return s, 0, 0, false
		}
		increment.add(inc.Value)
		if inc.Step == starts.Birth {
			s.Restarts++
		}
		if inc.Step != starts.Interval {
			s.LongestCover = max(s.LongestCover, inc.Time-inc.Since)
		}
		if !isRegular(&s.Last, &cur, inc) {
			s.Traits |= outline.IsIrregular
		}
		s.Last, s.Min, s.Max = cur, min(s.Min, cur.Value), max(s.Max, cur.Value)
		s.Count++
		sum.add(cur.Value)
	}
	s.Sum, s.Increment = sum.float(), increment.float()
	ok = run.Len() >= minSummarySamples && s.Count > 0 && isFinite(s.Sum) && isFinite(s.Increment)
	return s, 1e-15*math.Abs(s.Sum) + 1e-28*sum.magnitude, 1e-15 * increment.magnitude, ok
}

func isRegular(prev, cur *metric.Sample, inc starts.Increment) bool {
	if (prev.Flags | cur.Flags).Has(metric.Delta) {
		return (prev.Flags & cur.Flags).Has(metric.Delta) && starts.PointOf(cur).HasStart() && cur.Start == prev.Time
	}
	if cur.Value >= prev.Value {
		return inc.Step == starts.Rise && cur.Start == prev.Start
	}
	overlaps := cur.Start != 0 && cur.Start != prev.Start && cur.Start < prev.Time
	return inc.Step == starts.Birth && !overlaps
}

func TestASummaryIsWhatTheDecodedSamplesGive(t *testing.T) {
	var c Coder
	var seen outline.Traits
	var summarized, restarted, withBase int
	for seed := range 1500 {
		run := summarizableRun(storetest.Seeded(seed))
		chunk := c.AppendChunk(nil, TimesOf(run.Times), run)
		var decoded metric.Run
		require.NoError(t, c.ReadChunk(&decoded, run.Len(), c.AppendInts(nil, run.Times), chunk))
		want, sumError, incrementError, wantOK := slowSummary(&decoded)

		r := NewReader(chunk)
		got, ok := ReadSummary(&r, TimesOf(run.Times))
		require.NoError(t, r.Err())
		require.Equal(t, wantOK, ok, "seed %d", seed)
		if !ok {
			continue
		}
		require.Zero(t, r.Len())
		again, _ := c.Summarize(&decoded)
		require.True(t, got.Equal(&again), "seed %d", seed)
		require.Equal(t, storetest.Describe(want.First), storetest.Describe(got.First), "seed %d", seed)
		require.Equal(t, storetest.Describe(want.Last), storetest.Describe(got.Last), "seed %d", seed)
		require.InDelta(t, want.Sum, got.Sum, sumError, "seed %d", seed)
		require.InDelta(t, want.Increment, got.Increment, incrementError, "seed %d", seed)
		want.First, want.Last, want.Sum, want.Increment = got.First, got.Last, got.Sum, got.Increment
		require.True(t, want == got, "seed %d:\n%+v, want\n%+v", seed, got, want)

		summarized++
		seen |= got.Traits
		restarted += min(got.Restarts, 1)
		if _, ok := got.First.Base(); ok {
			withBase++
		}
	}
	require.Equal(t, outline.IsIrregular<<1-1, seen)
	require.Greater(t, min(summarized, restarted), 300)
	require.Greater(t, withBase, 5)
}

func TestSummariesTakeFewBytes(t *testing.T) {
	var luck *rand.Rand
	var events float64
	for name, test := range map[string]struct {
		value func() float64
		most  int
	}{
		"zero":     {func() float64 { return 0 }, 0},
		"constant": {func() float64 { return 0.1 }, 0},
		"counter":  {func() float64 { events += float64(luck.IntN(40)); return events / 100 }, 10},
		"gauge":    {func() float64 { return float64(luck.IntN(1000)) }, 18},
	} {
		var run metric.Run
		luck = storetest.Seeded(1)
		for i := range int64(1920) {
			s := metric.Sample{Start: 1.6e12, Claim: 1.6e12, Time: 1.7e12 + 15_000*i + luck.Int64N(50), Value: test.value(), Flags: metric.Scrape.Flags()}
			run.Append(&s)
		}
		chunk := new(Coder).AppendChunk(nil, TimesOf(run.Times), &run)
		require.NotZero(t, chunk[0]&hasSummary, name)
		r := NewReader(chunk[1:])
		readHead(&r, chunk[0], Times{})
		require.LessOrEqual(t, r.Len(), test.most, name)
	}
}

func FuzzSummary(f *testing.F) {
	var c Coder
	for seed := range 20 {
		run := summarizableRun(storetest.Seeded(seed))
		f.Add(TimesOf(run.Times).append(nil), c.AppendChunk(nil, TimesOf(run.Times), run))
	}
	f.Fuzz(func(t *testing.T, times, chunk []byte) {
		timesReader, r := NewReader(times), NewReader(chunk)
		described := ReadTimes(&timesReader, false)
		first, ok := ReadSummary(&r, described)
		if !ok {
			return
		}
		columns := NewReader(chunk[1:])
		head := readHead(&columns, chunk[0], described)
		r = NewReader(appendSummary(slices.Clone(chunk[:len(chunk)-columns.Len()]), first, &head))
		second, ok := ReadSummary(&r, described)
		require.True(t, ok && first.Equal(&second), "%+v came back as %+v", first, second)
	})
}
