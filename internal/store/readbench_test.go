package store

import (
	"fmt"
	"testing"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/reader"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

const (
	clusterPods, clusterBuckets = 1000, 12
	clusterInterval             = 30_000
	clusterRounds, podRounds    = 720, 240
)

// newPod returns the batch of a pod with long labels: a counter of seconds, a gauge of bytes, a constant, and buckets.
func newPod(number int, born int64) *metric.Batch {
	b := &metric.Batch{Source: metric.RemoteWrite}
	id := uint64(number+1) * 0x9e3779b97f4a7c15
	add := func(kind metric.Kind, start int64, pairs ...string) {
		pairs = append(pairs, "cluster", "production-eu-west-1", "container", fmt.Sprint("service-", number%50),
			"id", fmt.Sprintf("/kubepods.slice/kubepods-burstable.slice/kubepods-burstable-pod%x.slice/cri-containerd-%x%x.scope", id, id*3, id*5),
			"image", fmt.Sprintf("registry.example.com/team/service-%d:v1.2.3", number%50), "instance", fmt.Sprintf("10.0.%d.%d:8080", number/250, number%250),
			"job", "kubernetes-pods", "namespace", fmt.Sprint("team-", number%20), "node", fmt.Sprintf("ip-10-0-0-%d.eu-west-1.compute.internal", number%40),
			"pod", fmt.Sprintf("service-%d-%x", number%50, id))
		b.Series = append(b.Series, metric.SeriesRow{Row: b.Add(0, kind, start, 0, 0), Labels: labels.FromStrings(pairs...)})
	}
	add(metric.Cumulative, born, "__name__", "seconds")
	add(metric.Plain, 0, "__name__", "bytes")
	add(metric.Plain, 0, "__name__", "constant")
	for le := range clusterBuckets {
		add(metric.Cumulative, born, "__name__", "buckets", "le", fmt.Sprint(1<<le))
	}
	return b
}

// newCluster stores six hours of pods that each live for two, with jittered times. It flushes after some rounds.
func newCluster(tb testing.TB, flushes map[int]bool) *Store {
	c, random := clockAt(epoch), storetest.Seeded(1)
	s := open(tb, Options{Dir: tb.TempDir(), Now: c.now, Manual: true})
	tb.Cleanup(func() { must(tb, s.Close()) })
	pods, born := make([]*metric.Batch, clusterPods), 0
	for round := 1; round <= clusterRounds; round++ {
		now := c.Add(clusterInterval)
		for i := range pods {
			if round == 1 || (round+i)%podRounds == 0 {
				pods[i] = newPod(born, now-clusterInterval)
				born++
			}
			b, at := pods[i], now-int64(20*i)-random.Int64N(200)
			b.Values[0] = float64(int64(b.Values[0]*1e3)+random.Int64N(30_000)) / 1e3
			b.Values[1], b.Values[2] = float64(4096*(50_000+random.IntN(500))), 1
			observed := 0
			for row := range b.Times {
				b.Times[row] = at
				if row > 2 {
					observed += random.IntN(8)
					b.Values[row] += float64(observed)
				}
			}
			must(tb, s.Append(b))
			b.Series = nil
		}
		must(tb, s.Sync())
		if flushes[round] {
			must(tb, s.Flush())
		}
	}
	return s
}

// BenchmarkCluster selects and reads as a query does.
func BenchmarkCluster(b *testing.B) {
	const from, to = epoch + 10*minute, epoch + 6*hour - minute
	for _, layout := range []struct {
		name    string
		flushes map[int]bool
	}{{"head", nil}, {"block", map[int]bool{720: true}}, {"layers", map[int]bool{240: true, 480: true}}} {
		b.Run(layout.name, func(b *testing.B) {
			q, err := newCluster(b, layout.flushes).Querier(from, to)
			must(b, err)
			defer q.Close()
			for _, name := range []string{"seconds", "bytes", "constant", "buckets"} {
				var all []*reader.Series
				selectAll := func() {
					all = all[:0]
					for set := q.Select(b.Context(), false, nil, nameIs(name)); set.Next(); {
						all = append(all, set.At().(*reader.Series))
					}
				}
				var run metric.Run
				readAll := func() {
					for _, series := range all {
						_ = series.Read(&run, from, to)
					}
				}
				selectAll()
				b.Run("select/"+name, func(b *testing.B) { perSeries(b, len(all), selectAll) })
				b.Run("read/"+name, func(b *testing.B) { perSeries(b, len(all), readAll) })
			}
		})
	}
}

func perSeries(b *testing.B, series int, work func()) {
	b.ReportAllocs()
	for b.Loop() {
		work()
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*series), "ns/series")
}
