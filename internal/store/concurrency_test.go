package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/assert"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
	"github.com/onset-metrics/onset/internal/store/limits"
	"github.com/onset-metrics/onset/internal/store/reader"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

// Writers share some series and have some of their own, while the store flushes, merges and evicts. Every
// delta must count once: in queries, for a follower, and after a crash.
func TestConcurrentWritersLoseAndInventNothing(t *testing.T) {
	const writers, batches, shared = 6, 80, 40
	fs, c := disktest.New(), clockAt(epoch+day)
	o := manual(fs, c, Limits{})
	o.sizes = new(limits.DefaultSizes)
	o.sizes.RecordBytes = 300
	s := open(t, o)
	follow(t, s).Close()

	var writing, background sync.WaitGroup
	var isDone atomic.Bool
	var sent atomic.Int64
	for writer := range writers {
		writing.Go(func() {
			r := storetest.Seeded(writer)
			for batch := range batches {
				var rows []row
				for i := range 1 + r.IntN(30) {
					// Times are in any order, and so old that each series can be evicted once it is flushed.
					// Values differ too, since merges drop the fingerprints.
					id := 1 + writer<<20 + batch<<8 + i
					delta := row{kind: metric.Interval, time: epoch + r.Int64N(200)*1000, value: float64(id), fingerprint: uint32(id)}
					delta.series = fmt.Sprint("shared_", r.IntN(shared))
					if r.IntN(2) == 0 {
						delta.series = fmt.Sprint("own_", writer, "_", batch/10, "_", r.IntN(5))
					}
					rows = append(rows, delta)
				}
				b := batchOf(metric.OTLP, rows...)
				for i := range b.Series {
					b.Series[i].Metadata = &metric.Metadata{Family: rows[b.Series[i].Row].series[:3], Help: fmt.Sprint(r.IntN(3))}
				}
				if err := s.Append(b); err != nil || b.Outcome.Refused() > 0 {
					t.Errorf("%v, and %d rows refused", err, b.Outcome.Refused())
				}
				sent.Add(int64(len(rows)))
			}
		})
	}
	for _, task := range []func() error{
		s.Flush, s.Evict, s.Sync,
		func() error { return s.Compact(t.Context()) },
		func() error { s.Writers(); s.Metadata(); return nil },
		func() error {
			if atLeast := sent.Load(); countStored(t, s) < int(atLeast) {
				return errors.New("a query missed samples that were stored before it")
			}
			return nil
		},
	} {
		background.Go(func() {
			for !isDone.Load() {
				if err := task(); err != nil {
					t.Error(err)
					return
				}
				time.Sleep(time.Millisecond)
			}
		})
	}
	writing.Wait()
	isDone.Store(true)
	background.Wait()

	expect(t, "stored", countStored(t, s), int(sent.Load()))
	must(t, s.Sync())
	followed, f := 0, follow(t, s)
	drain(t, f, math.MaxInt, func(e *metric.Entry) {
		followed++
		if m := e.Series.Metadata(); m == nil || m.Family != e.Series.Get("__name__")[:3] {
			t.Fatalf("%s has the metadata %v", e.Series.Labels(), m)
		}
	})
	expect(t, "followed", followed, int(sent.Load()))
	o.FS = fs.PowerCut(nil)
	expect(t, "after a crash", countStored(t, open(t, o)), int(sent.Load()))
}

// Each scrape gives all series of its target the same value, so a query must find them all alike.
func TestQueriesSeeWholeScrapesOfConcurrentTargets(t *testing.T) {
	const targets, scrapes, seriesCount = 3, 300, 1500
	s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
	var scraping sync.WaitGroup
	var running atomic.Int32
	running.Store(targets)
	for target := range targets {
		scraping.Go(func() {
			defer running.Add(-1)
			var rows []row
			for i := range seriesCount {
				rows = append(rows, counter(fmt.Sprint("t", target, "_", i), 1, epoch, 0))
			}
			b := batchOf(metric.Scrape, rows...)
			for scrape := range scrapes {
				for i := range b.Times {
					b.Times[i], b.Values[i] = epoch+int64(scrape), float64(scrape)
				}
				if err := s.Append(b); err != nil {
					t.Error(err)
				}
				b.Series = nil
			}
		})
	}
	for running.Load() > 0 && !t.Failed() {
		lengths := map[byte]int{}
		for name, run := range stored(t, s, metric.AllTime()) {
			if want, known := lengths[name[1]]; known && run.Len() != want {
				t.Errorf("%s has %d samples, and another series of its target %d", name, run.Len(), want)
				break
			}
			lengths[name[1]] = run.Len()
		}
	}
	scraping.Wait()
}

func TestAQuerierSeesNoneOfTheScrapesAfterIt(t *testing.T) {
	s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
	var queriers []storage.Querier
	for scrape := range int64(600) {
		if scrape%100 == 1 {
			q, _ := s.Querier(0, epoch+day)
			defer q.Close()
			queriers = append(queriers, q)
		}
		write(t, s, metric.Scrape, gauge("a", epoch+scrape, 1))
		if scrape == 350 {
			must(t, s.Flush())
		}
	}
	for i, q := range queriers {
		set := q.Select(t.Context(), false, nil, nameIs("a"))
		set.Next()
		var run metric.Run
		must(t, set.At().(*reader.Series).Read(&run, 0, epoch+day))
		expect(t, "samples", run.Len(), 100*i+1)
	}
}

// stallingHandler stops whoever logs, until it is released. The store logs an overlap while it owns the series.
type stallingHandler struct {
	slog.Handler
	stalled, released chan struct{}
}

func (stallingHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level == slog.LevelWarn
}

func (h stallingHandler) Handle(context.Context, slog.Record) error {
	close(h.stalled)
	<-h.released
	return nil
}

// Each step would never return if it had to wait for the stalled writer.
func TestAStalledWriterHoldsUpOnlyItsOwnSeries(t *testing.T) {
	handler := stallingHandler{slog.DiscardHandler, make(chan struct{}), make(chan struct{})}
	o := manual(disktest.New(), clockAt(epoch+day), Limits{})
	o.Logger = slog.New(handler)
	s := open(t, o)
	overlapping := func(fingerprint uint32) row {
		return row{series: "stalled", kind: metric.Interval, start: epoch - minute, time: epoch, value: 1, fingerprint: fingerprint}
	}
	write(t, s, metric.OTLP, overlapping(1), gauge("neighbour", epoch, 1))

	var waiting sync.WaitGroup
	appendInBackground := func(rows ...row) {
		waiting.Go(func() { assert.NoError(t, s.Append(batchOf(metric.OTLP, rows...))) })
	}
	appendInBackground(overlapping(2))
	<-handler.stalled
	// This one must wait, but must not keep its other series from others meanwhile. Nor must the flush.
	appendInBackground(gauge("neighbour", epoch-1, 0), overlapping(3))
	waiting.Go(func() { assert.NoError(t, s.Flush()) })
	for i := range int64(50) {
		write(t, s, metric.OTLP, gauge("neighbour", epoch+1+i, 2), gauge(fmt.Sprint("new", i), epoch, 1))
		must(t, s.Sync())
		expect(t, "samples of the neighbour", len(valuesOf(t, s, "neighbour")), int(i)+2)
		time.Sleep(time.Millisecond)
	}
	close(handler.released)
	waiting.Wait()
	expect(t, "samples in the end", countStored(t, s), 3+52+50)
}

func TestAQueryKeepsTheLabelsOfSeriesThatAreEvictedUnderIt(t *testing.T) {
	c := clockAt(epoch)
	s := open(t, manual(disktest.New(), c, Limits{}))
	write(t, s, metric.Scrape, gauge("old", epoch, 1))
	must(t, s.Flush())
	view := s.head.OpenView()
	c.Add(hour)
	must(t, s.Evict())
	write(t, s, metric.Scrape, gauge("new", c.Load(), 1))
	expect(t, "series, and the name in the first slot", fmt.Sprint(s.head.Len(), s.head.Index.Value(0, "__name__")), "1old")

	view.Close()
	must(t, s.Evict())
	write(t, s, metric.Scrape, gauge("newer", c.Load(), 1))
	expect(t, "the name once the slot is free", s.head.Index.Value(0, "__name__"), "newer")
}
