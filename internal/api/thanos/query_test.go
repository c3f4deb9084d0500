package thanos

import (
	"context"
	"errors"
	"math"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	"github.com/onset-metrics/onset/internal/api/thanos/wire"
)

type values = map[string][]float64

func TestQueriesSeeTheShardsLabels(t *testing.T) {
	c := serve(t, testStore(t), Options{})
	for text, want := range map[string]values{
		`sum by (shard) (increase(orders_total[1m]))`:             {`{shard="0"}`: {129}},
		`resets(orders_total{kind="",replica!="db-1"}[1m])`:       {`{shard="0"}`: {1}},
		`increase(clicks_total{shard=~"0|1"}[1m])`:                {`{shard="0"}`: {6}},
		`resets(clicks_total[1m])`:                                {`{shard="0"}`: {0}},
		`clicks_total{shard="1"}`:                                 {},
		`increase(clicks_total{shard=""}[1m])`:                    {},
		`clicks_total{replica="b"}`:                               {},
		`orders_total{replica="db-1"}`:                            {`{__name__="orders_total", replica="db-1", shard="0"}`: {20}},
		`sum by (shard) (twice)`:                                  {`{shard="0"}`: {3}},
		`absent(nothing)`:                                         {`{}`: {1}},
		`absent(clicks_total{shard="1"})`:                         {`{shard="1"}`: {1}},
		`scalar(clicks_total) - 2`:                                {`{}`: {0}},
		`clicks_total * on (shard) max by (shard) (orders_total)`: {`{shard="0"}`: {200}},
	} {
		a, err := c.ask(instant(text))
		require.NoError(t, err, text)
		require.Equal(t, want, a.values(), text)
	}

	undivided := instant(`clicks_total{replica="a"}`)
	undivided.ReplicaLabels = nil
	a, err := c.ask(undivided)
	require.NoError(t, err)
	require.Equal(t, values{`{__name__="clicks_total", replica="a", shard="0"}`: {2}}, a.values())
}

func TestRangeQuery(t *testing.T) {
	c := serve(t, testStore(t), Options{}, grpc.WithDefaultCallOptions(grpc.UseCompressor("snappy")))
	request := ranged(`increase(orders_total[10s])`, 0, 45, 10)
	request.BatchSize = 2
	a, err := c.ask(request)
	require.NoError(t, err)
	require.Equal(t, values{`{shard="0"}`: {3, 5, 1}, `{kind="book", shard="0"}`: {100}, `{replica="db-1", shard="0"}`: {20}}, a.values())
	require.EqualValues(t, (epoch+10)*1000, a.series[`{shard="0"}`].Samples[0].Timestamp)
	require.Equal(t, []int{2, 1}, a.batches)
	require.EqualValues(t, 5, a.samples)

	a, err = c.ask(ranged(`orders_total`, 60, 50, 60))
	require.NoError(t, err)
	require.Empty(t, a.series)

	request = ranged(`clicks_total`, 20, 60, 10)
	request.LookbackSeconds = 15
	a, err = c.ask(request)
	require.NoError(t, err)
	require.Equal(t, values{`{__name__="clicks_total", shard="0"}`: {2, 2}}, a.values())
}

func TestHistogramsPassThrough(t *testing.T) {
	c := serve(t, testStore(t), Options{})
	for _, request := range []queryRequest{instant(`latency`), ranged(`latency`, 0, 10, 10)} {
		a, err := c.ask(request)
		require.NoError(t, err)
		got := a.series[`{__name__="latency", shard="0"}`].Histograms
		require.Len(t, got, 1)
		require.True(t, got[0].IsFloatHistogram(), "Thanos panics on any other")
		require.True(t, latency.Equals(got[0].ToFloatHistogram()), got[0].ToFloatHistogram())
	}
}

func TestWhatThanosWouldGetWrongIsRefused(t *testing.T) {
	c := serve(t, testStore(t), Options{})
	unnamed := instant(`clicks_total`)
	unnamed.ReplicaLabels = []string{"shard", "replica"}
	for request, why := range map[queryRequest]string{
		instant(`clicks_total[1m]`):                     "range vector",
		instant(`clicks_total[1m:10s]`):                 "range vector",
		instant(`"text"`):                               "string",
		instant(`sum by (shard) (documents)`):           `label "shard" of its own`,
		instant(`max_over_time(documents[1m])`):         `label "shard" of its own`,
		instant(`count({shard="0"})`):                   `label "shard" of its own`,
		instant(`clicks_total{replica="a"}`):            "selects by a replica label",
		instant(`rate(clicks_total{replica!="a"}[1m])`): "selects by a replica label",
		instant(`count_values("shard", clicks_total)`):  "must not write to the external label",
		instant(`twice`):                                "same labelset|two series",
		ranged(`changed`, 10, 20, 10):                   "from histograms to floats",
		ranged(`clicks_total`, 10, 20, 0):               "whole number of seconds",
		unnamed:                                         "all replica labels",
	} {
		a, err := c.ask(request)
		require.Error(t, err, request.GetQuery())
		require.Regexp(t, why, err.Error())
		require.Empty(t, a.series)
	}
}

func TestSetOperationsMustNotSkipShards(t *testing.T) {
	c := serve(t, testStore(t), Options{})
	for text, safe := range map[string]bool{
		`a or ignoring (x) b`:                             true,
		`a{shard="0"} or vector(0)`:                       true,
		`a{shard="0"} or rate(b{shard="0",job="j"}[1m])`:  true,
		`a{shard="0"} unless on (shard) b`:                true,
		`a{shard="0"} and b`:                              true,
		`(a{shard="0"} * b) or c{shard="0"}`:              true,
		`a unless on (shard) b{shard="0"}`:                false,
		`a{shard="0"} or ignoring (x) b`:                  false,
		`sum(a or ignoring (x) -rate(b{shard!="1"}[1m]))`: false,
		`a{shard=~"0|1"} or ignoring (x) b{shard=~"0|2"}`: false,
		`(a{shard="0"} or vector(0)) or b`:                false,
	} {
		if _, err := c.ask(instant(text)); safe {
			require.NoError(t, err, text)
		} else {
			requireStatus(t, err, codes.FailedPrecondition, "both sides")
		}
	}
}

func TestLostBracketsAreRefused(t *testing.T) {
	c := serve(t, testStore(t), Options{})
	node := func(kind string, children ...string) string {
		return `{"type":"` + kind + `","data":{},"children":[` + strings.Join(children, ",") + `]}`
	}
	x := node("vector_selector")
	pair := node("binary", x, x)
	for _, test := range []struct {
		text, plan string
		same       bool
	}{
		{`a + b * c`, node("binary", x, pair), true},
		{`a + b * c`, node("binary", pair, x), false},
		{`a - b - c`, node("binary", x, pair), false},
		{`(a + b) * (-2)`, node("binary", node("parens", pair), node("number_literal")), true},
		{`-a + b`, node("binary", node("unary", x), x), true},
		{`-a + b`, node("unary", pair), false},
		{`-a ^ b`, node("binary", node("unary", x), x), false},
		{`sum(timestamp(a) + b * c)`, node("aggregation", node("binary", x, pair)), true},
		{`sum(timestamp(a) + b * c)`, node("aggregation", node("binary", pair, x)), false},
	} {
		request := instant(test.text)
		request.Plan = &wire.Plan{Json: []byte(test.plan)}
		if _, err := c.ask(request); test.same {
			require.NoError(t, err, test.text)
		} else {
			requireStatus(t, err, codes.FailedPrecondition, "lost the brackets")
		}
	}
}

func TestBadQueries(t *testing.T) {
	c := serve(t, testStore(t), Options{})
	for request, why := range map[queryRequest]string{
		instant(`sum(`):            "parse error",
		ranged(`x[1m]`, 0, 10, 1):  "invalid expression type",
		ranged(`x`, 0, 1e6, 1):     "more than 1000000 steps",
		ranged(`x`, 0, 10, 1<<62):  "out of range",
		ranged(`x`, -1<<62, 10, 1): "out of range",
		&wire.InstantRequest{Query: "x", TimeSeconds: math.MinInt64}:          "out of range",
		&wire.InstantRequest{Query: "x", TimeoutSeconds: math.MaxInt64}:       "out of range",
		&wire.InstantRequest{Query: "x", Plan: &wire.Plan{Json: []byte("{")}}: "plan",
	} {
		_, err := c.ask(request)
		requireStatus(t, err, codes.InvalidArgument, why)
	}
	_, err := c.ask(ranged(`vector(1)`, 0, 5000, 1))
	requireStatus(t, err, codes.ResourceExhausted, "too many samples")
	require.Equal(t, 1.0, testutil.ToFloat64(c.node.calls.WithLabelValues("QueryRange", "ResourceExhausted")))
}

// hookedSource calls a function before each selection, and has a warning once its series are read.
type hookedSource struct {
	storage.Queryable
	selecting func(context.Context)
}

func (s hookedSource) Querier(mint, maxt int64) (storage.Querier, error) {
	q, err := s.Queryable.Querier(mint, maxt)
	return hookedQuerier{q, s.selecting}, err
}

type hookedQuerier struct {
	storage.Querier
	selecting func(context.Context)
}

func (q hookedQuerier) Select(ctx context.Context, sorted bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	q.selecting(ctx)
	return q.Querier.Select(ctx, sorted, hints, matchers...)
}

func (hookedQuerier) Warnings() annotations.Annotations {
	return annotations.New().Add(errors.New("a block is damaged"))
}

func TestWarningsAndInfosPassThrough(t *testing.T) {
	c := serve(t, hookedSource{testStore(t), func(context.Context) {}}, Options{})
	a, err := c.ask(instant(`quantile(2, increase(old_total[1m]))`))
	require.NoError(t, err)
	for _, want := range []string{"a block is damaged", "PromQL warning: quantile value", "PromQL info: "} {
		require.Contains(t, strings.Join(a.warnings, "\n"), want)
	}
}

func TestCancellationReachesTheStore(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	var ended atomic.Bool
	c := serve(t, hookedSource{testStore(t), func(selection context.Context) {
		cancel()
		<-selection.Done()
		ended.Store(true)
	}}, Options{})
	_, err := call[wire.QueryResponse](ctx, c, "/thanos.Query/Query", instant(`rate(orders_total[1m])`))
	requireStatus(t, err, codes.Canceled, "canceled")
	require.Eventually(t, ended.Load, patience, patience/10_000)
}

func TestTimeoutReachesTheStore(t *testing.T) {
	c := serve(t, hookedSource{testStore(t), func(selection context.Context) { <-selection.Done() }}, Options{})
	request := instant(`orders_total`)
	request.TimeoutSeconds = 1
	_, err := c.ask(request)
	requireStatus(t, err, codes.DeadlineExceeded, "")
}
