package block

import (
	"context"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/index"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

// readBack counts the series that a block gives whole. It fails the test on any sample or label set
// that was not written, and on a series that a matcher should have left out.
func readBack(t *testing.T, b *Block, runs []*metric.Run) (whole int) {
	t.Helper()
	x := b.Index()
	for _, matcher := range []*labels.Matcher{
		labels.MustNewMatcher(labels.MatchNotEqual, "odd", "yes"), labels.MustNewMatcher(labels.MatchEqual, "odd", "yes"),
	} {
		selected, err := x.Select(context.Background(), []*labels.Matcher{matcher})
		require.NoError(t, err)
		for series := range roaring.Values(selected) {
			ls := index.Labels(x, series, new(index.Builder))
			if ls.IsEmpty() {
				continue
			}
			if !matcher.Matches(ls.Get("odd")) || !labels.Equal(ls, labelsOf(int(series))) {
				t.Fatalf("%s selects series %d, as %s", matcher, series, ls)
			}
			var got metric.Run
			b.Read(series, &got, math.MinInt64, math.MaxInt64)
			want := runs[series]
			if storetest.Difference(&got, want) == "" {
				whole++
				continue
			}
			for i, at := range got.Times {
				j, found := slices.BinarySearch(want.Times, at)
				require.True(t, found)
				require.Empty(t, storetest.Difference(new(got.Slice(i, i+1)), new(want.Slice(j, j+1))))
			}
		}
	}
	return whole
}

func TestAChangedByteIsFoundAndCostsNothing(t *testing.T) {
	whole, runs := build(t, 3, 20)
	for at := range whole {
		data := slices.Clone(whole)
		data[at] ^= 1
		b := Open(data)
		b.Check(0, int64(len(data)))
		require.Error(t, b.Err(), "byte %d", at)
		require.Equal(t, len(runs), readBack(t, b, runs), "byte %d", at)
		require.False(t, b.Lossy(), "byte %d", at)

		cut := Open(whole[:at])
		cut.Check(0, int64(at))
		require.Error(t, cut.Err(), "cut at %d", at)
	}
}

func TestEachStripeMakesUpForOnePage(t *testing.T) {
	data, runs := build(t, 400, 2000)
	pages := int(pageCount(pagesSize(data)))
	require.Greater(t, pages, stripePages)
	for page := 0; page < pages; page += stripePages {
		clear(data[page*pageSize:][:pageSize])
	}
	b := Open(data)
	require.Equal(t, len(runs), readBack(t, b, runs))
	require.False(t, b.Lossy())
	require.Equal(t, testLineage, b.Lineage())
}

func TestBeyondParityDamageCostsOnlyWhatItTouched(t *testing.T) {
	whole, runs := build(t, 1500, 3)
	index := int(Open(whole).sections[0].offset / pageSize)
	size := int(pagesSize(whole))
	for page := range int(pageCount(uint64(size))) {
		data := slices.Clone(whole)
		data[min(page*pageSize+100, size-1)] ^= 1
		data[size+int(tailSize(uint64(size)))+100] ^= 1
		data[size+int(tailSize(uint64(size)))+(size-1)%pageSize] ^= 2
		b := Open(data)
		b.Check(0, b.Bytes)
		require.True(t, b.Lossy(), "page %d", page)
		got := readBack(t, b, runs)
		if page < index || uint64(page*pageSize) >= b.sections[postingsSection].offset {
			require.Greater(t, got, len(runs)*8/10, "page %d", page)
		}
	}
}

// Reading a mapped file past its end faults just as reading a bad sector does.
func TestAFileThatCannotBeReadIsDamageAndNoCrash(t *testing.T) {
	whole, _ := build(t, 100, 10)
	var union index.Union
	chunk := &Open(whole).ListChunks(nil, 1, math.MinInt64, math.MaxInt64)[0]
	reads := map[string]func(*Block){
		"Check":          func(b *Block) { b.Recheck(); b.Check(0, b.Bytes) },
		"Lineage":        func(b *Block) { b.Lineage() },
		"Find":           func(b *Block) { b.Find(KeyOf(labelsOf(1))) },
		"AllMetadata":    func(b *Block) { b.AllMetadata() },
		"Overlaps":       func(b *Block) { b.Overlaps(1, 0, 1) },
		"PrefetchSeries": func(b *Block) { b.PrefetchSeries([]uint32{1}, 0, 1) },
		"Reach":          func(b *Block) { b.Reach(1, 1) },
		"Read":           func(b *Block) { b.Read(1, new(metric.Run), math.MinInt64, math.MaxInt64) },
		"ListChunks":     func(b *Block) { b.ListChunks(nil, 1, 0, 1) },
		"ReadChunk":      func(b *Block) { b.ReadChunk(chunk, new(metric.Run)) },
		"Summary":        func(b *Block) { b.Summary(chunk) },
		"Condition":      func(b *Block) { b.Condition(chunk) },
		"Copy":           func(b *Block) { new(Encoder).Copy(b, chunk) },
		"MergeMemory":    func(b *Block) { MergeMemory([]*Block{b}) },
		"Exemplars":      func(b *Block) { b.Exemplars(1, 0, 1) },
		"Names":          func(b *Block) { b.Index().Names() },
		"Pair":           func(b *Block) { b.Index().Pair("odd", "yes") },
		"Values":         func(b *Block) { b.Index().Values("id", func(string, uint32) bool { return true }) },
		"ValueCount":     func(b *Block) { b.Index().ValueCount("id") },
		"Meets":          func(b *Block) { b.Index().Meets(0, roaring.New()) },
		"AddSeries":      func(b *Block) { b.Index().AddSeries(&union, 0) },
		"Build":          func(b *Block) { b.Index().Build(1, new(index.Builder)) },
		"Value":          func(b *Block) { b.Index().Value(1, "id") },
		"Metadata":       func(b *Block) { b.Index().Metadata(1) },
	}
	for name, read := range reads {
		path := filepath.Join(t.TempDir(), "block")
		require.NoError(t, os.WriteFile(path, whole, 0o600))
		data, unmap, err := disk.OS{}.Map(path)
		require.NoError(t, err)
		b := Open(data)
		b.Check(0, b.Bytes)
		require.NoError(t, b.Err())

		require.NoError(t, os.Truncate(path, 0))
		Prefetch([]Place{{Block: b, Series: 1}})
		read(b)
		require.True(t, b.Lossy(), name)
		read(b)
		require.True(t, Open(data).Unreadable())
		require.NoError(t, unmap())
	}
}
