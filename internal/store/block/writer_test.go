package block

import (
	"context"
	"fmt"
	"math"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
	"github.com/onset-metrics/onset/internal/store/index"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

// written returns the block that fill writes.
func written(t testing.TB, fill func(*Writer)) []byte {
	fs := disktest.New()
	file, err := fs.Create("/block")
	require.NoError(t, err)
	w := NewWriter(file, testLineage)
	fill(w)
	_, err = w.Finish()
	require.NoError(t, err)
	data, err := disk.ReadFile(fs, "/block")
	require.NoError(t, err)
	return data
}

func upTo(n int) func(yield func(int) bool) {
	return func(yield func(int) bool) {
		for i := 0; i < n && yield(i); i++ {
		}
	}
}

func oneSample() *metric.Run {
	var run metric.Run
	run.Append(&metric.Sample{Time: 1, Value: 1})
	return &run
}

func TestTheFileDoesNotDependOnTheNumberOfCores(t *testing.T) {
	// Some series are empty, and some are larger than what a worker may hold.
	runs := make([]*metric.Run, 900)
	for i := range runs {
		luck := storetest.Seeded(i % 200)
		runs[i] = storetest.Run(luck, luck.IntN(50))
		if i%400 == 399 {
			runs[i].Grow(80_000)
			for j := range runs[i].Times {
				runs[i].Times[j], runs[i].Values[j] = int64(j), luck.NormFloat64()
			}
		}
	}
	metadata := []*metric.Metadata{nil, {Help: "a"}, {Help: "b"}}
	want := written(t, func(w *Writer) {
		for i, run := range runs {
			w.Samples(run)
			require.NoError(t, w.EndSeries(labelsOf(i), metadata[i%3]))
		}
	})
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for _, cores := range []int{1, 2, 7} {
		runtime.GOMAXPROCS(cores)
		got := written(t, func(w *Writer) {
			require.NoError(t, WriteAll(t.Context(), w, upTo(len(runs)), func() func(*Encoder, int) {
				return func(e *Encoder, i int) {
					e.Samples(runs[i])
					e.EndSeries(labelsOf(i), metadata[i%3])
				}
			}))
		})
		require.True(t, slices.Equal(want, got), "%d cores", cores)
	}
}

func TestWriteAllStopsAtAnErrorOrWhenCancelled(t *testing.T) {
	writeEndlessly := func(ctx context.Context, name func(i int) int) (err error) {
		written(t, func(w *Writer) {
			err = WriteAll(ctx, w, upTo(math.MaxInt), func() func(*Encoder, int) {
				return func(e *Encoder, i int) {
					e.Samples(oneSample())
					e.EndSeries(labels.FromStrings("id", fmt.Sprintf("%09d", name(i))), nil)
				}
			})
		})
		return err
	}
	require.ErrorContains(t, writeEndlessly(t.Context(), func(i int) int { return min(i, 700) }), "out of order")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	require.ErrorIs(t, writeEndlessly(ctx, func(i int) int {
		if i == 700 {
			cancel()
		}
		return i
	}), context.Canceled)
}

// randomLabelSets returns sets of many lengths, in order.
func randomLabelSets(n int) []labels.Labels {
	luck := storetest.Seeded(1)
	sets := make([]labels.Labels, n)
	for i := range sets {
		b := labels.NewBuilder(labels.FromStrings("a", "x"))
		for range luck.IntN(30) {
			b.Set(fmt.Sprint("l", luck.IntN(25)), fmt.Sprint(luck.IntN(1<<luck.IntN(14))))
		}
		sets[i] = b.Labels()
	}
	slices.SortFunc(sets, labels.Compare)
	return slices.CompactFunc(sets, labels.Equal)
}

func TestTheOrderOfSeriesIsPrometheuss(t *testing.T) {
	sets, luck := randomLabelSets(300), storetest.Seeded(2)
	for range 2000 {
		i := luck.IntN(len(sets) - 2)
		a, b := sets[i+luck.IntN(3)], sets[i+luck.IntN(3)]
		w := NewWriter(nil, Lineage{})
		w.Samples(oneSample())
		require.NoError(t, w.EndSeries(a, nil))
		w.Samples(oneSample())
		require.Equal(t, labels.Compare(a, b) < 0, w.EndSeries(b, nil) == nil, "%s before %s", a, b)
	}
}

func TestAnIndexBeyondTheLimitsOfASmallOneReadsTheSame(t *testing.T) {
	sets := randomLabelSets(3000)
	metadataOf := func(i int) *metric.Metadata {
		return &metric.Metadata{Help: fmt.Sprint(i % 7), Origin: metric.Origin{Attributes: fmt.Sprint(i % 1000)}}
	}
	write := func() *Block {
		return Open(written(t, func(w *Writer) {
			for i, ls := range sets {
				w.Samples(oneSample())
				require.NoError(t, w.EndSeries(ls, metadataOf(i)))
			}
		}))
	}
	small := write()
	defer func(table uint64, frame int) { maxNarrowTable, metadataFrame = table, frame }(maxNarrowTable, metadataFrame)
	maxNarrowTable, metadataFrame = 1000, 1000
	large := write()
	for _, section := range []int{seriesEnds, pairsEnds, postingsEnds} {
		require.Equal(t, 2*small.sections[section].size, large.sections[section].size)
	}

	seriesOf := map[labels.Label][]uint32{}
	for i, ls := range sets {
		ls.Range(func(l labels.Label) { seriesOf[l] = append(seriesOf[l], uint32(i)) })
	}
	for _, b := range []*Block{small, large} {
		x := b.Index()
		for i, ls := range sets {
			series, ok := b.Find(KeyOf(ls))
			require.True(t, ok && int(series) == i)
			require.True(t, labels.Equal(ls, index.Labels(x, series, new(index.Builder))))
			require.Equal(t, *metadataOf(i), *x.Metadata(series))
		}
		for l, want := range seriesOf {
			got, err := x.Select(t.Context(), []*labels.Matcher{labels.MustNewMatcher(labels.MatchEqual, l.Name, l.Value)})
			require.NoError(t, err)
			require.Equal(t, want, got.ToArray())
		}
		require.Len(t, b.AllMetadata(), len(sets))
		require.NoError(t, b.Err())
	}
}

// meteredFile discards what is written to it, and notes the most memory that is in use meanwhile.
type meteredFile struct {
	disk.File
	peak int64
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func (f *meteredFile) WriteAt(data []byte, _ int64) (int, error) {
	f.peak = max(f.peak, liveHeap())
	return len(data), nil
}

func (*meteredFile) Sync() error { return nil }

// peakOf returns the most memory that a writer holds, from its first series until it has finished.
func peakOf(t *testing.T, fill func(*Writer)) float64 {
	liveHeap() // what pools hold goes in the second collection
	file, before := &meteredFile{}, liveHeap()
	w := NewWriter(file, Lineage{})
	fill(w)
	_, err := w.Finish()
	require.NoError(t, err)
	runtime.KeepAlive(fill)
	return float64(file.peak - before)
}

func peakToWrite(t *testing.T, series int, labelsOf func(dst []labels.Label, i int) []labels.Label) float64 {
	return peakOf(t, func(w *Writer) {
		var ls []labels.Label
		run := oneSample()
		for i := range series {
			ls = labelsOf(ls[:0], i)
			w.serial.Samples(run)
			w.serial.EndInternedSeries(ls, nil)
			if err := w.drain(&w.serial); err != nil {
				t.Fatal(err)
			}
		}
	})
}

func TestWritingTakesFewBytesForEachSeriesAndPair(t *testing.T) {
	const series, pods = 100_000, 500
	texts := make([]string, 2*series)
	for i := range texts {
		texts[i] = fmt.Sprintf("%06d%s", i, strings.Repeat("x", 60))
	}
	podLabels := func(dst []labels.Label, i int) []labels.Label {
		pod := i % pods
		return append(dst,
			labels.Label{Name: "__name__", Value: texts[i/pods]}, labels.Label{Name: "cluster", Value: "one"},
			labels.Label{Name: "container", Value: texts[pod/10]}, labels.Label{Name: "id", Value: texts[pod]},
			labels.Label{Name: "image", Value: texts[pod/10]}, labels.Label{Name: "instance", Value: texts[pod]},
			labels.Label{Name: "job", Value: "pods"}, labels.Label{Name: "namespace", Value: texts[pod/50]},
			labels.Label{Name: "node", Value: texts[pod*7%40]}, labels.Label{Name: "pod", Value: texts[pod]})
	}
	uniqueLabel := func(dst []labels.Label, i int) []labels.Label {
		return append(podLabels(dst, i), labels.Label{Name: "uid", Value: texts[i]})
	}
	perSeries := func(labelsOf func([]labels.Label, int) []labels.Label) float64 {
		return (peakToWrite(t, 2*series, labelsOf) - peakToWrite(t, series, labelsOf)) / series
	}
	plain, unique := perSeries(podLabels), perSeries(uniqueLabel)
	t.Logf("%.1f bytes a series, and %.1f more for a pair of its own", plain, unique-plain)
	require.Less(t, plain, 25.0)
	require.Less(t, unique-plain, 45.0)
}
