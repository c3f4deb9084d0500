package store

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
	"github.com/onset-metrics/onset/internal/store/repair"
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
	// acknowledged samples must reach the follower, even if they are later deleted.
	acknowledged bool
}

func (l ledger) allowingAll() ledger {
	all := ledger{}
	for key, e := range l {
		all[key] = &entry{row: e.row, required: e.required, acknowledged: e.acknowledged}
	}
	return all
}

// workload ingests, flushes, merges, deletes, outlives its retention, stops and starts, retrying what
// fails. Its follower is down now and then.
type workload struct {
	t      *testing.T
	fs     *disktest.FS
	clock  *clock
	limits Limits
	store  *Store
	ledger ledger
	// rounds is how many it runs.
	rounds, round int

	follower       metric.Follower
	followerIsDown bool
	delivered      map[sampleKey]bool

	// These hooks may be nil. onFailure runs after the first step that fails, and must leave no store open.
	onFailure, afterPush func()
}

func newWorkload(t *testing.T) *workload {
	return &workload{
		t: t, fs: disktest.New(), clock: clockAt(epoch), limits: Limits{RetentionTime: 10 * 24 * time.Hour},
		ledger: ledger{}, rounds: 16, delivered: map[sampleKey]bool{},
	}
}

func (w *workload) options(fs disk.FS) Options {
	return small(fs, w.clock, w.limits)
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
		if hook := w.onFailure; hook != nil {
			w.onFailure = nil
			hook()
			if w.store != nil {
				w.open()
			}
		}
	}
}

// open leaves any earlier store as a kill would.
func (w *workload) open() {
	if w.follower != nil {
		w.follower.Close()
	}
	w.store, w.follower = nil, nil
	w.retry(func() (err error) {
		w.store, err = Open(w.options(w.fs))
		return err
	})
	w.retry(func() (err error) {
		// A failure may have led to a restart, which opened the follower.
		if w.follower == nil {
			w.follower, err = w.store.Follow("test")
		}
		return err
	})
	// From its first saved position on, a follower must miss nothing.
	if len(w.ledger) == 0 {
		at, _ := w.follower.Saved()
		w.retry(func() error { return w.follower.Save(at, nil) })
	}
}

// restartInVain stops the store while the disk fails, and starts and stops it once more.
func (w *workload) restartInVain(mustStart bool, when string) {
	w.t.Helper()
	if w.store == nil {
		return
	}
	_ = w.store.Close()
	w.checkAfterPowerCut(0, when+", after a stop")
	s, err := Open(w.options(w.fs))
	if err == nil {
		w.check(s, when+", after a start")
		_, err = s.Follow("new")
		_ = s.Close()
	}
	if mustStart && err != nil {
		w.t.Errorf("%s: %v", when, err)
	}
}

// background does once what a running store does by itself.
func (w *workload) background() {
	w.retry(func() error { return w.store.flushIfDue() })
	w.retry(func() error { return w.store.Compact(context.Background()) })
}

// deliver has the follower read all that there is. Like a destination, it goes on if it cannot save.
func (w *workload) deliver() {
	if w.followerIsDown {
		return
	}
	read := false
	end := drain(w.t, w.follower, math.MaxInt, func(e *metric.Entry) { w.delivered[keyOf(e)], read = true, true })
	if read {
		_ = w.follower.Save(end, []byte("the state of a destination"))
	}
}

func keyOf(e *metric.Entry) sampleKey {
	return sampleKey{e.Series.Get("__name__"), e.Sample.Time}
}

// noise returns samples of some series, which take their full size on disk.
func noise(now int64, series int) []row {
	r, rows := storetest.Seeded(int(now)), make([]row, series)
	for i := range rows {
		rows[i] = gauge(fmt.Sprint("noise", i), now, r.Float64())
	}
	return rows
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
		e := w.ledger[sampleKey{r.series, r.time}]
		e.required, e.acknowledged = true, true
	}
	w.deliver()
	if w.afterPush != nil {
		w.afterPush()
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
		w.followerIsDown = round%5 >= 2
		now := w.clock.Add(int64(1+round%4/3*8) * 11 * hour)
		w.mark(func(key sampleKey) bool { return key.time < now-w.limits.RetentionTime.Milliseconds() }, false)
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
		case 0:
			w.background()
		case 1, 2, 4:
			w.retry(func() error { return w.store.Flush() })
			w.background()
		case 3:
			deleted := func(key sampleKey) bool { return key.series == "delta" && key.time >= now-day }
			w.mark(deleted, false)
			w.retry(func() error { return w.store.Delete(ctx, now-day, now, nameIs("delta")) })
			w.mark(deleted, true)
			w.retry(func() error { return w.store.CleanTombstones() })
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
	if lost := w.lost(s, when); len(lost) > 0 {
		w.t.Fatalf("%s: %d acknowledged samples are lost, such as %v", when, len(lost), lost[0])
	}
}

// lost returns the samples that a store must have and lacks. It fails the test on any that it must not have.
func (w *workload) lost(s *Store, when string) (lost []sampleKey) {
	w.t.Helper()
	found := map[sampleKey]bool{}
	for name, run := range stored(w.t, s, metric.AllTime()) {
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
			lost = append(lost, key)
		}
	}
	return lost
}

// undelivered returns the acknowledged samples that the follower neither has had nor can get from a store.
func (w *workload) undelivered(s *Store) (missing []sampleKey) {
	f, backlog := follow(w.t, s), map[sampleKey]bool{}
	defer f.Close()
	drain(w.t, f, math.MaxInt, func(e *metric.Entry) { backlog[keyOf(e)] = true })
	for key, e := range w.ledger {
		if e.acknowledged && !w.delivered[key] && !backlog[key] {
			missing = append(missing, key)
		}
	}
	return missing
}

func (w *workload) checkAfterPowerCut(seed int, when string) {
	w.t.Helper()
	for _, fs := range []*disktest.FS{w.fs.PowerCut(nil), w.fs.PowerCut(storetest.Seeded(seed))} {
		must(w.t, verifyWhole(fs, when))
		s, err := Open(w.options(fs))
		if err != nil {
			w.t.Fatalf("%s: %v", when, err)
		}
		w.check(s, when)
		if missing := w.undelivered(s); len(missing) > 0 {
			w.t.Fatalf("%s: the follower will never get %v", when, missing)
		}
	}
}

// verifyWhole passes a folder whose making was cut short.
func verifyWhole(fs disk.FS, when string) error {
	var damage error
	err := repair.Verify(fs, "/data", func(f repair.Finding) {
		if f.Damage != "" {
			damage = fmt.Errorf("%s: %+v", when, f)
		}
	})
	if errors.Is(err, os.ErrNotExist) {
		return nil
	}
	return errors.Join(err, damage)
}
