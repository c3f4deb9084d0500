package otlpexport

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
)

var waitMetadata = metric.Metadata{Family: "wait", Type: model.MetricTypeHistogram}

// waitRows is the parts of a histogram that started at 1 s, and has n observations in each bucket.
func waitRows(seconds, n int) (rows []row) {
	for i, series := range []string{"wait_bucket le 5", "wait_bucket le 30", "wait_bucket le +Inf", "wait_count", "wait_sum"} {
		rows = append(rows, row{series: series, kind: metric.Cumulative, start: millis(1), time: millis(seconds), value: float64(n * []int{1, 2, 3, 3, 100}[i])})
	}
	return rows
}

func waitPoint(temporality string, from, to, n int) string {
	return fmt.Sprintf("%s histogram wait %d..%d count=%d [5 30] [%[5]d %[5]d %[5]d] sum=%d", temporality, from, to, 3*n, n, 100*n)
}

func TestPartsFromShardsThatLagAtRandom(t *testing.T) {
	for seed := range uint64(10) {
		random, temporality := rand.New(rand.NewPCG(seed, 1)), []string{"cumulative", "delta"}[seed%2]
		b := newBridge(t, "temporality: "+temporality)
		b.write(metric.RemoteWrite, waitMetadata, waitRows(2, 1)...)
		want := []string{waitPoint(temporality, 1, 2, 1)}
		var shards [3][]row
		for n := 2; n < 12; n++ {
			for i, r := range waitRows(n+1, n) {
				shards[i%3] = append(shards[i%3], r)
			}
			if temporality == "delta" {
				want = append(want, waitPoint(temporality, n, n+1, 1))
			} else {
				want = append(want, waitPoint(temporality, 1, n+1, n))
			}
		}
		for len(shards[0])+len(shards[1])+len(shards[2]) > 0 {
			shard := &shards[random.IntN(3)]
			n := min(len(*shard), random.IntN(5))
			b.write(metric.RemoteWrite, waitMetadata, (*shard)[:n]...)
			*shard = (*shard)[n:]
		}
		b.expect(want...)
	}
}

func TestFirstSpreadPointWaitsForTheSecond(t *testing.T) {
	b := newBridge(t, "")
	for n := 1; n <= 2; n++ {
		b.expect()
		rows := waitRows(10*n, n)
		b.write(metric.RemoteWrite, waitMetadata, rows[3])
		b.write(metric.RemoteWrite, waitMetadata, rows[2], rows[4])
		b.write(metric.RemoteWrite, waitMetadata, rows[:2]...)
	}
	b.expect(waitPoint("cumulative", 1, 10, 1), waitPoint("cumulative", 1, 20, 2))
}

func TestPartsThatComeTooLateAreOwedToTheNextDelta(t *testing.T) {
	b, rows := newBridge(t, "temporality: delta"), waitRows(10, 1)
	b.write(metric.RemoteWrite, waitMetadata, rows[:4]...)
	b.expect()
	b.write(metric.RemoteWrite, metric.Metadata{}, row{series: "up", time: millis(71), value: 1})
	b.expect("gauge up ..71 1", "delta histogram wait 1..10 count=3 [5 30] [1 1 1]")
	b.write(metric.RemoteWrite, waitMetadata, rows[4])
	b.write(metric.RemoteWrite, waitMetadata, waitRows(80, 2)...)
	b.expect("delta histogram wait 10..80 count=3 [5 30] [1 1 1] sum=200")
}

func TestExemplarWithoutASampleJoinsTheNextPoint(t *testing.T) {
	b := newBridge(t, "")
	batch := &metric.Batch{Source: metric.RemoteWrite}
	batch.Add(0, metric.NoSample, 0, millis(5), 0)
	batch.Series = []metric.SeriesRow{{Labels: labels.FromStrings("__name__", "wait_bucket", "le", "5"), Metadata: &waitMetadata}}
	batch.Exemplars = []metric.ExemplarRow{{Exemplar: exemplar.Exemplar{Labels: labels.FromStrings("trace_id", "0102030405060708"), Value: 4, Ts: millis(5), HasTs: true}}}
	require.NoError(t, b.store.Append(batch))
	b.write(metric.RemoteWrite, waitMetadata, waitRows(10, 1)...)
	exemplars := onlyMetric(b.expect(waitPoint("cumulative", 1, 10, 1))).Histogram().DataPoints().At(0).Exemplars()
	require.Equal(t, "00000000000000000102030405060708", exemplars.At(0).TraceID().String())
}
