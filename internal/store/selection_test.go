package store

import (
	"context"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
	"github.com/onset-metrics/onset/internal/store/reader"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

// selected is a series with its values by time.
type selected struct {
	labels  labels.Labels
	samples map[int64]float64
}

func drainSet(t *testing.T, set storage.SeriesSet, during metric.Period) (all []selected) {
	var series []storage.Series
	for set.Next() {
		series = append(series, set.At())
	}
	require.NoError(t, set.Err())
	var run metric.Run
	for i, stored := range series {
		reader.Prefetch(series[i:], during.MinTime, during.MaxTime)
		s := stored.(*reader.Series)
		require.NoError(t, s.Read(&run, during.MinTime, during.MaxTime))
		samples := map[int64]float64{}
		for i, at := range run.Times {
			samples[at] = run.Values[i]
		}
		all = append(all, selected{s.Labels(), samples})
	}
	return all
}

func compareSelected(a, b selected) int { return labels.Compare(a.labels, b.labels) }

func TestSelectionEqualsAModelAcrossLayersAndDeletions(t *testing.T) {
	t.Parallel()
	for seed := range 8 {
		random := storetest.Seeded(seed)
		s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
		model := make([]selected, []int{40, 1500}[seed%4/3])
		for i := range model {
			pairs := []string{"__name__", fmt.Sprint("m", i%3), "id", fmt.Sprint(i / 2), "shelf", fmt.Sprint(i / 2 % 7)}
			if i%2 == 1 {
				pairs = append(pairs, "text", strings.Repeat("x", 1+random.IntN(300)))
			}
			model[i] = selected{labels.FromStrings(pairs...), map[int64]float64{}}
		}
		matcher := func() *labels.Matcher {
			return labels.MustNewMatcher(labels.MatchType(random.IntN(4)), "shelf", fmt.Sprint(random.IntN(8)))
		}
		period := func() metric.Period {
			from := epoch + random.Int64N(8)*minute
			return metric.During(from, from+random.Int64N(8)*minute)
		}
		for round := range int64(8) {
			b, at := &metric.Batch{}, epoch+round*minute
			for _, i := range random.Perm(len(model))[:1+random.IntN(len(model))] {
				model[i].samples[at] = float64(i)
				b.Series = append(b.Series, metric.SeriesRow{Row: b.Add(0, metric.Plain, 0, at, float64(i)), Labels: model[i].labels})
			}
			must(t, s.Append(b))
			switch random.IntN(5) {
			case 0:
				gone, during := matcher(), period()
				must(t, s.Delete(t.Context(), during.MinTime, during.MaxTime, gone))
				for _, series := range model {
					maps.DeleteFunc(series.samples, func(at int64, _ float64) bool { return during.Has(at) && gone.Matches(series.labels.Get("shelf")) })
				}
			case 1, 2:
				must(t, s.Flush())
			}
			checkSelection(t, s, model, matcher(), period())
			checkSelection(t, s, model, nameIs(".+"), metric.AllTime())
		}
		must(t, s.Close())
	}
}

func checkSelection(t *testing.T, s *Store, model []selected, m *labels.Matcher, during metric.Period) {
	var want []selected
	for _, series := range model {
		samples := maps.Clone(series.samples)
		maps.DeleteFunc(samples, func(at int64, _ float64) bool { return !during.Has(at) })
		if len(samples) > 0 && m.Matches(series.labels.Get(m.Name)) {
			want = append(want, selected{series.labels, samples})
		}
	}
	slices.SortFunc(want, compareSelected)
	q, err := s.Querier(during.MinTime, during.MaxTime)
	must(t, err)
	defer q.Close()
	expectEqual := func(what string, got, want []selected) {
		isSame := func(a, b selected) bool { return labels.Equal(a.labels, b.labels) && maps.Equal(a.samples, b.samples) }
		if !slices.EqualFunc(got, want, isSame) {
			t.Fatalf("%s of %s in %s: got %v, want %v", what, m, during, got, want)
		}
	}
	for _, sorted := range []bool{false, true} {
		got := drainSet(t, q.Select(t.Context(), sorted, nil, m), during)
		hints := &storage.SelectHints{Start: during.MinTime, End: during.MaxTime, Limit: len(got)/2 + 1, Func: "series"}
		expectEqual("the first half", drainSet(t, q.Select(t.Context(), sorted, hints, m), during), got[:min(hints.Limit, len(got))])
		if !sorted {
			slices.SortFunc(got, compareSelected)
		}
		for i := 1; i < len(got); i++ {
			require.Negative(t, compareSelected(got[i-1], got[i]))
		}
		// A series may be given whose samples lie only around the period.
		expectEqual("all", slices.DeleteFunc(got, func(s selected) bool { return len(s.samples) == 0 }), want)
	}
}

func TestSelectionBuildsOnlyTheSeriesThatAreTaken(t *testing.T) {
	const series = 5000
	s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
	defer s.Close()
	for layer := range int64(3) {
		must(t, s.Flush())
		write(t, s, metric.Scrape, noise(epoch+layer, series)...)
	}
	q, err := s.Querier(epoch, epoch+hour)
	must(t, err)
	every := labels.MustNewMatcher(labels.MatchNotEqual, "absent", "value")
	for _, sorted := range []bool{false, true} {
		for limit, want := range map[int]int{0: 20, 10: 10} {
			allocations := testing.AllocsPerRun(1, func() {
				set, taken := q.Select(t.Context(), sorted, &storage.SelectHints{Start: epoch, End: epoch + hour, Limit: limit}, every), 0
				for taken < 20 && set.Next() {
					taken++
				}
				require.Equal(t, want, taken)
			})
			require.Less(t, allocations, series/10.0)
		}
	}

	ctx, cancel := context.WithCancel(t.Context())
	set, taken := q.Select(ctx, false, nil, every), 0
	for cancel(); set.Next(); {
		taken++
	}
	require.ErrorIs(t, set.Err(), context.Canceled)
	require.Less(t, taken, series/10)

	set = q.Select(t.Context(), false, nil, every)
	must(t, q.Close())
	require.False(t, set.Next())
	require.ErrorContains(t, set.Err(), "closed")
}

func TestASelectionIsNotChangedByWhatFollowsItsBeginning(t *testing.T) {
	for _, sorted := range []bool{false, true} {
		s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
		write(t, s, metric.Scrape, gauge("a", epoch, 1), gauge("b", epoch, 1))
		must(t, s.Flush())
		write(t, s, metric.Scrape, gauge("b", epoch+1, 2), gauge("c", epoch+1, 2))
		q, err := s.Querier(epoch, epoch+hour)
		must(t, err)
		set := q.Select(t.Context(), sorted, nil, nameIs(".+"))
		write(t, s, metric.Scrape, gauge("a", epoch+2, 3), gauge("c", epoch+2, 3), gauge("d", epoch+2, 3))
		must(t, s.Flush())
		must(t, s.Compact(t.Context()))
		require.Equal(t, []selected{
			{named("a"), map[int64]float64{epoch: 1}},
			{named("b"), map[int64]float64{epoch: 1, epoch + 1: 2}},
			{named("c"), map[int64]float64{epoch + 1: 2}},
		}, drainSet(t, set, metric.AllTime()))
		must(t, q.Close())
		must(t, s.Close())
	}
}

// Pages go bad under an open store, so that only the selection can find the damage.
func TestAListOfSeriesThatLacksAnyWarnsBeforeItsFirst(t *testing.T) {
	t.Parallel()
	const series, page = 3000, 8 << 10
	o := Options{Dir: t.TempDir(), Now: clockAt(epoch + day).now, Manual: true}
	s := open(t, o)
	defer s.Close()
	write(t, s, metric.Scrape, noise(epoch, series)...)
	must(t, s.Flush())
	write(t, s, metric.Scrape, noise(epoch+1, series/2)...)
	must(t, s.Sync())
	path := filepath.Join(o.Dir, "blocks/0000000001.block")
	file, err := os.Stat(path)
	must(t, err)
	o.ReadOnly = true
	shortLists := 0
	for at := int64(0); at+3*page < file.Size(); at += page {
		s := open(t, o)
		spoil(t, disk.OS{}, path, at, at+page)
		layersOf(t, s)[0].Block.Recheck()
		q, err := s.Querier(epoch, epoch+1)
		must(t, err)
		set := q.Select(t.Context(), true, &storage.SelectHints{Start: epoch, End: epoch + 1, Func: "series"})
		warnings := set.Warnings()
		var all []labels.Labels
		for set.Next() {
			all = append(all, set.At().Labels())
		}
		require.True(t, slices.IsSortedFunc(all, labels.Compare))
		require.GreaterOrEqual(t, len(all), series/2, "the head's series are never lost")
		if len(all) < series {
			shortLists++
			require.NotEmpty(t, warnings, "damage from byte %d", at)
		}
		must(t, q.Close())
		must(t, s.Close())
		spoil(t, disk.OS{}, path, at, at+page)
	}
	require.Positive(t, shortLists)
}
