package record

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

// decode decodes the record that write makes.
func decode(t testing.TB, d *Decoder, write func(*Writer)) *metric.Record {
	var w Writer
	write(&w)
	r, err := d.Decode(w.Bytes())
	require.NoError(t, err)
	return r
}

func TestPreviousIsTheLastSampleWithAValue(t *testing.T) {
	for seed := range 200 {
		var d Decoder
		var got, want metric.Run
		var previous *metric.Sample
		decode(t, &d, func(w *Writer) { w.Series(5000, listOf(labels.FromStrings("a", "b")), 0) })
		samples := storetest.Run(storetest.Seeded(seed), 30)
		for i := range samples.Len() {
			s := samples.At(i)
			e := decode(t, &d, func(w *Writer) { w.Sample(Newest, 5000, &s) }).Entries[0]
			require.Equal(t, previous == nil, e.Previous == nil)
			if previous != nil {
				got.Append(e.Previous)
				want.Append(previous)
			}
			if s.HasValue() {
				previous = &s
			}
		}
		require.Empty(t, storetest.Difference(&got, &want), "seed %d", seed)
	}
}

func TestANumberThatIsDefinedAgainIsAnotherSeries(t *testing.T) {
	r := decode(t, new(Decoder), func(w *Writer) {
		w.Sample(Newest, 1, &metric.Sample{Time: 1}) // Its definition is lost.
		for _, name := range []string{"first", "second"} {
			w.Metadata(1, &metric.Metadata{Family: name})
			w.Series(1, listOf(labels.FromStrings("__name__", name)), 1)
			w.Sample(Newest, 1, &metric.Sample{Time: 2})
		}
	})
	require.Len(t, r.Entries, 2)
	for i, name := range []string{"first", "second"} {
		e := r.Entries[i]
		require.Equal(t, name, e.Series.Get("__name__"))
		require.Equal(t, name, e.Series.Metadata().Family)
		require.Nil(t, e.Previous)
	}
}

// heapGrowth returns how much more memory is in use after work, which returns what must stay.
func heapGrowth(work func() any) int {
	inUse := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	before := inUse()
	defer runtime.KeepAlive(work())
	return inUse() - before
}

func TestASeriesTakesLittleMemoryEvenAfterAHugeRecord(t *testing.T) {
	const series = 200_000
	bytes := heapGrowth(func() any {
		d := new(Decoder)
		decode(t, d, func(w *Writer) {
			for n := range uint32(series) {
				w.Series(n, listOf(labels.FromStrings(
					"__name__", fmt.Sprint("requests_", n%50), "instance", fmt.Sprint("host-", n/2000), "job", "shop", "path", fmt.Sprint("/api/", n%2000/50),
				)), 0)
				w.Sample(Newest, n, &metric.Sample{Time: 1, Value: 1})
			}
		})
		for time := range int64(2) {
			decode(t, d, func(w *Writer) { w.Sample(Newest, 0, &metric.Sample{Time: 2 + time}) })
		}
		return d
	})
	require.Less(t, bytes/series, 55)
}

func TestReplacedDefinitionsAreFreed(t *testing.T) {
	d, steady := new(Decoder), labels.FromStrings("__name__", "steady")
	decode(t, d, func(w *Writer) {
		w.Metadata(1, &metric.Metadata{Family: "steady"})
		w.Series(3000, listOf(steady), 1)
		w.Sample(Newest, 3000, &metric.Sample{Time: 1, Value: 7})
	})
	bytes := heapGrowth(func() any {
		for n := range 30_000 {
			text := fmt.Sprint(strings.Repeat("x", 200), n)
			r := decode(t, d, func(w *Writer) {
				w.Metadata(2, &metric.Metadata{Help: text})
				w.Series(0, listOf(labels.FromStrings("id", text)), 2)
				w.Sample(Newest, 0, &metric.Sample{Time: 1})
			})
			require.Equal(t, text, r.Entries[0].Series.Get("id"))
		}
		return d
	})
	require.Less(t, bytes, 1<<20)

	e := decode(t, d, func(w *Writer) { w.Sample(Newest, 3000, &metric.Sample{Time: 2}) }).Entries[0]
	require.Equal(t, steady, e.Series.Labels())
	require.Equal(t, "steady", e.Series.Metadata().Family)
	require.Equal(t, 7.0, e.Previous.Value)
}

func FuzzDecoder(f *testing.F) {
	for seed := range 10 {
		payload, _, _ := example(seed)
		f.Add(payload)
	}
	f.Fuzz(func(_ *testing.T, payload []byte) {
		var d Decoder
		for range 2 {
			r, _ := d.Decode(payload)
			for _, e := range r.Entries {
				e.Series.Labels()
				e.Series.Metadata()
			}
		}
	})
}

func BenchmarkDecode(b *testing.B) {
	const targets, perTarget = 100, 2000
	var d Decoder
	pages := make([]Writer, targets)
	decode(b, &d, func(w *Writer) {
		for n := range uint32(targets * perTarget) {
			w.Series(n, listOf(labels.FromStrings("n", fmt.Sprint(n))), 0)
			pages[n/perTarget].Sample(Newest, n, &metric.Sample{Time: 1.7e12, Value: float64(n * n % 1000)})
		}
	})
	for n := 0; b.Loop(); n++ {
		_, _ = d.Decode(pages[n%targets].Bytes())
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N*perTarget), "ns/sample")
}
