package store

import (
	"context"
	"math"
	"runtime"
	"strconv"
	"testing"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
	"github.com/onset-metrics/onset/internal/store/history"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

// These tests bound what a write does by counting work rather than timing it.

// withDays returns a store whose series "a" has a sample a minute in its blocks.
func withDays(t *testing.T, days int64, value func(at int64) float64) *Store {
	s := open(t, manual(disktest.New(), clockAt(epoch+days*day), Limits{}))
	var rows []row
	for at := int64(epoch); at < epoch+days*day; at += minute {
		rows = append(rows, gauge("a", at, value(at)))
	}
	write(t, s, metric.Scrape, rows...)
	must(t, s.Flush())
	return s
}

// historyOf returns all parts of a series.
func historyOf(t *testing.T, s *Store, name string) history.History {
	layers := history.Open(s.catalog, s.head, s.head.OpenView)
	t.Cleanup(layers.Close)
	return layers.Of(named(name))
}

// countingPart counts the samples that are read of a part.
type countingPart struct {
	history.Part
	samples *int
}

func (p countingPart) Overlay(dst *metric.Run, from, to metric.Key) {
	before := dst.Len()
	p.Part.Overlay(dst, from, to)
	*p.samples += dst.Len() - before
}

func TestTheSampleAfterALongGapIsFoundInOneChunk(t *testing.T) {
	h, read := historyOf(t, withDays(t, 5, func(int64) float64 { return 1 }), "a"), 0
	for i := range h {
		h[i] = countingPart{h[i], &read}
	}
	if next, _ := h.After(metric.LastKey(epoch - 15*day)); next.Time != epoch || read > day/minute {
		t.Errorf("found %d after reading %d samples", next.Time, read)
	}
}

func TestLoadingASeriesOfNaNsDoesNotReadItsWholePast(t *testing.T) {
	for days, finds := range map[int64]bool{2: true, 5: false} {
		s := withDays(t, days, func(at int64) float64 {
			if at == epoch {
				return 1
			}
			return math.NaN()
		})
		s.head.Forget(0)
		write(t, s, metric.Scrape, gauge("a", epoch+days*day, math.NaN()))
		expect(t, "reached the first sample", s.head.Status(0).HasValue, finds)
	}
}

func TestLookingBackPassesOverDeletedTime(t *testing.T) {
	s := withDays(t, 3, func(int64) float64 { return 1 })
	must(t, s.Delete(context.Background(), epoch+day, math.MaxInt64, nameIs("a")))
	must(t, s.Delete(context.Background(), epoch+hour, epoch+day, nameIs("a")))
	h := historyOf(t, s, "a")
	for i, p := range h {
		_, ok := p.Reach(history.Last)
		expect(t, "worth reading", ok, i == 0)
	}
	previous, _ := h.Before(history.Last)
	expect(t, "previous", previous.Time, epoch+hour-minute)
	_, found := h.Before(history.First)
	expect(t, "a sample before all time", found, false)
}

func TestSamplesThatArriveNewestFirstAmendABoundedNumber(t *testing.T) {
	const n = 500
	s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
	follow(t, s).Close()
	var rows []row
	for i := range int64(n) {
		// The start is the time, so each row shows that the life began earlier than was thought.
		rows = append(rows, counter("c", epoch-i*1000, epoch-i*1000, float64(n-i)))
	}
	write(t, s, metric.OTLP, rows...)
	must(t, s.Sync())
	f, entries := follow(t, s), 0
	drain(t, f, 1, func(*metric.Entry) { entries++ })
	f.Close()
	if entries > 6*n {
		t.Errorf("%d rows made %d entries", n, entries)
	}
	totals := map[string]float64{}
	tally(t, s, 1, totals)
	expect(t, "the follower's total", totals["c"], n-1)
	run := stored(t, s, metric.AllTime())["c"]
	for i := 1; i < run.Len(); i++ {
		expect(t, "increment", starts.IncrementOf(new(run.At(i-1)), new(run.At(i))).Value, 1)
	}
}

func TestManyDeltasOfOneMillisecondAreNotCopiedForEach(t *testing.T) {
	const n = 2000
	s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
	var rows []row
	for i := range uint32(n) {
		rows = append(rows, row{series: "d", kind: metric.Interval, start: epoch - minute, time: epoch, value: 1, fingerprint: i*2654435761 + 1})
	}
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	expect(t, "new", reasons(write(t, s, metric.OTLP, rows...)), "late:1999 overlap:1999")
	if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > 5000*n {
		t.Errorf("%d deltas took %d bytes", n, after.TotalAlloc-before.TotalAlloc)
	}
	expect(t, "again", reasons(write(t, s, metric.OTLP, rows...)), "repeat:2000")
}

func TestARetryOfDenseSeriesTakesLittleMemory(t *testing.T) {
	const series, samples, retried = 50, 10_000, 50
	s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
	var rows, retry []row
	for n := range series {
		for i := range int64(samples) {
			rows = append(rows, gauge(strconv.Itoa(n), epoch+50*i, float64(i)))
		}
		retry = append(retry, rows[len(rows)-samples/2:][:retried]...)
	}
	write(t, s, metric.RemoteWrite, rows...)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	expect(t, "the retry", reasons(write(t, s, metric.RemoteWrite, retry...)), "repeat:2500")
	if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > 50<<20 {
		t.Errorf("it took %d bytes", after.TotalAlloc-before.TotalAlloc)
	}
	expect(t, "a retry of everything", reasons(write(t, s, metric.RemoteWrite, rows...)), "repeat:500000")
}

func TestShuffledSamplesOfADoubtedSeriesCostInProportion(t *testing.T) {
	allocated := func(n int) uint64 {
		s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
		var rows []row
		for _, i := range storetest.Seeded(1).Perm(n) {
			rows = append(rows, counter("c", 0, epoch+int64(i)*1000, float64(1e6+10*i-i%2*15)))
		}
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		write(t, s, metric.RemoteWrite, rows...)
		runtime.ReadMemStats(&after)

		run, total := stored(t, s, metric.AllTime())["c"], 0.0
		for i := 1; i < run.Len(); i++ {
			total += starts.IncrementOf(new(run.At(i-1)), new(run.At(i))).Value
		}
		expect(t, "total", total, float64(10*(n-1)))
		return after.TotalAlloc - before.TotalAlloc
	}
	if few, many := allocated(501), allocated(5001); many > 15*few {
		t.Errorf("ten times the samples took %d bytes rather than %d", many, few)
	}
}
