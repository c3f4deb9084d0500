package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

func follow(t *testing.T, s *Store) metric.Follower {
	t.Helper()
	f, err := s.Follow("test")
	must(t, err)
	return f
}

// drain reads up to limit records of those that are there, and returns the position after them.
func drain(t *testing.T, f metric.Follower, limit int, each func(*metric.Entry)) metric.Position {
	t.Helper()
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	at, _ := f.Saved()
	for range limit {
		r, err := f.Next(ended)
		if errors.Is(err, context.Canceled) {
			break
		}
		must(t, err)
		for i := range r.Entries {
			each(&r.Entries[i])
		}
		at = r.End
	}
	return at
}

// tally reads some records with a follower of its own, and adds their increments to the totals.
func tally(t *testing.T, s *Store, limit int, totals map[string]float64) {
	must(t, s.Sync())
	f := follow(t, s)
	defer f.Close()
	must(t, f.Save(drain(t, f, limit, func(e *metric.Entry) {
		starts.Changes(e, func(inc starts.Increment, withdrawn bool) {
			if withdrawn {
				inc.Value = -inc.Value
			}
			totals[e.Series.Get("__name__")] += inc.Value
		})
	}), nil))
}

func TestAFollowersIncrementsEqualTheStoredOnes(t *testing.T) {
	for seed := range 100 {
		r := storetest.Seeded(seed)
		s, totals := newShaken(t, r), map[string]float64{}
		follow(t, s.Store).Close()
		reports, source := story(r, 50), []metric.Source{metric.OTLP, metric.RemoteWrite}[r.IntN(2)]
		for i, report := range reports {
			// A second writer, whose start is older, and deltas.
			if at := report[0].time; r.IntN(6) == 0 {
				reports[i] = append(report, counter("count", 1, at+7, 1e6+float64(i)), row{series: "d", kind: metric.Interval, time: at, value: 2, fingerprint: 1})
			}
		}
		for i := range reports {
			if j := r.IntN(len(reports)); r.IntN(3) == 0 {
				reports[i], reports[j] = reports[j], reports[i]
			}
		}
		for some := range slices.Chunk(reports, 1+r.IntN(5)) {
			write(t, s.Store, source, slices.Concat(some...)...)
			s.shake()
			tally(t, s.Store, r.IntN(3), totals)
		}
		tally(t, s.Store, 1000, totals)
		for name, run := range stored(t, s.Store, metric.AllTime()) {
			var prev *metric.Sample
			var want float64
			for i := range run.Len() {
				cur := run.At(i)
				want, prev = want+starts.IncrementOf(prev, &cur).Value, &cur
			}
			if totals[name] != want {
				t.Fatalf("seed %d: the follower counted %v of %s, want %v", seed, totals[name], name, want)
			}
		}
	}
}

func TestTheLogIsKeptForAFollowerUpToItsLimit(t *testing.T) {
	fs, c := disktest.New(), clockAt(epoch+day)
	s := open(t, manual(fs, c, Limits{}))
	write(t, s, metric.Scrape, gauge("before", epoch, 1))
	f := follow(t, s)
	at, _ := f.Saved()
	must(t, f.Save(at, []byte("state")))
	for i := range 10 {
		write(t, s, metric.Scrape, gauge("a", epoch+int64(i), float64(i)))
		must(t, s.Flush())
	}
	size := f.Behind(at)
	must(t, s.Close())

	s = open(t, manual(fs.PowerCut(nil), c, Limits{MaxLogBytes: size / 2}))
	f = follow(t, s)
	var got []float64
	end := drain(t, f, 100, func(e *metric.Entry) { got = append(got, e.Sample.Value) })
	_, state := f.Saved()
	expect(t, "read, dropped and state", fmt.Sprint(got, f.Dropped(), string(state)), "[6 7 8 9] 6state")
	expect(t, "behind", fmt.Sprint(f.Behind(at) > 0, f.Behind(end)), "true 0")
	f.Close()
	must(t, errors.Join(s.ForgetFollowers("te", nil), s.Compact(context.Background())))
	expect(t, "bytes of log", s.journal.Bytes(0), 0)
}

func TestWithoutBlocksCountingGoesOn(t *testing.T) {
	for _, agent := range []bool{true, false} {
		fs, c, totals := disktest.New(), clockAt(epoch), map[string]float64{}
		reopen := func() *Store {
			o := manual(fs, c, Limits{})
			o.Agent = agent
			s := open(t, o)
			s.SetTransient(func(labels.Labels) bool { return true })
			return s
		}
		s := reopen()
		follow(t, s).Close()
		var retry []row
		for i := range 12 {
			now := c.Add(minute)
			delta := row{series: "d", kind: metric.Interval, start: now - minute, time: now, value: 1, fingerprint: 1}
			write(t, s, metric.OTLP, append(retry, counter("c", epoch, now, float64(5+i)), delta)...)
			retry = []row{delta}
			tally(t, s, 10, totals)
			must(t, errors.Join(s.Flush(), s.Compact(context.Background())))
			if i%3 == 2 {
				must(t, s.Close())
				s = reopen()
			}
		}
		expect(t, "totals", fmt.Sprint(totals), "map[c:16 d:12]")
		for range 2 {
			write(t, s, metric.OTLP, gauge("other", c.Add(minute), 1))
			tally(t, s, 10, totals)
			must(t, s.Flush())
		}
		c.Add(hour)
		must(t, errors.Join(s.Evict(), s.Compact(context.Background())))
		if segments, _ := fs.List("/data/log"); len(segments) > 1 || agent && blockCount(s) > 0 || !agent && len(stored(t, s, metric.AllTime())) > 0 {
			t.Errorf("agent %v keeps %v, %d blocks and %v", agent, segments, blockCount(s), stored(t, s, metric.AllTime()))
		}
	}
}

func TestAFollowerThatGoesBackAfterLosingItsFileIsNotTakenForAnOldCopy(t *testing.T) {
	fs := disktest.New()
	s := reopen(t, fs)
	f := follow(t, s)
	earlier, _ := f.Saved()
	write(t, s, metric.Scrape, gauge("a", epoch, 1))
	must(t, errors.Join(s.Close(), fs.Remove("/data/followers/test.position")))

	must(t, follow(t, reopen(t, fs)).Save(earlier, []byte("state")))
	fs = fs.PowerCut(nil)
	expect(t, "verify", damagedFiles(t, fs), "")
	at, state := follow(t, reopen(t, fs)).Saved()
	expect(t, "position", at, earlier)
	expect(t, "state", string(state), "state")
}
