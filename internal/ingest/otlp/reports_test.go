package otlp

import (
	"errors"
	"net/http"
	"testing"
	"time"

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

func TestReportTableExpiresAndIsBounded(t *testing.T) {
	var table reportTable
	record := func(resource uint64, now time.Duration) {
		table.record(map[process]reportTimes{{resource: resource, start: 1}: {newest: 5e9}}, epoch.Add(now))
	}
	record(0, 0)
	record(1, starts.ReportMemory)
	require.NotZero(t, table.lastBefore(process{start: 1}, 6e9))
	record(1, 2*starts.ReportMemory)
	require.Zero(t, table.lastBefore(process{start: 1}, 6e9))
	for i := range uint64(maxReports + 10) {
		record(i, 2*starts.ReportMemory)
	}
	require.LessOrEqual(t, table.current.size+table.old.size, 2*maxReports+2)
}
