package block

import (
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
	"github.com/onset-metrics/onset/internal/store/index"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

func labelsOf(i int) labels.Labels {
	ls := labels.NewBuilder(labels.FromStrings("__name__", "m", "id", fmt.Sprintf("%04d", i)))
	return ls.Set("odd", []string{"", "yes"}[i%2]).Set("tens", fmt.Sprint(i/10)).Labels()
}

var testLineage = Lineage{Rank: 7, NextSegment: 3, Incomplete: true, Ancestors: []uint64{2, 5, 300}}

func build(t testing.TB, series, samples int) (data []byte, runs []*metric.Run) {
	data = written(t, func(w *Writer) {
		for i := range series {
			r := storetest.Seeded(i)
			runs = append(runs, storetest.Run(r, 1+r.IntN(samples)))
			w.Samples(runs[i])
			w.Exemplars([]exemplar.Exemplar{{Ts: int64(i), Labels: labels.FromStrings("id", "x")}})
			if err := w.EndSeries(labelsOf(i), &metric.Metadata{Family: "m", Help: fmt.Sprint(i % 3)}); err != nil {
				t.Fatal(err)
			}
		}
	})
	return data, runs
}

func TestRoundTrip(t *testing.T) {
	data, runs := build(t, 40, 3000)
	b := Open(data)
	for i, want := range runs {
		series, ok := b.Find(KeyOf(labelsOf(i)))
		if !ok || int(series) != i {
			t.Fatalf("series %d was found as %d, %v", i, series, ok)
		}
		from, to := want.Len()/3, want.Len()-want.Len()/4
		var got metric.Run
		b.Read(series, &got, want.Times[from], want.Times[to-1])
		if diff := storetest.Difference(&got, new(want.Slice(from, to))); diff != "" {
			t.Fatalf("series %d: %s", i, diff)
		}
		if e := b.Exemplars(series, 0, 100); len(e) != 1 || e[0].Ts != int64(i) || b.Index().Metadata(series).Help != fmt.Sprint(i%3) {
			t.Fatalf("series %d has exemplars %v and metadata %v", i, e, b.Index().Metadata(series))
		}
	}
	if got := b.Lineage(); !reflect.DeepEqual(got, testLineage) {
		t.Errorf("the lineage is %+v", got)
	}
	if _, ok := b.Find(KeyOf(labelsOf(41))); ok || b.Err() != nil {
		t.Errorf("found a series that is not there, or %v", b.Err())
	}
}

func TestBothIndexesSelectWhatTheMatchersSay(t *testing.T) {
	const series = 999
	data, _ := build(t, series, 1)
	var memory index.Memory
	for i := range series + 50 {
		memory.Edit(func(e index.Editor) { e.Add(uint32(i), labelsOf(i)) })
	}
	for i := series; i < series+50; i++ {
		memory.Edit(func(e index.Editor) { e.Remove(uint32(i), new(index.Removed)) })
	}
	names, values := []string{"__name__", "id", "odd", "tens", "absent"}, []string{"", "m", "yes", "7", "0007", ".*", ".+", "1|2|", "3|4", "1.*", "y.s|"}
	r := storetest.Seeded(1)
	for range 400 {
		var matchers []*labels.Matcher
		for range r.IntN(4) {
			matchers = append(matchers, labels.MustNewMatcher(labels.MatchType(r.IntN(4)), names[r.IntN(len(names))], values[r.IntN(len(values))]))
		}
		var want []uint32
		for i := range series {
			if ls := labelsOf(i); !slices.ContainsFunc(matchers, func(m *labels.Matcher) bool { return !m.Matches(ls.Get(m.Name)) }) {
				want = append(want, uint32(i))
			}
		}
		for _, src := range []index.Source{Open(data).Index(), &memory} {
			if got, err := index.Select(context.Background(), src, matchers); err != nil || !slices.Equal(got.ToArray(), want) {
				t.Fatalf("%T selects %v for %v (%v), want %v", src, got, matchers, err, want)
			}
		}
	}
	if got := Open(data).Index().Names(); !slices.Equal(got, names[:4]) {
		t.Errorf("names are %v", got)
	}
}

// The fuzzer's bytes get right checksums, so that it reaches what lies behind them.
func FuzzBlock(f *testing.F) {
	data, _ := build(f, 3, 10)
	footer := data[len(data)-footerSize : len(data)-4]
	f.Add(data[:binary.LittleEndian.Uint64(footer[len(footer)-8:])], footer[:len(footer)-8])
	f.Fuzz(func(t *testing.T, body, footer []byte) {
		fs := disktest.New()
		file, _ := fs.Create("/block")
		out := output{file: file}
		out.write(body)
		_ = out.finish(binary.LittleEndian.AppendUint64(slices.Clip(footer), out.offset()))
		data, _ := disk.ReadFile(fs, "/block")
		b := Open(data)
		x := b.Index()
		x.Names()
		b.Lineage()
		MergeMemory([]*Block{b})
		b.Find(KeyOf(labelsOf(1)))
		_, _ = x.Select(context.Background(), []*labels.Matcher{labels.MustNewMatcher(labels.MatchRegexp, "id", "0.*")})
		for series := range uint32(b.Series) {
			var run metric.Run
			index.Labels(x, series, new(index.Builder))
			x.Metadata(series)
			b.Exemplars(series, 0, 1)
			b.Reach(series, 0)
			b.CheckSummaries(series, &run)
			b.Read(series, &run, math.MinInt64, math.MaxInt64)
			if len(run.Values) != len(run.Times) {
				t.Fatal("a read left part of a chunk")
			}
		}
	})
}

// These bytes get no checksums, so that they reach the search for a tail and the parity.
func FuzzOpen(f *testing.F) {
	data, _ := build(f, 3, 10)
	f.Add(data)
	f.Add(data[:len(data)-1])
	f.Fuzz(func(t *testing.T, data []byte) {
		b := Open(data)
		b.Check(0, b.Bytes)
		if b.Lossy() && b.Err() == nil {
			t.Fatal("a loss has no reason")
		}
	})
}
