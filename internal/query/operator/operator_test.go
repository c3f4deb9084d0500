package operator

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/common/promslog"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/util/stats"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/query/column"
	"github.com/onset-metrics/onset/internal/store"
)

const pods, minutes = 1000, 200

// cluster has a sample a minute of usage and info for each pod. Pod 0 has two of twice.
func cluster(t *testing.T) *store.Store {
	s, err := store.Open(store.Options{Dir: t.TempDir()})
	require.NoError(t, err)
	t.Cleanup(func() { _ = s.Close() })
	app := s.Appender(t.Context())
	add := func(value float64, name string, pod int, more ...string) {
		ls := labels.FromStrings(append(more, "__name__", name, "pod", fmt.Sprint(pod), "zone", fmt.Sprint(pod%10))...)
		for minute := range int64(minutes) {
			_, err := app.Append(0, ls, minute*60_000, value)
			require.NoError(t, err)
		}
	}
	for pod := range pods {
		add(float64(pod), "usage", pod)
		add(1, "info", pod, "node", fmt.Sprint(pod/4))
		add(1, "twice", pod)
	}
	add(1, "twice", 0, "copy", "2")
	require.NoError(t, app.Commit())
	return s
}

// request is for all minutes or, as an instant query, for the last.
func request(t *testing.T, s *store.Store, text string, isInstant bool) Request {
	statement := &parser.EvalStmt{Start: time.Unix(0, 0), End: time.Unix((minutes-1)*60, 0), Interval: time.Minute, LookbackDelta: 5 * time.Minute}
	if isInstant {
		statement.Start, statement.Interval = statement.End, 0
	}
	expr, err := parser.NewParser(parser.Options{}).ParseExpr(text)
	require.NoError(t, err)
	statement.Expr, err = promql.PreprocessExpr(expr, statement.Start, statement.End, statement.Interval)
	require.NoError(t, err)
	return Request{
		Statement: statement, Text: text, Source: s, Exact: true, MaxSamples: 1e7,
		Samples: stats.NewQuerySamples(false), Begin: func(stats.QueryTiming) {}, Logger: promslog.NewNopLogger(),
	}
}

func TestJoinsNarrowTheirSides(t *testing.T) {
	s := cluster(t)
	for text, want := range map[string]struct{ results, selected, read int }{
		`usage * on (pod) group_left (node) info{node="3"}`:                                        {4, 8, 8},
		`sum by (pod) (usage * 2) * on (pod) group_left (node) info{node="3"}`:                     {4, 8, 8},
		`usage{pod="7"} * on (pod) group_left (node) topk by (pod) (1, max by (pod, node) (info))`: {1, 2, 2},
		`usage{pod="7"} + twice`:                 {1, 2, 2},
		`usage and on (pod) info{node="3"}`:      {4, 8, 8},
		`usage{pod="7"} unless on (pod) info`:    {0, 2, 2},
		`usage * on (pod) group_left () nothing`: {0, 0, 0},
		// The info series might have duplicates, so all are selected. Only one is read.
		`usage{pod="7"} * on (pod) group_left (node) info`: {1, 1 + pods, 2},
		// A relabelled side cannot be narrowed by matchers.
		`label_replace(usage, "p", "$1", "pod", "(.*)") * on (p) label_replace(info{pod="3"}, "p", "3", "", "")`: {1, 1 + pods, 2},
	} {
		r := request(t, s, text, false)
		result, err := Evaluate(t.Context(), r)
		require.NoError(t, err, text)
		require.Len(t, result.Value.(*column.Table).Series, want.results, text)
		require.EqualValues(t, want.selected, r.Samples.TotalSeries, text)
		require.EqualValues(t, want.read*minutes, r.Samples.SamplesRead, text)
	}
}

func TestNarrowingHidesNoError(t *testing.T) {
	s := cluster(t)
	for text, want := range map[string]string{
		`usage{pod="7"} * on (pod) twice`:                                        "found duplicate series",
		`nothing and on (pod) (usage * on (pod) twice)`:                          "found duplicate series",
		`usage{pod="7"} and on (pod) label_replace(twice, "copy", "", "", "")`:   "same labelset",
		`usage{pod="7"} and on (pod) abs({__name__=~"usage|twice", pod!="7"})`:   "same labelset",
		`usage{pod="7"} and on (pod) sum by (pod) (twice * on (pod) info)`:       "must be explicit",
		`usage{pod="7"} and on (pod) (twice * on (pod) group_left (copy) usage)`: "must ensure unique matches",
	} {
		_, err := Evaluate(t.Context(), request(t, s, text, false))
		require.ErrorContains(t, err, want, text)
	}
}

func TestRepeatedSubexpressionIsComputedOnce(t *testing.T) {
	r := request(t, cluster(t), `sum(max_over_time(usage[1m])) / count(max_over_time( usage[60s] ))`, false)
	r.Analyze = true
	result, err := Evaluate(t.Context(), r)
	require.NoError(t, err)
	require.Equal(t, (pods-1)/2.0, result.Value.(*column.Table).Series[0].At(0))

	first, second := *result.Analysis.Inputs[0].Inputs[0], *result.Analysis.Inputs[1].Inputs[0]
	require.Positive(t, first.Seconds)
	first.Seconds = 0
	require.Equal(t, Analysis{
		Operator: "max_over_time", Expression: "max_over_time(usage[1m])",
		Series: pods, Evaluated: pods, Samples: pods * minutes, SamplesRead: pods * minutes, Bytes: 8 * pods * minutes,
	}, first)
	require.True(t, second.Repeated)
}

func TestInstantQueriesKeepTheirOrder(t *testing.T) {
	s := cluster(t)
	for text, want := range map[string][]float64{
		`topk(3, usage)`:                       {999, 998, 997},
		`bottomk(3, usage) * 2`:                {0, 2, 4},
		`nothing or sort(-(usage < 3))`:        {-2, -1, 0},
		`sort_desc(usage < 3) * on (pod) info`: {2, 1, 0},
	} {
		result, err := Evaluate(t.Context(), request(t, s, text, true))
		require.NoError(t, err, text)
		var got []float64
		for _, sample := range result.Value.(promql.Vector) {
			got = append(got, sample.F)
		}
		require.Equal(t, want, got, text)
	}
}

// ledger is a Memory that refuses what exceeds a limit.
type ledger struct {
	mu                sync.Mutex
	used, peak, limit int64
}

var errRefused = errors.New("refused")

func (l *ledger) Charge(bytes int64) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.used+bytes > l.limit {
		return errRefused
	}
	l.used += bytes
	l.peak = max(l.peak, l.used)
	return nil
}

func (l *ledger) Free(bytes int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.used -= bytes
}

func TestMemoryIsCharged(t *testing.T) {
	const allValues = 8 * pods * minutes
	s := cluster(t)
	for text, holdsAll := range map[string]bool{
		`usage`: true, `quantile(0.5, usage)`: true, `sum(topk(999, usage))`: true, `sum(count_values("v", usage))`: true,
		`sum by (zone) (usage * 2 > 1)`: false, `topk(3, usage)`: false, `max(max_over_time((usage + 1)[10m:1m]))`: false,
	} {
		evaluate := func(limit int64) (*ledger, Result, error) {
			r, memory := request(t, s, text, false), &ledger{limit: limit}
			r.Memory = memory
			result, err := Evaluate(t.Context(), r)
			return memory, result, err
		}
		memory, result, err := evaluate(math.MaxInt64)
		require.NoError(t, err, text)
		require.Equal(t, holdsAll, memory.peak > allValues, "%s took %d bytes", text, memory.peak)
		var resultBytes int64
		for _, series := range result.Value.(*column.Table).Series {
			resultBytes += series.Bytes()
		}
		require.GreaterOrEqual(t, memory.used, resultBytes, text)
		require.Less(t, memory.used, 2*resultBytes, text)

		for limit := int64(1); limit < memory.peak/2; limit *= 4 {
			_, _, err := evaluate(limit)
			require.ErrorIs(t, err, errRefused, text)
		}
	}
}

func TestLongChainsOfOperators(t *testing.T) {
	s := cluster(t)
	for _, operator := range []string{" + ", " or ", " and "} {
		r := request(t, s, strings.Repeat(`usage{pod="1"}`+operator, 1000)+`usage{pod="1"}`, false)
		result, err := Evaluate(t.Context(), r)
		require.NoError(t, err)
		require.Len(t, result.Value.(*column.Table).Series, 1)
		require.EqualValues(t, minutes, r.Samples.SamplesRead)
	}
}

func TestPartitionFindsWhatSortingWould(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 500 {
		numbers, distinct := make([]float64, 1+r.IntN(300)), 1+r.IntN(300)
		for i := range numbers {
			numbers[i] = 1 / float64(r.IntN(distinct))
		}
		sorted, index := slices.Sorted(slices.Values(numbers)), r.IntN(len(numbers))
		partitionAt(numbers, index)
		require.Equal(t, sorted[index], numbers[index])
		require.Equal(t, sorted[index:], slices.Sorted(slices.Values(numbers[index:])))
	}
}

func TestExpressionsThatLookAlikeAreNotShared(t *testing.T) {
	s := cluster(t)
	for text, want := range map[string]float64{
		`count(sum by ("pod zone") (usage)) + count(sum by (pod, zone) (usage))`:                         1 + pods,
		`count(usage and on ("pod zone") info{pod="1"}) + count(usage and on (pod, zone) info{pod="1"})`: pods + 1,
		`count(absent(nothing{a="1"}) or absent(+nothing{a="1"}))`:                                       2,
	} {
		result, err := Evaluate(t.Context(), request(t, s, text, true))
		require.NoError(t, err, text)
		require.Equal(t, want, result.Value.(promql.Vector)[0].F, text)
	}
}

func TestJoinPairsOnlySeriesThatMeet(t *testing.T) {
	// Each pod has a value in the minute of its number.
	const running = `(usage == time() / 60)`
	r := request(t, cluster(t), `label_replace(`+running+`, "run", "$1", "pod", "(.*)") * on () group_left (pod) `+running, false)
	r.Analyze = true
	result, err := Evaluate(t.Context(), r)
	require.NoError(t, err)
	require.Len(t, result.Value.(*column.Table).Series, minutes)
	require.Equal(t, minutes, result.Analysis.Series)
}

func TestChainOfOrHoldsOneResult(t *testing.T) {
	text := "usage + 0"
	for arm := range 12 {
		text += fmt.Sprintf(" or usage + %d", arm+1)
	}
	r := request(t, cluster(t), text, false)
	r.MaxSamples = pods*minutes + 10
	result, err := Evaluate(t.Context(), r)
	require.NoError(t, err)
	require.Len(t, result.Value.(*column.Table).Series, pods)
}

// cancelling is a Memory that cancels its query at the first large charge, and counts those that follow.
type cancelling struct {
	cancel context.CancelFunc
	large  atomic.Int64
}

func (c *cancelling) Charge(bytes int64) error {
	if bytes > 1<<20 {
		c.large.Add(1)
		c.cancel()
	}
	return nil
}

func (*cancelling) Free(int64) {}

func TestLongColumnsAreChargedAndCancelledOnTheWay(t *testing.T) {
	s := cluster(t)
	deep := "vector(0)"
	for i := range 50 {
		deep = fmt.Sprintf("(vector(%d) + %s)", i+1, deep)
	}
	for _, inner := range []string{deep, `quantile(0.5, usage)`, `count_values("v", vector(time() % 100))`} {
		r := request(t, s, "last_over_time("+inner+"[5m:1ms])", true)
		var before, after runtime.MemStats
		r.Memory = &ledger{limit: 10 << 20}
		runtime.ReadMemStats(&before)
		_, err := Evaluate(t.Context(), r)
		runtime.ReadMemStats(&after)
		require.ErrorIs(t, err, errRefused, inner)
		require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(50+20*runtime.GOMAXPROCS(0))<<20, inner)
	}

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	r, memory := request(t, s, "last_over_time("+deep+"[5m:1ms])", true), &cancelling{cancel: cancel}
	r.Memory = memory
	_, err := Evaluate(ctx, r)
	require.ErrorAs(t, err, new(promql.ErrQueryCanceled))
	require.Less(t, memory.large.Load(), int64(4))
}

func TestManyWinnersAreThoseOfAnInstantQuery(t *testing.T) {
	s := cluster(t)
	// The values have ties, and NaNs.
	const values = `usage % 7 / (usage % 3)`
	for _, text := range []string{"topk(200, %s)", "bottomk(200, %s)", "topk(990, %s)", "bottomk by (zone) (time() %% 97, %s)"} {
		text = fmt.Sprintf(text, values)
		instant, err := Evaluate(t.Context(), request(t, s, text, true))
		require.NoError(t, err)
		var want, got []string
		for _, sample := range instant.Value.(promql.Vector) {
			want = append(want, fmt.Sprint(sample.Metric, sample.F))
		}
		ranged, err := Evaluate(t.Context(), request(t, s, text, false))
		require.NoError(t, err)
		for _, series := range ranged.Value.(*column.Table).Series {
			if v := series.At(minutes - 1); column.Has(v) {
				got = append(got, fmt.Sprint(series.Labels, v))
			}
		}
		require.NotEmpty(t, want)
		require.ElementsMatch(t, want, got, text)
	}
}
