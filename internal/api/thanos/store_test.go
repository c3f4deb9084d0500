package thanos

import (
	"context"
	"math"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	"github.com/onset-metrics/onset/internal/api/remoteread"
	"github.com/onset-metrics/onset/internal/api/thanos/wire"
)

func equal(name, value string) *wire.Matcher { return &wire.Matcher{Name: name, Value: value} }

func named(name string) []*wire.Matcher { return []*wire.Matcher{equal("__name__", name)} }

func textOf(all []*wire.Label) string {
	var b labels.ScratchBuilder
	for _, l := range all {
		b.Add(l.Name, l.Value)
	}
	return b.Labels().String()
}

// series asks about all of time.
func (c client) series(r *wire.SeriesRequest) (texts []string, chunks []*wire.Chunk, err error) {
	r.MinTime, r.MaxTime, r.ReplicaLabels = math.MinInt64, math.MaxInt64, withoutReplica
	responses, err := call[wire.SeriesResponse](c.t.Context(), c, "/thanos.Store/Series", r)
	for _, response := range responses {
		var s wire.Series
		require.NoError(c.t, proto.Unmarshal(response.Series, &s))
		texts, chunks = append(texts, textOf(s.Labels)), append(chunks, s.Chunks...)
	}
	return texts, chunks, err
}

func TestInfoClaimsAllTimeUnderTheCurrentLabels(t *testing.T) {
	c := serve(t, nil, Options{})
	require.NoError(t, c.node.SetExternalLabels(labels.FromStrings("shard", "3", "unset", "")))
	require.ErrorContains(t, c.node.SetExternalLabels(labels.FromStrings("shard", "")), "external_labels")

	var info wire.InfoResponse
	require.NoError(t, c.Invoke(t.Context(), InfoPath, &wire.Empty{}, &info))
	require.NotNil(t, info.Query)
	require.Equal(t, `{shard="3"}`, textOf(info.LabelSets[0].Labels))
	database := info.Store.Databases[0]
	require.Equal(t, `{shard="3"}`, textOf(database.Labels.Labels))
	require.Equal(t, []int64{0, math.MaxInt64, 0, math.MaxInt64}, []int64{info.Store.MinTime, info.Store.MaxTime, database.MinTime, database.MaxTime})
}

func TestSeriesAreSortedWithTheirExternalLabels(t *testing.T) {
	c := serve(t, testStore(t), Options{})
	// In the store, the last of these is the first.
	want := []string{
		`{__name__="orders_total", kind="book", shard="0"}`, `{__name__="orders_total", replica="db-1", shard="0"}`, `{__name__="orders_total", shard="0"}`,
	}
	got, chunks, err := c.series(&wire.SeriesRequest{SkipChunks: true, Matchers: named("orders_total")})
	require.NoError(t, err)
	require.Equal(t, want, got)
	require.Empty(t, chunks)

	got, _, err = c.series(&wire.SeriesRequest{SkipChunks: true, Matchers: named("orders_total"), Limit: 2})
	require.NoError(t, err)
	require.Equal(t, want[:2], got)

	got, _, err = c.series(&wire.SeriesRequest{SkipChunks: true, Matchers: append(named("orders_total"), equal("shard", "1"))})
	require.NoError(t, err)
	require.Empty(t, got)

	for _, bad := range []*wire.Matcher{{Type: 4, Name: "a"}, {Type: -1, Name: "a"}, {Type: 2, Name: "a", Value: "("}} {
		_, _, err = c.series(&wire.SeriesRequest{SkipChunks: true, Matchers: []*wire.Matcher{bad}})
		requireStatus(t, err, codes.InvalidArgument, `the matcher of "a"`)
	}
}

func TestChunksOnlyIfAllowed(t *testing.T) {
	data := testStore(t)
	_, _, err := serve(t, data, Options{}).series(&wire.SeriesRequest{Matchers: named("changed")})
	requireStatus(t, err, codes.FailedPrecondition, "without their starts")

	_, chunks, err := serve(t, data, Options{Chunks: remoteread.ClassicChunks}).series(&wire.SeriesRequest{Matchers: named("changed")})
	require.NoError(t, err)
	require.Len(t, chunks, 2)
	require.Equal(t, []int32{2, 0}, []int32{chunks[0].Raw.Encoding, chunks[1].Raw.Encoding})
	floats, err := chunkenc.FromData(chunkenc.EncXOR, chunks[1].Raw.Data)
	require.NoError(t, err)
	it := floats.Iterator(nil)
	require.Equal(t, chunkenc.ValFloat, it.Next())
	at, value := it.At()
	require.Equal(t, []any{int64(epoch+20) * 1000, chunks[1].MinTime, 1.0}, []any{at, at, value})
}

func TestLabelNamesAndValues(t *testing.T) {
	c := serve(t, testStore(t), Options{})
	for _, test := range []struct {
		of       string // no name asks for the names
		matchers []*wire.Matcher
		limit    int64
		want     []string
	}{
		{"", nil, 0, []string{"__name__", "kind", "replica", "shard"}},
		{"", named("clicks_total"), 0, []string{"__name__", "shard"}},
		{"", named("clicks_total"), 1, []string{"__name__"}},
		{"", named("nothing"), 0, nil},
		{"", []*wire.Matcher{equal("shard", "1")}, 0, nil},
		{"__name__", []*wire.Matcher{equal("shard", "0")}, 2, []string{"changed", "clicks_total"}},
		{"shard", nil, 0, []string{"0"}},
		{"shard", named("nothing"), 0, nil},
		{"kind", []*wire.Matcher{equal("shard", "1")}, 0, nil},
		{"replica", nil, 0, []string{"db-1"}},
	} {
		var response wire.LabelsResponse
		if test.of == "" {
			request := &wire.LabelNamesRequest{MaxTime: math.MaxInt64, Matchers: test.matchers, Limit: test.limit, ReplicaLabels: withoutReplica}
			require.NoError(t, c.Invoke(t.Context(), "/thanos.Store/LabelNames", request, &response))
		} else {
			request := &wire.LabelValuesRequest{Name: test.of, MaxTime: math.MaxInt64, Matchers: test.matchers, Limit: test.limit, ReplicaLabels: withoutReplica}
			require.NoError(t, c.Invoke(t.Context(), "/thanos.Store/LabelValues", request, &response))
		}
		require.Equal(t, test.want, response.Texts, "%+v", test)
	}
}

func TestAPanicEndsOnlyItsCall(t *testing.T) {
	c := serve(t, hookedSource{testStore(t), func(context.Context) { panic("out of luck") }}, Options{})
	_, _, err := c.series(&wire.SeriesRequest{SkipChunks: true, Matchers: named("orders_total")})
	requireStatus(t, err, codes.Internal, "out of luck")
	require.NoError(t, c.Invoke(t.Context(), InfoPath, &wire.Empty{}, &wire.InfoResponse{}))
}
