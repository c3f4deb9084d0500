package store

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
	"github.com/onset-metrics/onset/internal/store/reader"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

// shaken is a store that is flushed, merged, evicted, restarted and crashed at random.
type shaken struct {
	*Store
	t     *testing.T
	r     *rand.Rand
	fs    *disktest.FS
	clock *clock
}

func newShaken(t *testing.T, r *rand.Rand) *shaken {
	s := &shaken{t: t, r: r, fs: disktest.New(), clock: clockAt(epoch + 100*day)}
	s.Store = open(t, manual(s.fs, s.clock, Limits{}))
	return s
}

func (s *shaken) shake() {
	switch s.r.IntN(14) {
	case 0, 1:
		must(s.t, s.Flush())
	case 2:
		must(s.t, s.Compact(context.Background()))
	case 3:
		must(s.t, s.Close())
		s.Store = open(s.t, manual(s.fs, s.clock, Limits{}))
	case 4:
		must(s.t, s.Sync())
		s.fs = s.fs.PowerCut(s.r)
		s.Store = open(s.t, manual(s.fs, s.clock, Limits{}))
	}
}

// reference is a store in its plainest form.
type reference map[string]map[int64]metric.Sample

func (m reference) run(name string, during metric.Period) *metric.Run {
	run := new(metric.Run)
	for _, t := range slices.Sorted(maps.Keys(m[name])) {
		if during.Has(t) {
			run.Append(new(m[name][t]))
		}
	}
	return run
}

func (m reference) add(r row) metric.Reason {
	s := metric.Sample{Start: r.start, Claim: r.start, Time: r.time, Value: r.value, Histogram: r.histogram}
	if old, ok := m[r.series][r.time]; ok {
		if old.SameValue(&s) {
			return metric.Repeat
		}
		return metric.Conflict
	}
	if m[r.series] == nil {
		m[r.series] = map[int64]metric.Sample{}
	}
	m[r.series][r.time] = s
	return metric.Ordinary
}

func (m reference) delete(name string, during metric.Period) {
	maps.DeleteFunc(m[name], func(t int64, _ metric.Sample) bool { return during.Has(t) })
}

func TestRandomHistoriesEqualTheReference(t *testing.T) {
	for seed := range 40 {
		r := storetest.Seeded(seed)
		s, model := newShaken(t, r), reference{}
		step := []int64{1, 15_000, hour}[r.IntN(3)]
		newest, floats, histograms := int64(epoch), storetest.Floats(r), storetest.Histograms(r)
		anyTime := func() int64 { return epoch + r.Int64N((newest-epoch)/step+1)*step }
		anyPeriod := func() metric.Period {
			a, b := anyTime(), anyTime()
			return metric.During(min(a, b), max(a, b))
		}
		var sent []row
		for range 60 {
			var rows []row
			var want metric.Outcome
			name := fmt.Sprint("s", r.IntN(3))
			for range r.IntN(1 << r.IntN(8)) {
				if r.IntN(20) == 0 {
					name = fmt.Sprint("s", r.IntN(3))
				}
				newest += step
				next := row{series: name, kind: metric.Cumulative, start: newest / (50 * step) * 7, time: newest, value: floats()}
				if name == "s0" && r.IntN(10) > 0 {
					next.value, next.histogram = 0, histograms()
				}
				if luck := r.IntN(12); luck == 0 {
					next.time = anyTime()
				} else if luck == 1 && len(sent) > 0 {
					next = sent[r.IntN(len(sent))]
				}
				want.Record(len(rows), model.add(next))
				rows, sent = append(rows, next), append(sent, next)
			}
			got := write(t, s.Store, metric.Verbatim, rows...)
			if got.Counts[metric.Repeat] != want.Counts[metric.Repeat] || !slices.Equal(got.Notes, want.Notes) {
				t.Fatalf("seed %d: the outcome is %v, want %v", seed, got, want)
			}
			if r.IntN(25) == 0 {
				gone := anyPeriod()
				model.delete(name, gone)
				must(t, s.Delete(context.Background(), gone.MinTime, gone.MaxTime, nameIs(name)))
			} else if r.IntN(25) == 0 {
				must(t, s.CleanTombstones())
			}
			s.shake()
			if diff := compare(t, s.Store, model, anyPeriod()); diff != "" {
				t.Fatalf("seed %d: %s", seed, diff)
			}
		}
		if diff := compare(t, s.Store, model, metric.AllTime()); diff != "" {
			t.Fatalf("seed %d: %s", seed, diff)
		}
	}
}

// compare reads a period as columns and through an iterator, and the sample before it.
func compare(t *testing.T, s *Store, model reference, during metric.Period) string {
	q, err := s.Querier(during.MinTime, during.MaxTime)
	must(t, err)
	defer q.Close()
	for name := range model {
		want, set := model.run(name, during), q.Select(context.Background(), false, nil, nameIs(name))
		if !set.Next() {
			if want.Len() > 0 {
				return name + " is missing"
			}
			continue
		}
		var got metric.Run
		series := set.At().(*reader.Series)
		must(t, series.Read(&got, during.MinTime, during.MaxTime))
		if diff := storetest.Difference(&got, want); diff != "" {
			return name + ": " + diff
		}
		it := series.Iterator(nil)
		for i := 0; i < want.Len(); i += 1 + i%3 {
			if it.Seek(want.Times[i]) == chunkenc.ValNone || it.AtT() != want.Times[i] || it.AtST() != want.Starts[i] {
				return fmt.Sprintf("%s: the iterator does not find sample %d", name, i)
			}
			if more := it.Next() != chunkenc.ValNone; more != (i+1 < want.Len()) || more && it.AtT() != want.Times[i+1] {
				return fmt.Sprintf("%s: the iterator is wrong after sample %d", name, i)
			}
		}
		if during == metric.AllTime() {
			continue
		}
		var wantBefore metric.Sample
		for _, s := range model[name] {
			if s.HasValue() && s.Time < during.MinTime && s.Time > wantBefore.Time {
				wantBefore = s
			}
		}
		if before, _, _ := series.Before(during.MinTime); storetest.Describe(before) != storetest.Describe(wantBefore) {
			return fmt.Sprintf("%s: the sample before is %v, want %v", name, before, wantBefore)
		}
	}
	return ""
}

// story returns the reports of a classic histogram's count, bucket and sum, with restarts and gaps.
func story(r *rand.Rand, n int) (reports [][]row) {
	var count, bucket float64
	now, start, style := int64(epoch), int64(epoch-day), r.IntN(4)
	for range n {
		previous := now
		now += 15_000 + int64(r.IntN(20)/19)*r.Int64N(2*day)
		if r.IntN(10) == 0 {
			count, bucket, start = 0, 0, previous+1+r.Int64N(now-previous-1)
		}
		events := r.IntN(20)
		count, bucket = count+float64(events), bucket+float64(r.IntN(events+1))
		claim := []int64{start, 0, start - 30_000, previous}[style]
		reports = append(reports, []row{
			{series: "count", kind: metric.Cumulative | metric.Part | metric.Count, start: claim, time: now, value: count},
			{series: "bucket", kind: metric.Cumulative | metric.Part | metric.Follows, start: claim, time: now, value: bucket},
			{series: "sum", kind: metric.Cumulative | metric.Part | metric.Follows | metric.Sum, start: claim, time: now, value: count / 4},
		})
	}
	return reports
}

func TestLateSamplesSettleAsIfTheyCameInOrder(t *testing.T) {
	const seeds = 300
	compared := 0
	for seed := range seeds {
		r := storetest.Seeded(seed)
		reports, source := story(r, 60), []metric.Source{metric.OTLP, metric.RemoteWrite}[r.IntN(2)]
		inOrder, late := newShaken(t, r), newShaken(t, r)
		write := func(t *testing.T, s *Store, source metric.Source, rows ...row) {
			b := batchOf(source, rows...)
			b.Policy = []metric.StartPolicy{metric.Weigh, metric.Trust}[seed%2]
			must(t, s.Append(b))
		}
		write(t, inOrder.Store, source, slices.Concat(reports...)...)

		r.Shuffle(len(reports), func(i, j int) { reports[i], reports[j] = reports[j], reports[i] })
		for len(reports) > 0 {
			some := reports[:1+r.IntN(min(len(reports), 12))]
			if r.IntN(2) == 0 {
				slices.SortFunc(some, func(a, b []row) int { return cmp.Compare(a[0].time, b[0].time) })
			}
			write(t, late.Store, source, slices.Concat(some...)...)
			late.shake()
			reports = reports[len(some):]
		}
		got := stored(t, late.Store, metric.AllTime())
		if slices.ContainsFunc(got["count"].Doubts, func(d *metric.Doubt) bool { return d != nil && d.Reason == metric.LateTooHigh }) {
			continue // This is the one exception.
		}
		compared++
		for name, want := range stored(t, inOrder.Store, metric.AllTime()) {
			for i := range want.Len() {
				if a, b := got[name].At(i), want.At(i); a.Time != b.Time || !starts.SettledAlike(&a, &b) {
					t.Fatalf("seed %d: sample %d of %s is\n%s, want\n%s", seed, i, name, storetest.Describe(a), storetest.Describe(b))
				}
			}
		}
	}
	if compared < seeds*3/4 {
		t.Errorf("only %d of %d stories had no late sample set aside", compared, seeds)
	}
}

func TestEachDeltaCountsOnceInAnyOrderWithRetries(t *testing.T) {
	for seed := range 60 {
		r := storetest.Seeded(seed)
		s := newShaken(t, r)
		var points []row
		var want float64
		for i := range 150 {
			end := epoch + r.Int64N(100)*hour
			points = append(points, row{series: "d", kind: metric.Interval, start: end - minute, time: end, value: float64(i + 1)})
			if want += float64(i + 1); seed%2 == 0 {
				points[i].fingerprint = 1 + r.Uint32N(1<<31)
			}
		}
		for sent := 0; sent < len(points); {
			n := min(1+r.IntN(8), len(points)-sent)
			rows := slices.Clone(points[sent : sent+n])
			for sent += n; r.IntN(3) > 0; {
				rows = append(rows, points[r.IntN(sent)])
			}
			if outcome := write(t, s.Store, metric.OTLP, rows...); outcome.Counts[metric.Repeat] != len(rows)-n {
				t.Fatalf("seed %d: %d repeats, want %d", seed, outcome.Counts[metric.Repeat], len(rows)-n)
			}
			s.shake()
		}
		q, _ := s.Querier(0, epoch+100*day)
		set := q.Select(context.Background(), false, nil, nameIs("d"))
		var got float64
		set.Next()
		for it, previous := set.At().Iterator(nil), int64(0); it.Next() != chunkenc.ValNone; previous = it.AtT() {
			at, v := it.At()
			if got += v; at <= previous {
				t.Fatalf("seed %d: time %d comes after %d", seed, at, previous)
			}
		}
		if got != want {
			t.Fatalf("seed %d: the deltas add up to %v, want %v", seed, got, want)
		}
	}
}
