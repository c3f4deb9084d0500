package statsd

import (
	"context"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	datadog "github.com/DataDog/datadog-go/v5/statsd"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/ingest/push/pushtest"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// serve runs a server until stop is called, which returns the sum of each series' values and counts.
func serve(t *testing.T) (server *Server, stop func() map[string]float64) {
	store := &pushtest.Store{}
	server, err := Listen("127.0.0.1:0", Options{Store: store})
	require.NoError(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error, 1)
	go func() { done <- server.Run(ctx) }()
	return server, func() map[string]float64 {
		cancel()
		require.NoError(t, <-done)
		require.Equal(t, 1, store.Syncs())
		totals := map[string]float64{}
		for _, row := range store.Take() {
			if totals[row.Series] += row.Value; !row.Histogram.IsZero() {
				totals[row.Series] += row.Histogram.Count()
			}
		}
		return totals
	}
}

func awaitLines(t *testing.T, server *Server, n float64) {
	t.Helper()
	require.Eventually(t, func() bool { return testutil.ToFloat64(server.receiver.lines) >= n }, time.Minute, time.Millisecond)
}

func TestDatadogClient(t *testing.T) {
	server, stop := serve(t)
	client, err := datadog.New(server.Addr().String(), datadog.WithNamespace("shop."), datadog.WithTags([]string{"env:test"}),
		datadog.WithoutTelemetry(), datadog.WithoutOriginDetection(), datadog.WithExtendedClientSideAggregation(),
		datadog.WithAggregationInterval(time.Hour))
	require.NoError(t, err)
	for n := range 100 {
		require.NoError(t, client.Incr("orders", []string{"kind:new"}, 1))
		require.NoError(t, client.Timing("latency", time.Duration(n)*time.Millisecond, nil, 1))
		require.NoError(t, client.Distribution("size", float64(n), nil, 1))
		require.NoError(t, client.Set("users", fmt.Sprint(n%7), nil, 1))
	}
	require.NoError(t, client.Gauge("queue", 12.5, nil, 1))
	require.NoError(t, client.CountWithTimestamp("late", 4, nil, 1, time.Now().Add(-time.Hour)))
	require.NoError(t, client.SimpleEvent("deploy", "two\nlines"))
	require.NoError(t, client.SimpleServiceCheck("db", datadog.Ok))
	require.NoError(t, client.Close())
	awaitLines(t, server, 14)

	require.Equal(t, map[string]float64{
		`{__name__="shop_orders", env="test", kind="new"}`: 100,
		`{__name__="shop_latency", env="test"}`:            100,
		`{__name__="shop_size", env="test"}`:               100,
		`{__name__="shop_users", env="test"}`:              7,
		`{__name__="shop_queue", env="test"}`:              12.5,
		`{__name__="shop_late", env="test"}`:               4,
	}, stop())
	require.EqualValues(t, 2, testutil.ToFloat64(server.receiver.notices))
	require.Zero(t, testutil.CollectAndCount(server.receiver.badLines))
}

func TestStreamsAreCutIntoLinesHoweverTheyArrive(t *testing.T) {
	long := "b:1|c|#" + strings.Repeat(",", 40<<10) + "\n"
	text := "a:1|c\n" + long + "x:1|c|#" + strings.Repeat("a:1|c", 40<<10) + "\na:2|c\r\n" + strings.Repeat("a:1|c\n", 2000) + "a:4|c"
	for _, piece := range []int{7, 4096, len(text)} {
		r := newRig(t)
		ours, theirs := net.Pipe()
		go func() {
			defer theirs.Close()
			for rest := text; rest != ""; rest = rest[min(piece, len(rest)):] {
				_, _ = io.WriteString(theirs, rest[:min(piece, len(rest))])
			}
		}()
		(&Server{receiver: r.receiver}).readStream(t.Context(), ours)
		require.Equal(t, []string{`{"a"} 2007 from 1000 to 2000`, `{"b"} 1 from 1000 to 2000`}, r.interval("", 2000))
		require.Equal(t, 1, r.refused("too_long"))
	}
}

func TestShutdownFlushesAndDoesNotWaitForSenders(t *testing.T) {
	server, stop := serve(t)
	conn, err := net.Dial("tcp", server.Addr().String())
	require.NoError(t, err)
	defer conn.Close()
	_, err = io.WriteString(conn, strings.Repeat("a:1|c\n", 5000)+"a:1|c|@0.5")
	require.NoError(t, err)
	awaitLines(t, server, 5000)
	require.Equal(t, map[string]float64{`{__name__="a"}`: 5000}, stop(), "an unfinished line is not taken")

	again, err := Listen(server.Addr().String(), Options{})
	require.NoError(t, err)
	defer again.Close()
	_, err = Listen(server.Addr().String(), Options{})
	require.ErrorContains(t, err, "cannot listen for StatsD")
}

func TestALostLastFlushIsAnError(t *testing.T) {
	store := &pushtest.Store{}
	store.Fail(metric.ErrUnavailable, nil)
	server, err := Listen("127.0.0.1:0", Options{Store: store})
	require.NoError(t, err)
	server.receiver.take([]byte("a:1|c"))
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	require.ErrorIs(t, server.Run(ctx), metric.ErrUnavailable)
}
