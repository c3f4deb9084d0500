package store

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/onset-metrics/onset/internal/metric"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

// ledger is what a store must hold, may hold and must not hold at some moment of a workload.
type ledger map[sampleKey]*entry

type sampleKey struct {
	series string
	time   int64
}

type entry struct {
	row
	required, forbidden bool
}

// workload ingests, flushes, merges, deletes and outlives its retention, retrying what fails.
type workload struct {
	t      *testing.T
	fs     *disktest.FS
	clock  *clock
	store  *Store
	ledger ledger
	// rounds is how many it runs.
	rounds, round int
}

var workloadLimits = Limits{RetentionTime: 10 * 24 * time.Hour}

func newWorkload(t *testing.T) *workload {
	return &workload{t: t, fs: disktest.New(), clock: clockAt(epoch), ledger: ledger{}, rounds: 16}
}

func (w *workload) retry(step func() error) {
	w.t.Helper()
	for tries := 0; ; tries++ {
		err := step()
		if err == nil {
			return
		}
		if !errors.Is(err, syscall.ENOSPC) || tries > 50 {
			w.t.Fatalf("try %d: %v", tries, err)
		}
		if w.store != nil {
			w.check(w.store, "during a fault")
		}
	}
}

func (w *workload) open() {
	w.store = nil
	w.retry(func() (err error) {
		w.store, err = Open(manual(w.fs, w.clock, workloadLimits))
		return err
	})
}

func (w *workload) push(rows []row) {
	for _, r := range rows {
		w.ledger[sampleKey{r.series, r.time}] = &entry{row: r}
	}
	w.retry(func() error {
		// The second sync stands for the one in the background, which heals the log.
		err := errors.Join(w.store.Append(batchOf(metric.OTLP, rows...)), w.store.Sync())
		if err != nil && !errors.Is(err, metric.ErrUnavailable) {
			w.t.Fatalf("a sender would not retry after: %v", err)
		}
		return err
	})
	for _, r := range rows {
		w.ledger[sampleKey{r.series, r.time}].required = true
	}
}

func (w *workload) mark(applies func(sampleKey) bool, forbidden bool) {
	for key, e := range w.ledger {
		if applies(key) {
			e.required, e.forbidden = false, e.forbidden || forbidden
		}
	}
}

func (w *workload) run(seed int) {
	r, ctx := storetest.Seeded(seed), context.Background()
	histograms := storetest.Histograms(r)
	w.open()
	for ; w.round < w.rounds; w.round++ {
		round := w.round
		now := w.clock.Add(int64(1+round%4/3*8) * 11 * hour)
		w.mark(func(key sampleKey) bool { return key.time < now-workloadLimits.RetentionTime.Milliseconds() }, false)
		for i := range int64(2) {
			late := now - 1 - r.Int64N(2*day)
			w.push([]row{
				{series: "counter", kind: metric.Cumulative, start: epoch, time: now + i, value: float64(now + i)},
				{series: "counter", kind: metric.Cumulative, start: epoch, time: max(late, epoch+1), value: float64(max(late, epoch+1))},
				{series: "delta", kind: metric.Interval, start: late - 5, time: late, value: 3, fingerprint: 7},
				{series: fmt.Sprint("histogram", round%3), kind: metric.Interval, start: now - 1 + i, time: now + i, histogram: histograms()},
			})
		}
		switch round % 6 {
		case 1, 2, 4:
			w.retry(w.store.Flush)
			w.retry(func() error { return w.store.Compact(ctx) })
		case 3:
			deleted := func(key sampleKey) bool { return key.series == "delta" && key.time >= now-day }
			w.mark(deleted, false)
			w.retry(func() error { return w.store.Delete(ctx, now-day, now, nameIs("delta")) })
			w.mark(deleted, true)
			w.retry(w.store.CleanTombstones)
		case 5:
			// A stop that fails, like a kill, leaves what was never synced in the system's cache.
			if round < 10 {
				_ = w.store.Close()
			}
			w.open()
		}
	}
}

func (w *workload) check(s *Store, when string) {
	w.t.Helper()
	found := map[sampleKey]bool{}
	for name, run := range stored(w.t, s, allTime) {
		for i := range run.Len() {
			got, key := run.At(i), sampleKey{name, run.Times[i]}
			e := w.ledger[key]
			if e == nil || e.forbidden || found[key] || got.Start != e.start || !got.SameValue(&metric.Sample{Value: e.value, Histogram: e.histogram}) {
				w.t.Fatalf("%s: %s has %s, and the ledger %+v", when, name, storetest.Describe(got), e)
			}
			found[key] = true
		}
	}
	for key, e := range w.ledger {
		if e.required && !found[key] {
			w.t.Fatalf("%s: the acknowledged sample %v is lost", when, key)
		}
	}
}

func (w *workload) checkAfterPowerCut(seed int, when string) {
	w.t.Helper()
	for _, fs := range []*disktest.FS{w.fs.PowerCut(nil), w.fs.PowerCut(storetest.Seeded(seed))} {
		s, err := Open(manual(fs, w.clock, workloadLimits))
		if err != nil {
			w.t.Fatalf("%s: %v", when, err)
		}
		w.check(s, when)
		must(w.t, Verify(fs, "/data", func(f Finding) {
			if f.Damage != "" {
				w.t.Fatalf("%s: %+v", when, f)
			}
		}))
	}
}

func TestPowerCutAtEveryCall(t *testing.T) {
	for seed := range 2 {
		w, calls := newWorkload(t), map[string]int{}
		w.fs.Before = func(call, name string) error {
			calls[call]++
			calls["all"]++
			w.checkAfterPowerCut(calls["all"], fmt.Sprintf("seed %d, power cut before call %d, %s %s", seed, calls["all"], call, name))
			return nil
		}
		w.run(seed)
		w.checkAfterPowerCut(0, "at the end")
		if first, _ := w.store.StartTime(); first < epoch+day || calls["rename"] < 20 || calls["cut"] == 0 {
			t.Errorf("the workload did too little: its data begins at %d, after %v", first-epoch, calls)
		}
	}
}

func TestEveryCallFailsInTurn(t *testing.T) {
	// A disk that is full fails many calls in a row.
	for first, reached := 1, true; reached; first++ {
		w, calls, failures := newWorkload(t), 0, 1+first%3*4
		w.fs.Before = func(call, name string) error {
			if calls++; calls == first {
				w.rounds = min(w.rounds, w.round+3)
			} else if calls == first+failures || calls == first+failures+3 {
				w.checkAfterPowerCut(calls, fmt.Sprintf("call %d failed, power cut before call %d, %s %s", first, calls, call, name))
			}
			if calls >= first && calls < first+failures {
				return syscall.ENOSPC
			}
			return nil
		}
		w.run(1)
		w.check(w.store, fmt.Sprintf("call %d failed", first))
		w.checkAfterPowerCut(first, fmt.Sprintf("call %d failed, power cut at the end", first))
		reached = calls > first
	}
}
