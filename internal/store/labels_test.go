package store

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
)

// Selections both far smaller and far larger than the number of values take each way of answering.
func TestLabelLookupsEqualThoseOfEachSeries(t *testing.T) {
	s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
	defer s.Close()
	b := &metric.Batch{}
	for i := range 3000 {
		pairs := []string{"__name__", fmt.Sprint("m", i%3), "shelf", fmt.Sprint(i / 100), "slot", fmt.Sprint(i % 100)}
		if i%3 == 1 && i < 1000 {
			pairs = append(pairs, "rare", fmt.Sprint(i/20))
		} else if i == 2999 {
			pairs = append(pairs, "single", "yes")
		}
		b.Series = append(b.Series, metric.SeriesRow{Row: b.Add(0, metric.Plain, 0, epoch, 1), Labels: labels.FromStrings(pairs...)})
	}
	must(t, s.Append(b))

	check := func(t *testing.T) {
		q, err := s.Querier(epoch, epoch)
		must(t, err)
		defer q.Close()
		for _, m := range []*labels.Matcher{
			nameIs("m0"), nameIs("m1"), nameIs("m2"), nameIs("m.*"), nameIs("none"),
			labels.MustNewMatcher(labels.MatchEqual, "slot", "7"), labels.MustNewMatcher(labels.MatchRegexp, "shelf", "[12]."),
		} {
			want := map[string][]string{}
			for _, series := range b.Series {
				if m.Matches(series.Labels.Get(m.Name)) {
					series.Labels.Range(func(l labels.Label) { want[l.Name] = append(want[l.Name], l.Value) })
				}
			}
			names, _, err := q.LabelNames(t.Context(), nil, m)
			if must(t, err); !slices.Equal(names, slices.Sorted(maps.Keys(want))) {
				t.Errorf("%s has the names %v", m, names)
			}
			for _, name := range []string{"__name__", "shelf", "slot", "rare", "single", "absent"} {
				slices.Sort(want[name])
				values, _, err := q.LabelValues(t.Context(), name, nil, m)
				if want := slices.Compact(want[name]); err != nil || !slices.Equal(values, want) {
					t.Errorf("%s has the values %v of %s and the error %v, want %v", m, values, name, err, want)
				}
				first, _, err := q.LabelValues(t.Context(), name, &storage.LabelHints{Limit: 3}, m)
				if err != nil || !slices.Equal(first, values[:min(3, len(values))]) {
					t.Errorf("%s has the first values %v of %s and the error %v", m, first, name, err)
				}
			}
		}
	}
	// A list of values that was sorted for one look-up must not hide those that come later.
	addSeries := func(shelf string) {
		more := &metric.Batch{}
		more.Series = []metric.SeriesRow{{Row: more.Add(0, metric.Plain, 0, epoch, 1), Labels: labels.FromStrings("__name__", "m1", "shelf", shelf)}}
		must(t, s.Append(more))
		b.Series = append(b.Series, more.Series...)
	}
	t.Run("head", check)
	addSeries("25b")
	t.Run("head with a new value", check)
	must(t, s.Flush())
	t.Run("block", check)
	addSeries("05c")
	t.Run("block and head", check)

	// This leaves no series with the label "rare", nor with most shelves.
	gone := labels.MustNewMatcher(labels.MatchRegexp, "shelf", "1?.")
	must(t, s.Delete(t.Context(), epoch, epoch, gone))
	b.Series = slices.DeleteFunc(b.Series, func(row metric.SeriesRow) bool { return gone.Matches(row.Labels.Get(gone.Name)) })
	t.Run("after a deletion", check)
}
