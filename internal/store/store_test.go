package store

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
	"github.com/onset-metrics/onset/internal/store/history"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

func gauge(name string, t int64, v float64) row { return row{series: name, time: t, value: v} }

func counter(name string, start, t int64, v float64) row {
	return row{series: name, kind: metric.Cumulative, start: start, time: t, value: v}
}

func reasons(o metric.Outcome) string {
	var names []string
	for reason, n := range o.Counts {
		if n > 0 {
			names = append(names, fmt.Sprint(metric.Reason(reason), ":", n))
		}
	}
	return strings.Join(names, " ")
}

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestBadRowsAreRefusedByNameAndTheRestKept(t *testing.T) {
	s := open(t, manual(disktest.New(), clockAt(epoch), Limits{RetentionTime: time.Hour, MaxSeries: 2}))
	outcome := write(t, s, metric.RemoteWrite,
		gauge("old", epoch-2*hour, 1), gauge("future", epoch+400*day, 1), gauge("a", epoch, 1), gauge("a", epoch, 2), gauge("a", epoch, 1),
		gauge("b", epoch-2*hour, 1), gauge("b", epoch, 1), gauge("c", epoch, 1), gauge("a", epoch+1, 3))
	expect(t, "reasons", reasons(outcome), "repeat:1 conflict:1 too_old:2 too_new:1 series_limit:1")
	expect(t, "notes", fmt.Sprint(outcome.Notes), "[{0 too_old} {1 too_new} {3 conflict} {5 too_old} {7 series_limit}]")
	expect(t, "a", fmt.Sprint(valuesOf(t, s, "a")), "[1 3]")
	expect(t, "newest time", history.Stored(s.catalog, s.head).MaxTime, epoch+1)
}

func TestTheReportedStartOutlivesRestartsAndEviction(t *testing.T) {
	fs, c := disktest.New(), clockAt(epoch)
	s := open(t, manual(fs, c, Limits{}))
	// The target's clock is behind, so its second start is repaired. Seen again, it is no third life.
	write(t, s, metric.Scrape, counter("c", epoch-day, epoch-60_000, 4), counter("c", epoch-90_000, epoch-45_000, 6), gauge("c", epoch-30_000, metric.StaleMarker()))
	for i, interrupt := range []func(){
		func() { must(t, s.Sync()); s = open(t, manual(fs, c, Limits{})) },
		func() { must(t, s.Close()); s = open(t, manual(fs, c, Limits{})) },
		func() { c.Add(hour); must(t, s.Flush()); expect(t, "series in memory", s.head.Len(), 0) },
	} {
		interrupt()
		expect(t, "reasons", reasons(write(t, s, metric.Scrape, counter("c", epoch-90_000, epoch+int64(i), 7))), "")
	}
	expect(t, "starts", fmt.Sprint(stored(t, s, metric.During(epoch, epoch+day))["c"].Starts), fmt.Sprint(slices.Repeat([]int64{epoch - 59_999}, 3)))
}

func TestInferenceNeedsASeriesThatWasNeverSeenAndNoLargeNewcomer(t *testing.T) {
	s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
	newcomer := func(name string, t int64, v float64) row {
		return row{series: name, kind: metric.Cumulative, time: t, value: v, bornAfter: t - 15_000}
	}
	expect(t, "new", reasons(write(t, s, metric.Scrape, newcomer("a", epoch, 3))), "start_inferred:1")
	must(t, s.Flush())
	expect(t, "back again", reasons(write(t, s, metric.Scrape, newcomer("a", epoch+hour, 5))), "")
	expect(t, "mirrored", reasons(write(t, s, metric.Scrape, newcomer("b", epoch, 3), newcomer("c", epoch, 2e6))), "newcomer_too_large:1 newcomer_mirrored:1")
}

func TestALateRestartVoidsTheOlderTrustedWritersLaterPoint(t *testing.T) {
	s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
	s.SetStartRules(storetest.ForAll(metric.Trust))
	write(t, s, metric.OTLP, counter("c", 1, epoch+120_000, 1010), counter("c", 1, epoch+180_000, 1011), counter("c", epoch+125_000, epoch+210_000, 5))
	must(t, s.Flush())
	expect(t, "reasons", reasons(write(t, s, metric.OTLP, counter("c", epoch+125_000, epoch+150_000, 2))), "new_life:1 late:1 overlap:1")
	must(t, s.Flush())
	must(t, s.Compact(context.Background()))
	run := stored(t, s, metric.AllTime())["c"]
	expect(t, "samples", fmt.Sprint(run.Values, run.Starts), fmt.Sprint([]int{1010, 2, 5}, []int64{1, epoch + 125_000, epoch + 125_000}))
}

func TestOverlapPolicies(t *testing.T) {
	delta := func(from, to int64, v float64) row {
		return row{series: "d", kind: metric.Interval, start: epoch + from*1000, time: epoch + to*1000, value: v, fingerprint: uint32(to)}
	}
	for policy, want := range map[starts.OverlapPolicy]string{starts.Keep: "[80 6 60 9]", starts.Drop: "[6 9]", starts.Interpolate: "[60 6 30 9]"} {
		s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{Overlap: policy}))
		for range 2 {
			write(t, s, metric.OTLP, delta(100, 160, 6), delta(130, 190, 60), delta(300, 360, 9), delta(40, 120, 80))
			expect(t, policy.String(), fmt.Sprint(valuesOf(t, s, "d")), want)
		}
	}
}

func TestExpiredRefsRefuseTheWholeBatch(t *testing.T) {
	c := clockAt(epoch)
	s := open(t, manual(disktest.New(), c, Limits{}))
	first := batchOf(metric.Scrape, gauge("a", epoch, 1))
	must(t, s.Append(first))
	c.Add(day)
	must(t, s.Flush())
	write(t, s, metric.Scrape, gauge("takes_the_slot", epoch, 1))
	b := batchOf(metric.Scrape, gauge("b", epoch, 1))
	b.Add(first.Refs[0], metric.Plain, 0, epoch+1, 2)
	expect(t, "error", s.Append(b), metric.ErrExpiredRef)
	expect(t, "series", len(stored(t, s, metric.AllTime())), 2)
}

func TestMetadataAndExemplarsPersist(t *testing.T) {
	fs, c := disktest.New(), clockAt(epoch+day)
	s := open(t, manual(fs, c, Limits{}))
	metadata := metric.Metadata{Family: "a", Type: "counter", Help: "Help.", Source: metric.OTLP}
	for i, id := range []string{"1", "1", "2", "2", "3"} {
		b := batchOf(metric.OTLP, counter("a", 1, epoch+int64(i), 1))
		b.Series[0].Metadata = &metadata
		b.Exemplars = []metric.ExemplarRow{{Exemplar: exemplar.Exemplar{Labels: labels.FromStrings("id", id), Ts: epoch + int64(id[0]), HasTs: true}}}
		must(t, errors.Join(s.Append(b), s.Sync()))
		if i%2 == 1 {
			must(t, s.Close())
		}
		s = open(t, manual(fs, c, Limits{}))
		expect(t, "metadata", fmt.Sprint(s.Metadata()), fmt.Sprint([]metric.Metadata{metadata}))
	}
	must(t, s.Compact(context.Background()))
	q, _ := s.ExemplarQuerier(context.Background())
	found, err := q.Select(epoch, epoch+day, []*labels.Matcher{nameIs("a")}, []*labels.Matcher{nameIs("a|b")})
	if err != nil || len(found) != 1 || len(found[0].Exemplars) != 3 {
		t.Errorf("got %v, %v", found, err)
	}
}

func TestRetention(t *testing.T) {
	for name, limits := range map[string]Limits{
		"time": {RetentionTime: 5 * 24 * time.Hour}, "size": {RetentionBytes: 2500}, "percentage": {RetentionPercent: 0.025},
	} {
		c := clockAt(epoch)
		s := open(t, manual(disktest.New(), c, limits))
		for i := range 20 {
			write(t, s, metric.Scrape, gauge("a", c.Add(day), float64(i)))
			must(t, errors.Join(s.Flush(), s.Compact(context.Background())))
		}
		kept := valuesOf(t, s, "a")
		if len(kept) < 4 || len(kept) > 7 || kept[len(kept)-1] != 19 {
			t.Errorf("by %s, kept %v", name, kept)
		}
		c.Add(1000 * day)
		must(t, s.Compact(context.Background()))
		expect(t, "samples after the clock jumps", len(valuesOf(t, s, "a")), len(kept))
	}
}

func TestAYearOfFlushesLeavesFewBlocks(t *testing.T) {
	c := clockAt(epoch)
	s := open(t, manual(disktest.New(), c, Limits{}))
	for range 365 * 2 {
		write(t, s, metric.Scrape, gauge("a", c.Add(12*hour), 1))
		must(t, errors.Join(s.Flush(), s.Compact(context.Background())))
	}
	if blockCount(s) > 25 || len(valuesOf(t, s, "a")) != 730 {
		t.Errorf("%d blocks hold %d samples", blockCount(s), len(valuesOf(t, s, "a")))
	}
}

func TestMemoryLevelsOffUnderChurn(t *testing.T) {
	c := clockAt(epoch)
	s := open(t, Options{Dir: t.TempDir(), Now: c.now, Manual: true, Limits: Limits{RetentionTime: time.Hour}})
	defer s.Close()
	heapAfter := func(rounds int) int64 {
		for range rounds {
			var rows []row
			for i, now := 0, c.Add(20*minute); i < 5000; i++ {
				rows = append(rows, gauge(fmt.Sprint("pod_", now, "_", i), now, 1))
			}
			write(t, s, metric.Scrape, rows...)
			must(t, errors.Join(s.Sync(), s.Flush(), s.Compact(context.Background())))
			expect(t, "series in memory", s.head.Len(), 5000)
		}
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	// A leak of 30 bytes a series would show.
	if early, late := heapAfter(10), heapAfter(20); late > early+3_000_000 {
		t.Errorf("the heap grew from %d to %d bytes", early, late)
	}
}

func TestFoldersThatAreNotOursAreLeftUntouched(t *testing.T) {
	for file, want := range map[string]error{"wal/00000000": catalog.ErrPrometheusFolder, "01JB2Z3X4Y5W6V7T8S9R0QPNMK/meta.json": catalog.ErrPrometheusFolder, catalog.ManifestFile: catalog.ErrNewerFormat} {
		dir := t.TempDir()
		must(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, file)), 0o700))
		must(t, os.WriteFile(filepath.Join(dir, file), []byte("onset data format 3\n"), 0o600))
		_, err := Open(Options{Dir: dir})
		if entries, _ := os.ReadDir(dir); !errors.Is(err, want) || len(entries) != 1 {
			t.Errorf("with %s: %v, and the folder has %v", file, err, entries)
		}
	}
}

func TestLockSnapshotAndCleanStop(t *testing.T) {
	dir, now := t.TempDir(), time.Now().UnixMilli()
	s := open(t, Options{Dir: dir})
	if _, err := Open(Options{Dir: dir}); !errors.Is(err, disk.ErrLocked) {
		t.Errorf("a second store got %v", err)
	}
	write(t, s, metric.Scrape, gauge("a", now, 1), gauge("b", now, 1))
	must(t, s.Delete(context.Background(), 0, now, nameIs("b")))
	write(t, s, metric.Scrape, gauge("a", now+1, 2))
	must(t, s.Snapshot(filepath.Join(dir, "snapshots", "x"), true))
	write(t, s, metric.Scrape, gauge("a", now+2, 3))
	must(t, s.Close())
	if segments, _ := os.ReadDir(filepath.Join(dir, catalog.LogDir)); len(segments) != 0 {
		t.Errorf("a clean stop left %v", segments)
	}
	snapshot := open(t, Options{Dir: filepath.Join(dir, "snapshots", "x"), ReadOnly: true})
	defer snapshot.Close()
	expect(t, "the snapshot", fmt.Sprint(valuesOf(t, snapshot, "a"), valuesOf(t, snapshot, "b")), "[1 2] []")
}

// Every scrape raises all series by one, so a reader must find each without a hole or a repeat.
func TestQueriesAreRightDuringFlushesAndMerges(t *testing.T) {
	const scrapes, seriesCount = 400, 20
	s := open(t, Options{Dir: t.TempDir(), Now: clockAt(epoch + 9*day).now, Manual: true})
	defer s.Close()
	var written atomic.Int64
	var others sync.WaitGroup
	whileWriting := func(task func()) {
		others.Go(func() {
			for written.Load() < scrapes && !t.Failed() {
				task()
			}
		})
	}
	whileWriting(func() {
		if err := errors.Join(s.Flush(), s.Compact(context.Background())); err != nil {
			t.Error(err)
		}
	})
	turn := make(chan struct{})
	whileWriting(func() {
		atLeast := written.Load()
		q, _ := s.Querier(0, epoch+day)
		defer q.Close()
		select {
		case <-turn:
		case <-time.After(time.Millisecond):
		}
		var counts []int64
		for set := q.Select(context.Background(), false, nil, nameIs(".+")); set.Next(); {
			n := int64(0)
			for it := set.At().Iterator(nil); it.Next() != chunkenc.ValNone; n++ {
				if _, v := it.At(); v != float64(n) {
					t.Errorf("sample %d is %v", n, v)
					return
				}
			}
			counts = append(counts, n)
		}
		if atLeast > 0 && (len(counts) != seriesCount || slices.Min(counts) < atLeast) {
			t.Errorf("after %d scrapes a reader counted %v", atLeast, counts)
		}
	})
	for i := range scrapes {
		var rows []row
		for j := range seriesCount {
			rows = append(rows, counter(fmt.Sprint("s", j), 1, epoch+int64(i), float64(i)))
		}
		write(t, s, metric.Scrape, rows...)
		written.Add(1)
		select {
		case turn <- struct{}{}:
		case <-time.After(time.Millisecond):
		}
	}
	others.Wait()
}

func TestWildTimesMakeFewBlocks(t *testing.T) {
	s := open(t, manual(disktest.New(), clockAt(epoch), Limits{}))
	rows := []row{gauge("a", -1<<50, 1)}
	for i := range int64(320) {
		rows = append(rows, gauge("a", i*day, 1))
	}
	expect(t, "reasons", reasons(write(t, s, metric.RemoteWrite, rows...)), "too_old:1")
	must(t, s.Flush())
	expect(t, "blocks and samples", fmt.Sprint(blockCount(s), len(valuesOf(t, s, "a"))), "10 320")
}

func TestAnAgentRemembersASeriesThatReturns(t *testing.T) {
	c := clockAt(epoch)
	o := manual(disktest.New(), c, Limits{})
	o.Agent = true
	s := open(t, o)
	write(t, s, metric.Scrape, counter("c", 1, epoch, 100), gauge("c", epoch+1, metric.StaleMarker()))
	for range 3 {
		write(t, s, metric.Scrape, gauge("other", c.Add(20*minute), 1))
		must(t, s.Flush())
	}
	expect(t, "new series", write(t, s, metric.Scrape, counter("c", 1, c.Load(), 101)).NewSeries, 0)
}

func TestAPartThatWasAwayDoesNotRestartTheOthersAgain(t *testing.T) {
	s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
	report := func(at int64, count, bucket float64) {
		rows := []row{{series: "count", kind: metric.Cumulative | metric.Part, time: epoch + at, value: count}}
		if bucket >= 0 {
			rows = append(rows, row{series: "bucket", kind: metric.Cumulative | metric.Part | metric.Follows, time: epoch + at, value: bucket})
		}
		write(t, s, metric.RemoteWrite, rows...)
	}
	report(10, 50, 40)
	report(30, 52, -1)
	report(40, 3, -1)
	report(50, 5, 2)
	report(20, 51, 41)
	expect(t, "starts of the count", fmt.Sprint(stored(t, s, metric.AllTime())["count"].Starts), fmt.Sprint([]int64{0, 0, 0, epoch + 31, epoch + 31}))
}
