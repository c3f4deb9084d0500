package thanos

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/onset-metrics/onset/internal/api/thanos/wire"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/query"
	"github.com/onset-metrics/onset/internal/store"
)

// epoch is the second from which the test data counts its times.
const epoch = 1_700_000_000

const patience = time.Minute

var withoutReplica = []string{"replica"}

var latency = &histogram.FloatHistogram{
	Schema: 1, Count: 7, Sum: 9.5, ZeroThreshold: 0.001, ZeroCount: 1,
	PositiveSpans: []histogram.Span{{Offset: -1, Length: 2}}, PositiveBuckets: []float64{2, 3},
	NegativeSpans: []histogram.Span{{Offset: 2, Length: 1}}, NegativeBuckets: []float64{1},
}

// testStore holds a counter with a restart that only its start shows, deltas, and some odd series.
func testStore(t *testing.T) *store.Store {
	s, err := store.Open(store.Options{Dir: t.TempDir()})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	b := &metric.Batch{Source: metric.OTLP}
	add := func(name string, kind metric.Kind, start, at int64, value float64, more ...string) int {
		row := b.Add(0, kind, (epoch+start)*1000, (epoch+at)*1000, value)
		b.Series = append(b.Series, metric.SeriesRow{Row: row, Labels: labels.FromStrings(append(more, "__name__", name)...)})
		return row
	}
	addHistogram := func(name string, at int64) {
		row := add(name, metric.Cumulative, 0, at, 0)
		b.Histograms = append(b.Histograms, metric.HistogramRow{Row: row, Histogram: metric.Histogram{Float: latency.Copy()}})
	}
	add("orders_total", metric.Cumulative, 0, 10, 3)
	add("orders_total", metric.Cumulative, 15, 20, 5)
	add("orders_total", metric.Cumulative, 15, 30, 6)
	add("orders_total", metric.Cumulative, 0, 30, 100, "kind", "book")
	add("orders_total", metric.Cumulative, 0, 30, 20, "replica", "db-1")
	add("clicks_total", metric.Interval, 0, 10, 4)
	add("clicks_total", metric.Interval, 10, 20, 2)
	add("old_total", metric.Cumulative, -9000, 10, 50)
	add("documents", metric.Plain, 0, 10, 1, "shard", "7")
	add("twice", metric.Plain, 0, 10, 1, "shard", "0")
	add("twice", metric.Plain, 0, 10, 2)
	addHistogram("latency", 10)
	addHistogram("changed", 10)
	add("changed", metric.Plain, 0, 20, 1)
	require.NoError(t, s.Append(b))
	require.Zero(t, b.Outcome.Refused())
	return s
}

// client is a connection to a node of shard 0.
type client struct {
	*grpc.ClientConn
	t    *testing.T
	node *Node
}

func serve(t *testing.T, source storage.Queryable, o Options, dial ...grpc.DialOption) client {
	o.Logger = slog.New(slog.DiscardHandler)
	node := NewNode(o)
	require.NoError(t, node.SetExternalLabels(labels.FromStrings("shard", "0", "replica", "a")))
	node.Attach(query.NewEngine(query.Options{EngineOpts: promql.EngineOpts{MaxSamples: 1000, Timeout: time.Hour}}), source)

	server := httptest.NewUnstartedServer(node)
	server.Config.Protocols = new(http.Protocols)
	server.Config.Protocols.SetUnencryptedHTTP2(true)
	server.Start()
	conn, err := grpc.NewClient(server.Listener.Addr().String(), append(dial, grpc.WithTransportCredentials(insecure.NewCredentials()))...)
	require.NoError(t, err)
	t.Cleanup(func() {
		_ = conn.Close()
		server.Close()
		node.Close()
	})
	return client{conn, t, node}
}

// call returns all responses to a request.
func call[Response any](ctx context.Context, c client, method string, request any) ([]*Response, error) {
	stream, err := c.NewStream(ctx, &grpc.StreamDesc{ServerStreams: true}, method)
	if err == nil {
		err = stream.SendMsg(request)
	}
	var all []*Response
	for err == nil {
		response := new(Response)
		if err = stream.RecvMsg(response); err == nil {
			all = append(all, response)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return all, err
}

// answer is the reply to a query, with the series by their labels.
type answer struct {
	series   map[string]prompb.TimeSeries
	warnings []string
	// batches has the size of each.
	batches []int
	samples int64
}

func (c client) ask(request queryRequest) (answer, error) {
	method := "/thanos.Query/Query"
	if _, ok := request.(*wire.RangeRequest); ok {
		method += "Range"
	}
	responses, err := call[wire.QueryResponse](c.t.Context(), c, method, request)
	a := answer{series: map[string]prompb.TimeSeries{}}
	for _, r := range responses {
		encoded := r.Batch.GetSeries()
		switch {
		case r.Series != nil:
			encoded = [][]byte{r.Series}
		case r.Batch != nil:
			a.batches = append(a.batches, len(encoded))
		case r.Statistics != nil:
			a.samples = r.Statistics.Samples
		default:
			a.warnings = append(a.warnings, r.Warning)
		}
		for _, e := range encoded {
			var s prompb.TimeSeries
			require.NoError(c.t, s.Unmarshal(e))
			a.series[s.ToLabels(new(labels.ScratchBuilder), nil).String()] = s
		}
	}
	return a, err
}

func (a answer) values() map[string][]float64 {
	values := map[string][]float64{}
	for key, s := range a.series {
		for _, sample := range s.Samples {
			values[key] = append(values[key], sample.Value)
		}
	}
	return values
}

func instant(text string) *wire.InstantRequest {
	return &wire.InstantRequest{Query: text, TimeSeconds: epoch + 30, ReplicaLabels: withoutReplica}
}

func ranged(text string, start, end, step int64) *wire.RangeRequest {
	return &wire.RangeRequest{Query: text, StartSeconds: epoch + start, EndSeconds: epoch + end, StepSeconds: step, ReplicaLabels: withoutReplica}
}

func requireStatus(t *testing.T, err error, code codes.Code, text string) {
	t.Helper()
	require.ErrorContains(t, err, text)
	require.Equal(t, code, status.Code(err), err)
}
