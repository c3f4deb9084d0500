package export_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/follow/export"
	"github.com/onset-metrics/onset/internal/follow/export/exporttest"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store"
)

// sink is a destination that is sent the running total of all values.
type sink struct {
	name string

	mu       sync.Mutex
	answer   func(totals) export.Reply
	got      totals
	attempts int
	opened   int
	linger   time.Duration
}

type totals []int

func (t totals) Points() int { return len(t) }

func (t totals) Split() []export.Request {
	if len(t) < 2 {
		return nil
	}
	return []export.Request{t[:len(t)/2], t[len(t)/2:]}
}

func down(totals) export.Reply { return export.Reply{Outcome: export.Retry, Err: errors.New("down")} }

func (s *sink) set(answer func(totals) export.Reply) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.answer = answer
}

func (s *sink) seen() (got totals, attempts int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.got), s.attempts
}

func (s *sink) has(t *testing.T, want ...int) {
	t.Helper()
	got, _ := s.seen()
	require.Equal(t, totals(want), got)
}

func (s *sink) destination(settings any) export.Destination {
	return export.Destination{
		Kind: "test", Name: s.name, URL: "https://me:hunter2@example.org/write?key=hunter2", Settings: settings, Linger: s.linger,
		Open: func() (export.Protocol, error) {
			s.opened++
			return &summer{sink: s}, nil
		},
	}
}

type summer struct {
	*sink
	total int
	round totals
}

func (p *summer) Add(r *metric.Record) export.Fill {
	for _, e := range r.Entries {
		p.total += int(e.Sample.Value)
		p.round = append(p.round, p.total)
	}
	return export.Sparse
}

func (p *summer) Take() export.Round {
	round := export.Round{Lanes: [][]export.Request{{p.round}}}
	p.round = nil
	return round
}

func (p *summer) Send(_ context.Context, r export.Request) (reply export.Reply) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.attempts++; p.answer != nil {
		reply = p.answer(r.(totals))
	}
	if reply.Outcome == export.Delivered {
		p.got = append(p.got, r.(totals)...)
	}
	return reply
}

// State is large, so that it is saved only at a stop.
func (p *summer) State() []byte { return fmt.Appendf(nil, "%100000d", p.total) }

func (p *summer) Restore(state []byte) error {
	p.total, _ = strconv.Atoi(strings.TrimSpace(string(state)))
	return nil
}

func (*summer) Close() {}

type server struct {
	*exporttest.Server
	t    *testing.T
	time int64
}

func start(t *testing.T, destinations ...export.Destination) *server {
	s := &server{Server: exporttest.Start(t), t: t, time: time.Now().Add(-time.Hour).UnixMilli()}
	s.apply(destinations...)
	return s
}

func (s *server) apply(destinations ...export.Destination) {
	require.NoError(s.t, s.Manager.Apply(destinations))
}

// write stores a record of n ones.
func (s *server) write(n int) {
	b := &metric.Batch{}
	for range n {
		s.time++
		b.Series = append(b.Series, metric.SeriesRow{Row: b.Add(0, metric.Plain, 0, s.time, 1), Labels: labels.FromStrings("a", "b")})
	}
	require.NoError(s.t, s.Store.Append(b))
	require.NoError(s.t, s.Store.Sync())
}

func (s *server) await(i int, check func(export.Status) bool) {
	s.t.Helper()
	require.Eventually(s.t, func() bool { return check(s.Manager.Status()[i]) }, time.Minute, time.Millisecond)
}

func failing(s export.Status) bool { return s.Failing }

func TestAnOutageHoldsUpNoOneElse(t *testing.T) {
	good, bad := &sink{name: "good"}, &sink{name: "bad/ü", answer: down}
	s := start(t, good.destination(1), bad.destination(1))
	s.write(2)
	s.await(0, func(s export.Status) bool { return s.Sent == 2 })
	s.await(1, func(s export.Status) bool { return s.Retried >= 4 })
	status := s.Manager.Status()[1]
	require.True(t, status.Failing)
	require.Positive(t, status.LagBytes)
	require.Positive(t, status.LagSeconds)
	require.Equal(t, "down", status.LastError)
	require.Equal(t, "https://example.org/write", status.URL)

	bad.set(nil)
	s.AwaitDelivery()
	bad.has(t, 1, 2)
	require.False(t, s.Manager.Status()[1].Failing)
}

func TestACrashSendsNothingAgainThatWasMarked(t *testing.T) {
	d := &sink{name: "d"}
	s := start(t, d.destination(1))
	s.write(1)
	s.Restart(time.Minute)
	for range 3 {
		s.apply(d.destination(1))
		s.write(1)
		s.AwaitDelivery()
		s.Crash(nil)
	}
	d.has(t, 1, 2, 3, 4)
}

func TestStopping(t *testing.T) {
	d := &sink{name: "d", linger: time.Hour}
	s := start(t, d.destination(1))
	s.write(1)
	s.Restart(time.Hour)
	d.has(t, 1)

	d.set(func(totals) export.Reply { return export.Reply{Outcome: export.Retry, After: time.Hour} })
	s.apply(d.destination(1))
	s.write(1)
	s.Restart(50 * time.Millisecond)
	_, attempts := d.seen()
	require.LessOrEqual(t, attempts, 2, "the wait that was asked for is kept")

	d.set(nil)
	s.apply(d.destination(1))
	s.Restart(time.Hour)
	d.has(t, 1, 2)
}

func TestReloads(t *testing.T) {
	d, added := &sink{name: "d", answer: down}, &sink{name: "added"}
	s := start(t, d.destination(1))
	s.write(1)
	s.await(0, failing)

	s.apply(d.destination(1))
	require.Equal(t, 1, d.opened)

	broken := export.Destination{Kind: "test", Name: "broken", Open: func() (export.Protocol, error) { return nil, errors.New("no such file") }}
	require.EqualError(t, s.Manager.Apply([]export.Destination{added.destination(1), broken}), `test "broken": no such file`)
	require.ErrorContains(t, s.Manager.Apply([]export.Destination{added.destination(1), added.destination(2)}), "two destinations")
	require.Len(t, s.Manager.Status(), 1)

	s.apply(d.destination(2))
	s.await(0, failing)
	s.apply() // as by a reload that something else then refuses
	s.apply(added.destination(1), d.destination(2))
	d.set(nil)
	s.write(1)
	s.AwaitDelivery()
	d.has(t, 1, 2)
	added.has(t, 1)

	s.apply(added.destination(1))
	s.Manager.ForgetOthers()
	s.write(5)
	s.apply(d.destination(2))
	s.write(1)
	s.AwaitDelivery()
	d.has(t, 1, 2, 1)
}

func TestTheLogsLimit(t *testing.T) {
	d := &sink{name: "d"}
	s := start(t, d.destination(1))
	s.write(2)
	s.Restart(time.Minute)
	s.apply(d.destination(1))
	s.write(1)
	s.AwaitDelivery()

	d.set(down)
	s.write(3)
	s.await(0, failing)
	s.Store.SetLimits(store.Limits{MaxLogBytes: 1})
	require.NoError(t, errors.Join(s.Store.Flush(), s.Store.Compact(t.Context())))
	require.EqualValues(t, 3, s.Manager.Status()[0].Dropped["log_limit"])

	s.Restart(0)
	d.set(nil)
	s.apply(d.destination(1))
	s.write(1)
	s.AwaitDelivery()
	d.has(t, 1, 2, 3, 1) // a total that cannot be rebuilt starts anew
}

func TestAStateOfAnotherVersion(t *testing.T) {
	for version, want := range map[byte]struct {
		total int
		fault string
	}{1: {total: 13}, 3: {total: 1, fault: "it is of version 3, not 2"}} {
		d := &sink{name: "d"}
		destination := d.destination(1)
		destination.UpgradeState = func(old []byte) ([]byte, error) { return append([]byte("1"), bytes.TrimSpace(old)...), nil }
		s := start(t, destination)
		s.write(2)
		s.Restart(time.Minute)
		names := s.Followers()
		f, err := s.Store.Follow(names[slices.IndexFunc(names, func(name string) bool { return strings.HasSuffix(name, ".state") })])
		require.NoError(t, err)
		at, saved := f.Saved()
		saved[0] = version
		require.NoError(t, f.Save(at, saved))
		f.Close()
		s.write(1)
		s.apply(destination)
		s.AwaitDelivery()
		d.has(t, 1, 2, want.total)
		require.Equal(t, want.fault, s.Manager.Status()[0].LastError)

		// What is saved next is of the current version, and is not upgraded again.
		s.Restart(time.Minute)
		s.write(1)
		s.apply(destination)
		s.AwaitDelivery()
		d.has(t, 1, 2, want.total, want.total+1)
	}
}

func TestDiscardingABacklogIsLogged(t *testing.T) {
	var log strings.Builder
	s, d := start(t), &sink{name: "d", answer: down}
	s.Manager = export.NewManager(s.Store, slog.New(slog.NewTextHandler(&log, nil)), nil)
	s.apply(d.destination(1))
	s.write(1)
	s.await(0, failing)
	s.apply() // as by a reload that something else then refuses
	s.apply(d.destination(2))
	s.Manager.ForgetOthers()
	s.await(0, failing)
	s.apply()
	require.NotContains(t, log.String(), "discarded")
	s.Manager.ForgetOthers()
	s.Manager.ForgetOthers()
	require.Equal(t, 1, strings.Count(log.String(), "its backlog is discarded"))
}

func TestDividing(t *testing.T) {
	d := &sink{name: "d"}
	refuse := func(bad func(int) bool) {
		d.set(func(t totals) export.Reply {
			if slices.ContainsFunc(t, bad) {
				return export.Reply{Outcome: export.Divide}
			}
			return export.Reply{}
		})
	}
	s := start(t, d.destination(1))
	cost := func(n int) int {
		_, before := d.seen()
		s.write(n)
		s.AwaitDelivery()
		_, after := d.seen()
		return after - before
	}
	refuse(func(n int) bool { return n != 61 && n != 64 })
	cost(64)
	d.has(t, 61, 64)

	for range 10 {
		cost(16)
	}
	require.LessOrEqual(t, cost(1000), 7, "a destination that refuses all is not asked point by point")

	refuse(func(int) bool { return false })
	cost(1)
	refuse(func(n int) bool { return n%100 == 0 })
	before := s.Manager.Status()[0].Sent
	cost(100)
	require.EqualValues(t, 99, s.Manager.Status()[0].Sent-before)
}

func TestMetrics(t *testing.T) {
	d := &sink{name: "d", answer: func(totals) export.Reply { return export.Reply{Rejected: 1, Expired: 2} }}
	s, registry := start(t), prometheus.NewPedanticRegistry()
	s.Manager = export.NewManager(s.Store, nil, registry)
	s.apply(d.destination(1))
	s.write(4)
	s.AwaitDelivery()
	require.NoError(t, testutil.GatherAndCompare(registry, strings.NewReader(`
# HELP onset_export_sent_points_total Points that the destination accepted.
# TYPE onset_export_sent_points_total counter
onset_export_sent_points_total{destination="d",kind="test"} 3
# HELP onset_export_dropped_points_total Points that were meant for the destination and will never reach it.
# TYPE onset_export_dropped_points_total counter
onset_export_dropped_points_total{destination="d",kind="test",reason="log_limit"} 0
onset_export_dropped_points_total{destination="d",kind="test",reason="refused"} 1
onset_export_dropped_points_total{destination="d",kind="test",reason="too_old"} 2
`), "onset_export_sent_points_total", "onset_export_dropped_points_total"))
}

func TestNames(t *testing.T) {
	names := export.Namer{}
	first := names.Name("", "https://a:old@example.org/write?key=old")
	require.Equal(t, first, export.Namer{}.Name("", "https://a:new@example.org/write?key=new"))
	require.Equal(t, first+"-2", names.Name("", "https://example.org/write"))
	require.NotContains(t, names.Name("", "https://example.org/other"), first)
	require.Equal(t, "given", names.Name("given", "https://example.org/write"))
}

func TestRetryAfter(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"": 0, "soon": 0, "-1": 0, "99999999999999999999": 0, "120": 2 * time.Minute,
		"Mon, 02 Jan 2006 15:04:35 GMT": 30 * time.Second, "Monday, 02-Jan-06 15:04:00 GMT": 0,
	} {
		require.Equal(t, want, export.RetryAfter(http.Header{"Retry-After": {text}, "Date": {"Mon, 02 Jan 2006 15:04:05 GMT"}}), text)
	}
}
