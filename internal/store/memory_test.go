package store

import (
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/budget"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
	"github.com/onset-metrics/onset/internal/store/limits"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

// pushSeries sends one sample each of some series of a job, and returns the outcome.
func pushSeries(t *testing.T, s *Store, at int64, job string, from, to int, label func(i int) []string) metric.Outcome {
	t.Helper()
	b := &metric.Batch{Source: metric.RemoteWrite}
	for i := from; i < to; i++ {
		ls := labels.FromStrings(append(label(i), "job", job)...)
		b.Series = append(b.Series, metric.SeriesRow{Row: b.Add(0, metric.Plain, 0, at, float64(i)), Labels: ls})
	}
	must(t, s.Append(b))
	return b.Outcome
}

func byID(i int) []string { return []string{"__name__", "m", "id", strconv.Itoa(i)} }

func TestTheSourceThatGrowsFastestIsRefusedFirst(t *testing.T) {
	for name, label := range map[string]func(int) []string{
		"a label":      byID,
		"the name":     func(i int) []string { return []string{"__name__", fmt.Sprint("m", i)} },
		"the instance": func(i int) []string { return []string{"__name__", "m", "instance", strconv.Itoa(i)} },
	} {
		t.Run(name, func(t *testing.T) {
			o := manual(disktest.New(), clockAt(epoch), Limits{})
			o.Memory = budget.New(8 << 20)
			s := open(t, o)
			refused := 0
			for from := 0; from < 50_000; from += 500 {
				refused += pushSeries(t, s, epoch, "faulty", from, from+500, label).Counts[metric.MemoryLimit]
			}
			expect(t, "series taken or refused", s.head.Len()+refused, 50_000)
			expect(t, "the level", o.Memory.Level(), budget.Tight)

			// Its bucket may be the faulty one's, by a chance of one in thousands for each.
			healthy := 0
			for job := range 3 {
				healthy += pushSeries(t, s, epoch, fmt.Sprint("healthy", job), 0, 20, byID).NewSeries
			}
			require.GreaterOrEqual(t, healthy, 40)
			expect(t, "reasons for its known series", reasons(pushSeries(t, s, epoch+1, "faulty", 0, 500, label)), "")
		})
	}
}

func TestAFullServerTakesOnlyATrickleOfNewSeries(t *testing.T) {
	o := manual(disktest.New(), clockAt(epoch), Limits{})
	o.Memory = budget.New(64 << 20)
	s := open(t, o)
	o.Memory.Charge(o.Memory.Room())
	expect(t, "a few of a quiet job", reasons(pushSeries(t, s, epoch, "quiet", 0, 10, byID)), "")
	require.InDelta(t, 100, pushSeries(t, s, epoch, "busy", 0, 1000, byID).NewSeries, 50)
	for job := range 100 {
		pushSeries(t, s, epoch, strconv.Itoa(job), 0, 100, byID)
	}
	require.InDelta(t, 2300, s.head.Len(), 300)
	expect(t, "ten known and one new", reasons(pushSeries(t, s, epoch+1, "quiet", 0, 11, byID)), "memory_limit:1")

	up := batchOf(metric.Scrape, gauge("up", epoch, 0))
	up.Series[0].Essential = true
	must(t, s.Append(up))
	expect(t, "a target's up", up.Outcome.NewSeries, 1)
}

func TestTheHeadIsFlushedEarlyWhenMemoryIsShort(t *testing.T) {
	c := clockAt(epoch)
	o := manual(disktest.New(), c, Limits{})
	o.Memory = budget.New(4 << 20)
	s := open(t, o)
	for s.head.Active().Growth() < o.Memory.Share(5) {
		write(t, s, metric.Scrape, noise(c.Add(1000), 100)...)
	}
	expect(t, "due with room to spare", s.flusher.IsDue(), false)
	o.Memory.Charge(o.Memory.Share(50))
	expect(t, "due without", s.flusher.IsDue(), true)
}

func TestALogThatDoesNotFitInMemoryIsReplayedIntoBlocks(t *testing.T) {
	const series = 20_000
	fs, c := disktest.New(), clockAt(epoch+day)
	s := open(t, manual(fs, c, Limits{}))
	follow(t, s).Close()
	for _, at := range []int64{epoch, epoch + 2, epoch + 1} {
		for from := 0; from < series; from += 1000 {
			pushSeries(t, s, at, "a", from, from+1000, func(i int) []string { return []string{"__name__", fmt.Sprint("m", i)} })
		}
	}
	must(t, s.Sync())
	reopen := func(fs *disktest.FS) *Store {
		o := manual(fs, c, Limits{})
		o.Memory, o.sizes = budget.New(2<<20), new(limits.DefaultSizes)
		o.sizes.ReplayBytes = 1000
		return open(t, o)
	}

	crashed := fs.PowerCut(nil)
	s = reopen(crashed)
	require.Zero(t, s.head.Len())
	require.Greater(t, blockCount(s), 2)
	expect(t, "samples", countStored(t, s), 3*series)
	followed := 0
	drain(t, follow(t, s), math.MaxInt, func(*metric.Entry) { followed++ })
	expect(t, "samples for the follower", followed, 3*series)
	expect(t, "samples after another crash", countStored(t, reopen(crashed.PowerCut(nil))), 3*series)

	full := fs.PowerCut(nil)
	full.Before = refuseBlocks
	expect(t, "samples if no block can be written", countStored(t, reopen(full)), 3*series)
}

func TestALimitOnASelector(t *testing.T) {
	c := clockAt(epoch)
	limit := func(job string, most int) metric.SelectorLimit {
		return metric.SelectorLimit{Selector: job, Matchers: []*labels.Matcher{labels.MustNewMatcher(labels.MatchRegexp, "job", job)}, MaxSeries: most}
	}
	s := open(t, manual(disktest.New(), c, Limits{}))
	pushSeries(t, s, epoch, "a", 0, 4, byID)
	s.SetLimits(Limits{SeriesLimits: []metric.SelectorLimit{limit("a", 5), limit("a|b", 8)}})
	expect(t, "with four there before", reasons(pushSeries(t, s, epoch+1, "a", 0, 10, byID)), "series_limit:5")
	expect(t, "within the wider limit", reasons(pushSeries(t, s, epoch+1, "b", 0, 10, byID)), "series_limit:7")
	expect(t, "another job", reasons(pushSeries(t, s, epoch+1, "c", 0, 10, byID)), "")

	// Series that have stopped make room, although their samples keep them in memory.
	now := c.Add(hour)
	pushSeries(t, s, now, "a", 0, 2, byID)
	must(t, s.Evict())
	twice := func(i int) []string { return byID(100 + i/2) }
	expect(t, "new series, each named twice", pushSeries(t, s, now, "a", 0, 10, twice).NewSeries, 3)
}

func TestEstablishedSeriesKeepTheirPlacesAcrossARestart(t *testing.T) {
	fs, c := disktest.New(), clockAt(epoch)
	limit := metric.SelectorLimit{Selector: "a", Matchers: []*labels.Matcher{labels.MustNewMatcher(labels.MatchEqual, "job", "a")}, MaxSeries: 10}
	s := open(t, manual(fs, c, Limits{}))
	pushSeries(t, s, epoch, "a", 0, 8, byID)
	must(t, s.Close())

	s = open(t, manual(fs, c, Limits{}))
	s.SetLimits(Limits{SeriesLimits: []metric.SelectorLimit{limit}})
	expect(t, "newcomers that come first", pushSeries(t, s, epoch+1, "a", 100, 200, byID).NewSeries, 2)
	expect(t, "five that return", reasons(pushSeries(t, s, epoch+1, "a", 0, 5, byID)), "")
	expect(t, "newcomers, once three have stayed away", pushSeries(t, s, c.Add(hour), "a", 200, 300, byID).NewSeries, 3)
}

func TestASenderThatIsBehindIsNotTakenForSilent(t *testing.T) {
	c := clockAt(epoch + hour)
	s := open(t, manual(disktest.New(), c, Limits{}))
	pushSeries(t, s, epoch, "a", 0, 5, byID)
	must(t, s.Flush())
	expect(t, "while it sends", s.head.Len(), 5)
	c.Add(hour)
	must(t, s.Evict())
	expect(t, "once it has stopped", s.head.Len(), 0)
}

func TestALimitTakesAllOfAClassicHistogramOrNone(t *testing.T) {
	s := open(t, manual(disktest.New(), clockAt(epoch), Limits{MaxSeries: 6}))
	b := &metric.Batch{Source: metric.Scrape}
	for _, name := range []string{"a_bucket", "b_bucket"} {
		kind := metric.Cumulative | metric.Part
		for _, le := range []string{"1", "2", "3", "+Inf"} {
			b.Series = append(b.Series, metric.SeriesRow{Row: b.Add(0, kind, 0, epoch, 1), Labels: labels.FromStrings("__name__", name, "le", le)})
			kind |= metric.Follows
		}
	}
	b.Series = append(b.Series, metric.SeriesRow{Row: b.Add(0, metric.Plain, 0, epoch, 1), Labels: labels.FromStrings("__name__", "g")})
	must(t, s.Append(b))
	expect(t, "refused", b.Outcome.Counts[metric.SeriesLimit], 4)
	expect(t, "the first histogram and the gauge", s.head.Len(), 5)
}

func TestDefiningSeriesAnewForcesNoFlush(t *testing.T) {
	c := clockAt(epoch)
	s := open(t, small(disktest.New(), c, Limits{}))
	long := func(i int) []string { return []string{"__name__", "m", "id", fmt.Sprint(i, strings.Repeat("x", 3000))} }
	for range 3 {
		pushSeries(t, s, c.Add(15_000), "a", 0, 100, long)
		expect(t, "due after one scrape", s.flusher.IsDue(), false)
		must(t, s.Flush())
	}
}

func TestLateSamplesCostInProportionAndAreHeldCompactly(t *testing.T) {
	// Each order gives sample i of n its place.
	for name, order := range map[string]func(r *rand.Rand, n int) func(i int) row{
		"descending": func(_ *rand.Rand, n int) func(int) row {
			return func(i int) row { return counter("c", 1, epoch+int64(n-i)*day/int64(n), float64(n-i)) }
		},
		"descending with stamps": func(_ *rand.Rand, n int) func(int) row {
			return func(i int) row { return counter("c", epoch+int64(n-i)*1000, epoch+int64(n-i)*1000, float64(n-i)) }
		},
		"shuffled": func(r *rand.Rand, n int) func(int) row {
			places := r.Perm(n)
			return func(i int) row { return counter("c", 1, epoch+int64(places[i]), float64(places[i])) }
		},
		"one millisecond": func(r *rand.Rand, _ int) func(int) row {
			return func(int) row {
				return row{series: "c", kind: metric.Interval, start: epoch - minute, time: epoch, value: 1, fingerprint: r.Uint32() | 1}
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			cost := func(n int) (allocated uint64) {
				s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
				next := order(storetest.Seeded(1), n)
				var before, after runtime.MemStats
				runtime.ReadMemStats(&before)
				for first := 0; first < n; first += 10 {
					var rows []row
					for i := range 10 {
						rows = append(rows, next(first+i))
					}
					write(t, s, metric.OTLP, rows...)
				}
				runtime.ReadMemStats(&after)
				expect(t, "samples", countStored(t, s), n)
				require.Less(t, s.head.Active().Bytes(), int64(16*n))
				return after.TotalAlloc - before.TotalAlloc
			}
			if few, many := cost(2000), cost(20_000); many > 13*few {
				t.Errorf("ten times the samples took %d bytes rather than %d", many, few)
			}
		})
	}
}
