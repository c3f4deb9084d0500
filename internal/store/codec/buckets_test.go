package codec

import (
	"maps"
	"math"
	"slices"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

// latencies describes a histogram of log-normal observations, whose traffic swells and ebbs.
type latencies struct {
	name        string
	perInterval float64
	// isNew begins with no buckets, and isDelta does so in each interval.
	isNew, isDelta bool
}

var latencyCases = []latencies{
	{name: "busy", perInterval: 300},
	{name: "sparse", perInterval: 3},
	{name: "new", perInterval: 3, isNew: true},
	{name: "deltas", perInterval: 300, isDelta: true},
}

func (l latencies) run(n int) *metric.Run {
	const schema, spread = 3, 0.65
	luck := storetest.Seeded(1)
	counts, sum := map[int32]int64{}, 0.0
	observe := func(times int) {
		for range times {
			v := 0.05 * math.Exp(spread*luck.NormFloat64())
			counts[int32(math.Ceil(math.Log2(v)*(1<<schema)))]++
			sum += v
		}
	}
	if !l.isNew {
		observe(30_000)
	}
	var run metric.Run
	for i := range n {
		s := metric.Sample{Time: 1.7e12 + 15_000*int64(i)}
		if l.isDelta {
			clear(counts)
			sum, s.Flags, s.Start = 0, metric.Delta, s.Time-15_000
		}
		expected := l.perInterval * (1 + 0.2*math.Sin(float64(i)/40))
		observe(int(math.Round(expected + math.Sqrt(expected)*luck.NormFloat64())))
		h := &histogram.Histogram{Schema: schema, ZeroThreshold: math.Ldexp(1, -128), Sum: sum}
		if l.isDelta {
			h.CounterResetHint = histogram.GaugeType
		}
		var next int32
		var previous int64
		for _, index := range slices.Sorted(maps.Keys(counts)) {
			if index != next || len(h.PositiveSpans) == 0 {
				h.PositiveSpans = append(h.PositiveSpans, histogram.Span{Offset: index - next})
			}
			h.PositiveSpans[len(h.PositiveSpans)-1].Length++
			h.PositiveBuckets = append(h.PositiveBuckets, counts[index]-previous)
			h.Count += uint64(counts[index])
			next, previous = index+1, counts[index]
		}
		s.Histogram.Int = h
		run.Append(&s)
	}
	return &run
}

// prometheusBytes is the size of a run in Prometheus's chunks, which its head cuts at about a target size.
// It leaves out their framing and index.
func prometheusBytes(t testing.TB, run *metric.Run) (size int) {
	for i := 0; i < run.Len(); {
		var chunk chunkenc.Chunk = chunkenc.NewHistogramChunk()
		appender, err := chunk.Appender()
		require.NoError(t, err)
		for ; i < run.Len() && len(chunk.Bytes()) < chunkenc.TargetBytesPerHistogramChunk; i++ {
			next, recoded, nextAppender, err := appender.AppendHistogram(nil, 0, run.Times[i], run.Histograms[i].Int.Copy(), false)
			require.NoError(t, err)
			require.True(t, next == nil || recoded)
			if recoded {
				chunk = next
			}
			appender = nextAppender
		}
		size += len(chunk.Bytes())
	}
	return size
}

func encodedWithTimes(c *Coder, run *metric.Run) (times, chunk []byte) {
	return c.AppendInts(nil, run.Times), c.AppendChunk(nil, TimesOf(run.Times), run)
}

func TestHistogramsTakeAFractionOfPrometheussBytes(t *testing.T) {
	// The chance in a busy histogram's counts and sum alone takes over 0.4.
	most := map[string]float64{"busy": 0.55, "sparse": 0.4, "new": 0.55, "deltas": 0.6}
	var c Coder
	for _, l := range latencyCases {
		run := l.run(240)
		times, chunk := encodedWithTimes(&c, run)
		require.Less(t, float64(len(times)+len(chunk))/float64(prometheusBytes(t, run)), most[l.name], l.name)
	}
}

func TestBucketColumnsKeepEveryBit(t *testing.T) {
	var c Coder
	changes := []func(h *histogram.Histogram) metric.Histogram{
		func(h *histogram.Histogram) metric.Histogram { return metric.Histogram{Float: h.ToFloat(nil)} },
		func(h *histogram.Histogram) metric.Histogram { return metric.Histogram{Float: h.ToFloat(nil).Mul(0.1)} },
		func(h *histogram.Histogram) metric.Histogram {
			return metric.Histogram{Float: h.ToFloat(nil).Mul(math.NaN())}
		},
		func(h *histogram.Histogram) metric.Histogram {
			require.NoError(t, h.ReduceResolution(1))
			return metric.Histogram{Int: h}
		},
		func(*histogram.Histogram) metric.Histogram { return metric.Histogram{} },
		func(*histogram.Histogram) metric.Histogram { return metric.Histogram{Int: &histogram.Histogram{}} },
		func(h *histogram.Histogram) metric.Histogram {
			h.Count, h.ZeroCount = math.MaxUint64, 1<<63
			h.NegativeSpans, h.NegativeBuckets = []histogram.Span{{Offset: 3}, {Offset: -9, Length: 1}}, []int64{math.MinInt64, 5, -1}
			return metric.Histogram{Int: h}
		},
		func(h *histogram.Histogram) metric.Histogram {
			// The new bucket shares its column with the last one.
			h.PositiveSpans = append(h.PositiveSpans, histogram.Span{Offset: bucketSlots - 1, Length: 1})
			h.PositiveBuckets = append(h.PositiveBuckets, 7)
			return metric.Histogram{Int: h}
		},
	}
	var arena metric.HistogramArena
	for _, l := range latencyCases {
		plain := l.run(100)
		for seed := range 40 {
			luck := storetest.Seeded(seed)
			var want, got metric.Run
			if seed%2 == 0 {
				arena.Reset()
				got.Arena = &arena
			}
			change := len(changes)
			for i := range plain.Len() {
				if seed > 0 && luck.IntN(seed) == 0 {
					change = luck.IntN(2 * len(changes))
				}
				s := plain.At(i)
				if change < len(changes) {
					s.Histogram = changes[change](s.Histogram.Int.Copy())
				}
				want.Append(&s)
			}
			times, chunk := encodedWithTimes(&c, &want)
			require.NoError(t, c.ReadChunk(&got, want.Len(), times, chunk))
			require.Empty(t, storetest.Difference(&got, &want), "%s, seed %d", l.name, seed)
		}
	}
}

func TestHistogramsWithTooManyCellsForColumnsAreRows(t *testing.T) {
	const buckets = maxCells / minColumnHistograms
	h := &histogram.Histogram{PositiveSpans: []histogram.Span{{Length: buckets}}, PositiveBuckets: make([]int64, buckets)}
	var want, got metric.Run
	for i := range int64(minColumnHistograms) {
		want.Append(&metric.Sample{Time: i, Histogram: metric.Histogram{Int: h}})
	}
	var c Coder
	times, chunk := encodedWithTimes(&c, &want)
	require.NoError(t, c.ReadChunk(&got, want.Len(), times, chunk))
	require.True(t, slices.EqualFunc(got.Histograms, want.Histograms, metric.Histogram.Equal))
}

// BenchmarkHistograms compares columns with the rows of format 1, and the size of both with Prometheus's.
func BenchmarkHistograms(b *testing.B) {
	const samples = 240
	var c Coder
	for _, l := range latencyCases {
		run := l.run(samples)
		times, columns := encodedWithTimes(&c, run)
		head := slices.Clone(columns[:len(columns)-len(c.appendBuckets(nil, run))])
		head[0] &^= hasBucketColumns
		for _, form := range []struct {
			name   string
			append func([]byte, *metric.Run) []byte
			head   []byte
		}{{"columns", c.appendBuckets, columns[:len(head):len(head)]}, {"rows", c.appendRows, head}} {
			chunk := form.append(form.head, run)
			b.Run(l.name+"/"+form.name+"/decode", func(b *testing.B) {
				dst := metric.Run{Arena: new(metric.HistogramArena)}
				for b.Loop() {
					dst.Reset()
					dst.Arena.Reset()
					require.NoError(b, c.ReadChunk(&dst, samples, times, chunk))
				}
				size := float64(len(times) + len(chunk))
				b.ReportMetric(float64(run.Histograms[samples-1].Buckets()), "buckets")
				b.ReportMetric(size/samples, "bytes/sample")
				b.ReportMetric(size/float64(prometheusBytes(b, run)), "of-prometheus")
			})
			b.Run(l.name+"/"+form.name+"/encode", func(b *testing.B) {
				var dst []byte
				for b.Loop() {
					dst = form.append(dst[:0], run)
				}
			})
		}
	}
}

func BenchmarkHistogramTokens(b *testing.B) {
	for _, l := range latencyCases {
		tokens := encodeStream(l.run(240))
		b.Run(l.name, func(b *testing.B) {
			var dst metric.Run
			r := Reader{Arena: new(metric.HistogramArena)}
			for b.Loop() {
				dst.Reset()
				r.Arena.Reset()
				r.MoveTo(tokens)
				decodeStream(&r, &dst)
			}
		})
	}
}
