package store

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/reader"
)

// fleet scrapes targets of 500 counters, half of which change.
type fleet struct {
	tb      testing.TB
	store   *Store
	clock   *clock
	batches []*metric.Batch
}

func newFleet(tb testing.TB, series int) *fleet {
	f := &fleet{tb: tb, clock: clockAt(epoch)}
	f.store = open(tb, Options{Dir: tb.TempDir(), Now: f.clock.now, Manual: true})
	tb.Cleanup(func() { must(tb, f.store.Close()) })
	for target := range series / 500 {
		b := &metric.Batch{Source: metric.Scrape}
		for i := range 500 {
			b.Add(0, metric.Cumulative, epoch-day-int64(i), 0, 0)
			b.Series = append(b.Series, metric.SeriesRow{Row: i, Labels: labels.FromStrings(
				"__name__", fmt.Sprint("metric_", i/10), "code", fmt.Sprint(i%10), "instance", fmt.Sprint("host-", target), "job", "app")})
		}
		f.batches = append(f.batches, b)
	}
	return f
}

func (f *fleet) scrape(interval int64) {
	now := f.clock.Add(interval)
	for _, b := range f.batches {
		for i := range b.Times {
			b.Times[i] = now
			b.Values[i] += float64(i % 2 * int(uint64(now+int64(i))*0x9e3779b97f4a7c15>>60))
		}
		if err := f.store.Append(b); err != nil {
			f.tb.Fatal(err)
		}
		b.Series = nil
	}
}

// live scrapes once a minute, and flushes and merges as the server would.
func (f *fleet) live(days int) {
	for range days * 12 {
		for range 120 {
			f.scrape(minute)
		}
		must(f.tb, errors.Join(f.store.Sync(), f.store.Flush(), f.store.Compact(context.Background())))
	}
}

func (f *fleet) query(width int64) (samples int) {
	now := f.clock.Load()
	q, _ := f.store.Querier(now-width, now)
	defer q.Close()
	var run metric.Run
	for set := q.Select(context.Background(), false, nil, nameIs("metric_7")); set.Next(); samples += run.Len() {
		must(f.tb, set.At().(*reader.Series).Read(&run, now-width, now))
	}
	return samples
}

func TestSteadyAppendsDoNotAllocate(t *testing.T) {
	f := newFleet(t, 500)
	scrape := func() { f.scrape(15_000); _ = f.store.Sync() }
	scrape()
	if allocations := testing.AllocsPerRun(100, scrape); allocations > 5 {
		t.Errorf("%v allocations for 500 samples", allocations)
	}
}

func BenchmarkAppend(b *testing.B) {
	f := newFleet(b, 200_000)
	f.scrape(15_000)
	b.ReportAllocs()
	for b.Loop() {
		f.scrape(15_000)
		must(b, f.store.Sync())
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*200_000), "ns/sample")
}

var scales = []struct{ series, days int }{{1000, 4}, {10_000, 4}, {1000, 40}}

// BenchmarkScale shows cost in proportion to series and days: the figures a sample should stay level.
func BenchmarkScale(b *testing.B) {
	for _, scale := range scales {
		var f *fleet
		parent, samples := b, float64(scale.series*scale.days*24*60)
		name := fmt.Sprintf("series=%d/days=%d/", scale.series, scale.days)
		b.Run(name+"ingest", func(b *testing.B) {
			for b.Loop() {
				f = newFleet(parent, scale.series)
				f.live(scale.days)
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N)/samples, "ns/sample")
			b.ReportMetric(float64(catalog.TotalBytes(layersOf(b, f.store)))/samples, "B/sample")
		})
		for _, query := range []struct {
			name  string
			width int64
		}{{"query-hour", hour}, {"query-all", int64(scale.days) * day}} {
			b.Run(name+query.name, func(b *testing.B) {
				if f == nil {
					b.Skip("it reads what the ingest benchmark wrote")
				}
				read := 0
				for b.Loop() {
					read += f.query(query.width)
				}
				b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(read), "ns/sample")
			})
		}
	}
}

// BenchmarkDoubt has every sample doubted. Compare it with BenchmarkAppend.
func BenchmarkDoubt(b *testing.B) {
	for name, fault := range map[string]func(start, time, n int64) (int64, float64){
		"renewed starts": func(_, time, n int64) (int64, float64) { return time - 1000 - n*n*379%9000, 1e7 },
		"dips":           func(start, _, n int64) (int64, float64) { return start, 1e7 - float64(n%2*100) },
		"two writers":    func(start, _, n int64) (int64, float64) { return start - n%2*hour, float64(2-n%2) * 1e7 },
	} {
		b.Run(name, func(b *testing.B) {
			f := newFleet(b, 200_000)
			n := int64(0)
			scrape := func() {
				now := f.clock.Add(15_000)
				for _, batch := range f.batches {
					for i := range batch.Times {
						batch.Times[i], batch.Starts[i], batch.Values[i] = now, epoch-day, 1e7
						if n > 0 {
							batch.Starts[i], batch.Values[i] = fault(epoch-day, now, n)
						}
						batch.Values[i] += float64(10 * n)
					}
					must(b, f.store.Append(batch))
					batch.Series = nil
				}
				must(b, f.store.Sync())
				n++
			}
			for range 3 {
				scrape()
			}
			b.ReportAllocs()
			for b.Loop() {
				scrape()
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*200_000), "ns/sample")
		})
	}
}

// BenchmarkReplay opens a folder with the log of 20 scrapes of a million series.
func BenchmarkReplay(b *testing.B) {
	f := newFleet(b, 1_000_000)
	for range 20 {
		f.scrape(15_000)
	}
	must(b, f.store.Sync())
	for b.Loop() {
		s := open(b, Options{Dir: f.store.catalog.Dir, ReadOnly: true})
		must(b, s.Close())
	}
}
