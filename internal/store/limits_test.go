package store

import (
	"errors"
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
)

func refuseBlocks(_, name string) error {
	if strings.Contains(name, catalog.BlocksDir) {
		return syscall.ENOSPC
	}
	return nil
}

func TestAReplayFillsNoGenerationBeyondItsCap(t *testing.T) {
	fs, c := disktest.New(), clockAt(epoch)
	s := open(t, small(fs, c, Limits{}))
	fs.Before = refuseBlocks
	written := 0
	for range 2 {
		for s.Append(batchOf(metric.Scrape, noise(c.Add(1000), 10)...)) == nil {
			written += 10
		}
		expect(t, "the flush fails", errors.Is(s.Flush(), syscall.ENOSPC), true)
	}
	must(t, s.Sync())

	fs = fs.PowerCut(nil)
	s = open(t, small(fs, c, Limits{}))
	for _, g := range s.head.Generations() {
		if g.Bytes() > smallSizes.MinRefusalBytes*11/10 {
			t.Errorf("a generation has %d bytes", g.Bytes())
		}
	}
	expect(t, "samples", countStored(t, s), written)
	must(t, s.flushIfDue())
	expect(t, "bytes of log after the flush", s.journal.Bytes(0), 0)
	expect(t, "samples after the flush", countStored(t, open(t, small(fs.PowerCut(nil), c, Limits{}))), written)
}

func TestFailingFlushesDoNotCostAllHistory(t *testing.T) {
	fs, c := disktest.New(), clockAt(epoch)
	s := open(t, small(fs, c, Limits{RetentionBytes: 10_000}))
	write(t, s, metric.Scrape, gauge("history", epoch, 1))
	must(t, s.Flush())
	for s.journal.Bytes(0) < 15_000 {
		write(t, s, metric.Scrape, noise(c.Add(1000), 10)...)
		must(t, s.Sync())
	}
	must(t, s.Compact(t.Context()))
	expect(t, "history", len(valuesOf(t, s, "history")), 1)
}

func TestMergesStayWithinTheirCapsAndTheFreeSpace(t *testing.T) {
	fs, c := disktest.New(), clockAt(epoch+9*day)
	s := open(t, small(fs, c, Limits{}))
	for i := range int64(24) {
		write(t, s, metric.Scrape, noise(epoch+i, 12)...)
		must(t, s.Flush())
	}
	fs.SetCapacity(fs.Used() + 2000)
	must(t, s.Compact(t.Context()))
	expect(t, "blocks without room to merge", blockCount(s), 24)

	fs.SetCapacity(0)
	merged, err := s.merger.CompactOnce(t.Context())
	expect(t, "one merge", fmt.Sprint(merged, err, blockCount(s)), fmt.Sprint(true, nil, 24-smallSizes.MaxMergeInputs+1))
	for i := range int64(40) {
		write(t, s, metric.Scrape, noise(epoch+100+i, 20)...)
		must(t, errors.Join(s.Flush(), s.Compact(t.Context())))
	}
	for _, l := range layersOf(t, s) {
		if l.Block.Bytes > smallSizes.MaxMergeBytes {
			t.Errorf("%s has %d bytes", l.Name, l.Block.Bytes)
		}
	}
	expect(t, "samples", countStored(t, s), 24*12+40*20)
}

func TestCountingWhatIsDroppedHoldsUpNoFlush(t *testing.T) {
	fs, c := disktest.New(), clockAt(epoch)
	s := open(t, manual(fs, c, Limits{MaxLogBytes: 1}))
	f := follow(t, s)
	for range 3 {
		write(t, s, metric.Scrape, gauge("a", c.Add(1), 1))
	}
	must(t, s.Sync())
	must(t, errors.Join(f.Save(drain(t, f, 1, func(*metric.Entry) {}), nil), s.Flush()))
	flushes := 0
	fs.BeforeRead = func(name string, _, _ int64) error {
		if name == "/data/log/0000000001.log" {
			// This would never return if the count held a lock that it needs.
			write(t, s, metric.Scrape, gauge("a", c.Add(1), 1))
			must(t, s.Flush())
			flushes++
		}
		return nil
	}
	must(t, s.journal.Trim())
	expect(t, "dropped samples, and flushes meanwhile", fmt.Sprint(f.Dropped(), flushes), "2 1")
	// The follower had the segment open.
	used := fs.Used()
	f.Close()
	expect(t, "bytes that closing the follower frees", used-fs.Used(), 0)
}

func TestASmallBacklogIsKeptOnADiskThatOthersHaveNearlyFilled(t *testing.T) {
	fs, c := disktest.New(), clockAt(epoch)
	s := open(t, manual(fs, c, Limits{}))
	f := follow(t, s)
	write(t, s, metric.Scrape, gauge("a", epoch, 1))
	must(t, s.Flush())
	fs.SetCapacity(fs.Used() + 1000)
	must(t, s.journal.Trim())
	expect(t, "dropped with some room", f.Dropped(), 0)
	fs.SetCapacity(fs.Used())
	must(t, s.journal.Trim())
	expect(t, "dropped though that frees next to nothing", f.Dropped(), 0)
	s.limits.Sizes = new(*s.limits.Sizes)
	s.limits.Sizes.SpareBacklogBytes = 10
	must(t, s.journal.Trim())
	expect(t, "dropped with none", f.Dropped(), 1)
}

func TestAFollowerThatBeganOnAFullDiskMissesNothing(t *testing.T) {
	fs, c := disktest.New(), clockAt(epoch)
	must(t, open(t, manual(fs, c, Limits{})).Close())
	fs.SetCapacity(fs.Used())
	s := open(t, manual(fs, c, Limits{}))
	follow(t, s)
	fs.SetCapacity(0)
	write(t, s, metric.Scrape, gauge("a", epoch, 1))
	must(t, s.Sync())

	entries := 0
	drain(t, follow(t, open(t, manual(fs.PowerCut(nil), c, Limits{}))), 10, func(*metric.Entry) { entries++ })
	expect(t, "samples read after a crash", entries, 1)
}

func TestAnAgentTellsARetryByAge(t *testing.T) {
	for _, restart := range []bool{false, true} {
		fs, c := disktest.New(), clockAt(epoch)
		o := manual(fs, c, Limits{})
		o.Agent = true
		s := open(t, o)
		delta := row{series: "d", kind: metric.Interval, start: epoch - 2000, time: epoch - 1000, value: 5, fingerprint: 1}
		write(t, s, metric.OTLP, delta)
		for range 10 {
			now := c.Add(5 * minute)
			write(t, s, metric.OTLP, row{series: "d", kind: metric.Interval, start: now - 1, time: now, value: 1, fingerprint: 1})
			must(t, errors.Join(s.Sync(), s.Flush()))
		}
		if restart {
			s = open(t, o)
		}
		expect(t, "reasons", reasons(write(t, s, metric.OTLP, delta)), "repeat:1")
	}
}

func TestAnAgentsMemoryAndLogStayBounded(t *testing.T) {
	c := clockAt(epoch)
	o := small(disktest.New(), c, Limits{})
	o.Agent = true
	s := open(t, o)
	for range 500 {
		write(t, s, metric.OTLP, noise(c.Add(1), 2)...)
		must(t, errors.Join(s.Sync(), s.flushIfDue()))
	}
	if s.head.Active().Number < 10 || len(s.head.Frozen()) > 4 || s.journal.Bytes(0) > 6*smallSizes.MinLogBytes {
		t.Errorf("of %d generations it has %d, and %d bytes of log", s.head.Active().Number, len(s.head.Frozen()), s.journal.Bytes(0))
	}
}
