package otlp

import (
	"errors"
	"hash/maphash"
	"net/http"
	"strconv"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/starts"
)

func TestBornAfter(t *testing.T) {
	const day, s = 24 * time.Hour, time.Second
	for name, c := range map[string]struct {
		service    string
		start, end time.Duration
		born       bool
	}{
		"same start":                          {"shop", -day, 60 * s, true},
		"soon after":                          {"shop", -day, time.Millisecond, true},
		"five minutes after":                  {"shop", -day, 300 * s, true},
		"a worker that began with it":         {"shop", -day - 300*time.Millisecond, 60 * s, false},
		"over five minutes after":             {"shop", -day, 301 * s, false},
		"another resource":                    {"bank", -day, 60 * s, false},
		"another start":                       {"shop", -day + 3*s, 60 * s, false},
		"the rest of the same report":         {"shop", -day, 0, false},
		"another instrument in the same rest": {"shop", -day + 1, 5 * time.Millisecond, false},
		"an earlier report":                   {"shop", -day, -60 * s, false},
	} {
		t.Run(name, func(t *testing.T) {
			receiver, store := newRecorded(Options{})
			sendAll(t, receiver, oneCounter("shop", cumulative, -day, 0, 1))
			require.Zero(t, only(t, store.take()).bornAfter)
			// The second half of a report that was split in two learns as much as the first.
			for _, metricName := range []string{"errors", "timeouts"} {
				request := newRequest(c.service)
				request.counter(metricName, cumulative, c.start, c.end, 1)
				sendAll(t, receiver, request.Metrics)
				want := int64(0)
				if c.born {
					want = ms(0)
				}
				require.Equal(t, want, only(t, store.take()).bornAfter)
			}
		})
	}
}

func TestNewInstrumentIsBornOnlyBesideAKnownOne(t *testing.T) {
	const day = 24 * time.Hour
	for name, c := range map[string]struct {
		newStart, siblingStart, end time.Duration
		want                        int64
	}{
		"same process":       {-day - 300*time.Millisecond, -day, time.Minute, ms(0)},
		"another worker":     {-day + 2, -day + 1, time.Minute, 0},
		"a distant start":    {-day + 3*time.Second, -day, time.Minute, 0},
		"in the same report": {-day + 1, -day, 5 * time.Millisecond, 0},
		"long after":         {-day + 1, -day, 301 * time.Second, 0},
	} {
		receiver, store := newRecorded(Options{})
		sendAll(t, receiver, oneCounter("shop", cumulative, -day, 0, 1))
		store.take()
		request := newRequest("shop")
		request.counter("errors", cumulative, c.newStart, c.end, 1)
		request.counter("events", cumulative, c.siblingStart, c.end, 1)
		sendAll(t, receiver, request.Metrics)
		require.Equal(t, c.want, store.take()[0].bornAfter, name)
	}
}

func TestReportThatWasNotStoredProvesNothing(t *testing.T) {
	receiver, store := newRecorded(Options{})
	store.appendErr = errors.New("disk full")
	require.Equal(t, http.StatusServiceUnavailable, post(receiver, marshal(t, oneCounter("shop", cumulative, -time.Hour, 0, 900)), protobufType, "").Code)
	store.appendErr = nil
	sendAll(t, receiver, oneCounter("shop", cumulative, -time.Hour, time.Minute, 901))
	require.Zero(t, only(t, store.take()).bornAfter)
}

func (r *reportTable) bytes() (total int) {
	for i := range r.shards {
		total += len(r.shards[i].slots) * int(unsafe.Sizeof(reportSlot{}))
	}
	return total
}

func TestSilentProcessesExpire(t *testing.T) {
	var table reportTable
	record := func(resource uint64, now time.Duration) {
		table.record(map[process]reportTimes{{resource: resource, start: 1}: {newest: 5e9}}, epoch.Add(now))
	}
	for i := range uint64(50_000) {
		record(i, 0)
	}
	before := table.bytes()
	record(1, starts.ReportMemory)
	require.NotZero(t, table.lastBefore(process{start: 1}, 6e9))
	record(2, 2*starts.ReportMemory)
	require.Zero(t, table.lastBefore(process{start: 1}, 6e9))
	require.NotZero(t, table.lastBefore(process{resource: 1, start: 1}, 6e9))
	require.Less(t, table.bytes(), before/10)
}

func TestAFloodOfStartsPushesOutNoProcessThatKeepsReporting(t *testing.T) {
	const regulars, flood = 1000, 4 * maxReportSlots
	var shard reportShard
	keyOf := func(i int) uint64 { return maphash.Comparable(reportSeed, i) &^ minuteMask }
	for i := range regulars {
		shard.add(keyOf(i), reportTimes{previous: 1, newest: 2}, 0, maxReportSlots)
	}
	taken := 0
	for i := regulars; i < flood; i++ {
		shard.add(keyOf(i), reportTimes{newest: 3}, 0, maxReportSlots)
		if i >= flood-1000 && !shard.find(keyOf(i)).isEmpty() {
			taken++
		}
	}
	require.Len(t, shard.slots, maxReportSlots)
	require.Greater(t, taken, 700, "most new processes still get in")
	for i := range regulars {
		require.EqualValues(t, 2, shard.find(keyOf(i)).newest)
	}
}

func TestManyProcessesAreAllRemembered(t *testing.T) {
	const processes, batch = 700_000, 1000
	var table reportTable
	reports := map[process]reportTimes{}
	for i := range uint64(processes) {
		reports[process{resource: i, start: 1}] = reportTimes{newest: 5e9 + i}
		if len(reports) == batch {
			table.record(reports, epoch)
			clear(reports)
		}
	}
	forgotten := 0
	for i := range uint64(processes) {
		if table.lastBefore(process{resource: i, start: 1}, 60e9) != 5e9+i {
			forgotten++
		}
	}
	require.Zero(t, forgotten)
	require.Less(t, table.bytes(), 44*processes)
}

func TestAllResourcesOfALargeRequestAreRemembered(t *testing.T) {
	const resources = 9000
	receiver, store := newRecorded(Options{})
	all := newRequest("first").Metrics
	for i := range resources {
		oneCounter(strconv.Itoa(i), cumulative, -time.Hour, 0, 1).ResourceMetrics().MoveAndAppendTo(all.ResourceMetrics())
	}
	sendAll(t, receiver, all)
	store.take()
	request := newRequest(strconv.Itoa(resources - 1))
	request.counter("errors", cumulative, -time.Hour, time.Minute, 1)
	sendAll(t, receiver, request.Metrics)
	require.Equal(t, ms(0), only(t, store.take()).bornAfter)
}
