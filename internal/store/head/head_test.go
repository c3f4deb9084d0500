package head

import (
	"maps"
	"math"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

// oneSeries returns a head whose only series, in slot 0, is owned by a transaction that is writing.
func oneSeries(t *testing.T) (*Head, *Tx) {
	h, tx := New(nil), new(Tx)
	h.Create([]Name{NameOf(labels.FromStrings("a", "b"))}, make([]metric.Ref, 1), func(int) bool { return true })
	h.Begin(tx, []uint32{0})
	tx.Resume()
	t.Cleanup(tx.End)
	return h, tx
}

func snapshotOf(h *Head) Snapshot {
	view := h.OpenLatest(nil)
	defer view.Close()
	return view.Snapshot(0, 0)
}

func TestAStreamGivesBackAnyPeriodOfItsSamples(t *testing.T) {
	for seed := range 40 {
		r := storetest.Seeded(seed)
		h, tx := oneSeries(t)
		var all metric.Run
		random := storetest.Run(r, 1+r.IntN(5000))
		for i := range random.Len() {
			if s := random.At(i); i == 0 || s.Time > all.Times[all.Len()-1] {
				tx.Append(0, h.At(0), &s)
				all.Append(&s)
			}
		}
		stream := snapshotOf(h).Stream
		Prefetch([]*Stream{&stream, {}})
		for range 20 {
			from := r.IntN(all.Len())
			to := from + r.IntN(all.Len()-from)
			var got metric.Run
			stream.Read(&got, metric.During(all.Times[from], all.Times[to]))
			want := all.Slice(from, to+1)
			require.Empty(t, storetest.Difference(&got, &want), "seed %d", seed)

			reach, ok := stream.Reach(all.Times[from] + 1)
			require.True(t, ok && reach <= all.Times[from] && (from < chunkSamples || reach > all.Times[from-chunkSamples]))
			until, ok := stream.ReachAfter(all.Times[to] - 1)
			require.True(t, ok && until >= all.Times[to] && until <= all.Times[min(to+chunkSamples, all.Len()-1)])
		}
	}
}

func TestShortTokensKeepEveryBit(t *testing.T) {
	values := []float64{0, math.Copysign(0, -1), 1, 96, 97, 80, 63, 4200, 104, 0.5, 1.5, 1 << 40, 1 << 53, 1<<53 + 2, 1e300, math.Inf(1), math.Inf(-1), 5e-324}
	for _, limit := range []float64{1 << 12, 1 << 15, 1 << 23, 1 << 31, 1 << 39} {
		values = append(values, limit-1, limit, limit+1)
	}
	steps := []int64{1, 16, 17, 18, 15_000, 15_000 - 1025, 15_000 - 1024, 15_000 + 1023, 1 << 31, 1 << 31, 1 << 40, 0}
	r := storetest.Seeded(1)
	var want, got metric.Run
	var writer, reader lastSample
	for time := int64(0); want.Len() < 50_000; {
		var tokens []byte
		for range chunkSamples {
			time += steps[r.IntN(len(steps))]
			s := metric.Sample{Time: time, Value: values[r.IntN(len(values))]}
			tokens = writer.append(tokens, &s, metric.Histogram{})
			want.Append(&s)
		}
		reader.readAll(tokens, &got)
	}
	require.Empty(t, storetest.Difference(&got, &want))
}

func TestCellsGrowWithTheirChainAndWasteLittle(t *testing.T) {
	for _, size := range []int{1, 3, 9, 200} {
		var a arena
		var st stream
		a.addCell(&st, firstCellSize, 0)
		first, cells, bytes := st.end, 1, int64(firstCellSize)
		var want []byte
		for st.samples < chunkSamples {
			st.samples++
			token := slices.Repeat([]byte{st.samples}, size)
			want = append(want, token...)
			if added := a.write(&st, token); added > 0 {
				cells, bytes = cells+1, bytes+added
			}
			require.Equal(t, want, a.slabs.appendChain(nil, first, st.end))
		}
		require.LessOrEqual(t, cells, 5+len(want)/200, "tokens of %d bytes", size)
		require.Less(t, bytes, int64(len(want)*21/20+80), "tokens of %d bytes", size)
	}
}

func TestASlowCounterTakesAByteASample(t *testing.T) {
	const samples = 10 * chunkSamples
	h, tx := oneSeries(t)
	for i := range int64(samples) {
		tx.Append(0, h.At(0), &metric.Sample{Start: 1.7e12, Claim: 1.7e12, Time: 1.8e12 + 15_000*i, Value: float64(40*i + i%7)})
	}
	tx.Pause()
	require.Less(t, h.Active().Bytes(), int64(samples*3/2))
}

func TestTheLastValueIsKnownAfterMonthsOfNaN(t *testing.T) {
	h, tx := oneSeries(t)
	tx.Append(0, h.At(0), &metric.Sample{Time: 5, Value: 1})
	for day := range int64(200) {
		tx.Append(0, h.At(0), &metric.Sample{Time: (day + 1) * Day, Value: math.NaN()})
		require.Equal(t, metric.Sample{Time: 5, Value: 1}, h.Status(0).Previous)
	}
}

func TestLateSamplesEqualAMap(t *testing.T) {
	for seed := range 30 {
		r := storetest.Seeded(seed)
		h, tx := oneSeries(t)
		want := map[metric.Key]metric.Sample{}
		sorted := func() (run metric.Run) {
			for _, key := range slices.SortedFunc(maps.Keys(want), metric.Key.Compare) {
				run.Append(new(want[key]))
			}
			return run
		}
		for range 40 {
			earlier, earlierWant := snapshotOf(h).Late, sorted()
			var samples []metric.Sample
			for range 1 + r.IntN(1<<r.IntN(8)) {
				s := metric.Sample{Time: r.Int64N(100), Claim: r.Int64N(20), Value: r.Float64(), Flags: metric.Delta}
				samples, want[s.Key()] = append(samples, s), s
			}
			tx.Insert(0, samples)

			var got metric.Run
			earlier.Read(&got, metric.FirstKey(0), metric.LastKey(100))
			require.Empty(t, storetest.Difference(&got, &earlierWant), "a snapshot must not change")
			all := sorted()
			from := r.IntN(all.Len())
			to := from + r.IntN(all.Len()-from)
			got.Reset()
			snapshotOf(h).Late.Read(&got, all.KeyAt(from), all.KeyAt(to))
			require.Empty(t, storetest.Difference(&got, new(all.Slice(from, to+1))))
		}
	}
}

func TestTransactionsExcludeEachOtherAcrossTheWrapOfTheirNumbers(t *testing.T) {
	const slots, writers, rounds = 8, 8, 500
	h := New(nil)
	h.users.lastTx = math.MaxUint32 - writers*rounds/2
	var names []Name
	for i := range slots {
		names = append(names, NameOf(labels.FromStrings("i", strconv.Itoa(i))))
	}
	h.Create(names, make([]metric.Ref, slots), func(int) bool { return true })

	var counts [slots]int
	var writing sync.WaitGroup
	for writer := range writers {
		writing.Go(func() {
			r := storetest.Seeded(writer)
			var tx Tx
			for range rounds {
				owned := []uint32{r.Uint32N(slots), r.Uint32N(slots), r.Uint32N(slots)}
				h.Begin(&tx, owned)
				for _, slot := range owned {
					before := counts[slot]
					runtime.Gosched()
					counts[slot] = before + 1
				}
				tx.End()
			}
		})
	}
	writing.Wait()
	total := 0
	for _, n := range counts {
		total += n
	}
	require.Equal(t, 3*writers*rounds, total)
}
