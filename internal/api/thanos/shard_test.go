package thanos

import (
	"math"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/query/kernel"
)

// Without it queries would still be answered, but from all their samples.
func TestAShardsSeriesKeepTheirSummaries(t *testing.T) {
	q, err := shard{source: testStore(t), labels: labels.FromStrings("shard", "a")}.Querier(0, math.MaxInt64)
	require.NoError(t, err)
	defer q.Close()
	set := q.Select(t.Context(), false, nil, labels.MustNewMatcher(labels.MatchEqual, "shard", "a"))
	require.True(t, set.Next())
	require.Implements(t, (*kernel.Chunked)(nil), set.At())
}
