package store

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

// fill gives each of a histogram's three buckets a count.
func fill(h *histogram.Histogram, count int64) {
	h.Count, h.Sum = uint64(3*count), float64(count)
	h.PositiveSpans = append(h.PositiveSpans[:0], histogram.Span{Length: 3})
	h.PositiveBuckets = append(h.PositiveBuckets[:0], count, 0, 0)
}

// Two writers take turns, dip and come late, so that the store needs its past.
func TestBorrowedHistogramsAreStoredLikeOthers(t *testing.T) {
	const now = 1 << 40
	var runs [2]*metric.Run
	for i, borrowed := range []bool{false, true} {
		s, r := open(t, manual(disktest.New(), clockAt(now), Limits{})), rand.New(rand.NewPCG(1, 1))
		h := new(histogram.Histogram)
		for n := range int64(300) {
			writer, dip, delay := r.Int64N(6)/5, r.Int64N(10)/9, r.Int64N(20)/19
			if !borrowed {
				h = new(histogram.Histogram)
			}
			fill(h, 1e6*(1+writer)+10*n-25*dip)
			b := batchOf(metric.RemoteWrite, row{
				series: "h", kind: metric.Cumulative, start: now - 9e7 - 1e6*writer, time: now - 6e6 + 15_000*n - 40_000*delay,
				histogram: metric.Histogram{Int: h},
			})
			b.Histograms[0].IsBorrowed = borrowed
			must(t, s.Append(b))
		}
		runs[i] = stored(t, s, metric.During(0, now))["h"]
	}
	if len(runs[0].Doubts) == 0 {
		t.Fatal("no sample was doubted")
	}
	if diff := storetest.Difference(runs[1], runs[0]); diff != "" {
		t.Fatal(diff)
	}
}

func TestSteadyHistogramsDoNotAllocate(t *testing.T) {
	const now = 1 << 40
	s, h := open(t, manual(disktest.New(), clockAt(now), Limits{})), new(histogram.Histogram)
	fill(h, 1)
	b := batchOf(metric.RemoteWrite, row{series: "h", kind: metric.Cumulative, time: now - 1000, histogram: metric.Histogram{Int: h}})
	b.Histograms[0].IsBorrowed = true
	must(t, s.Append(b))
	b.Series = nil
	allocations := testing.AllocsPerRun(100, func() {
		b.Times[0]++
		fill(h, h.PositiveBuckets[0]+1)
		must(t, s.Append(b))
	})
	if samples := stored(t, s, metric.During(0, now))["h"].Len(); allocations > 0 || samples != 102 {
		t.Errorf("%v allocations for each of %d samples", allocations, samples)
	}
}

// BenchmarkHistograms appends half an hour of histograms with 60 buckets, and flushes them.
func BenchmarkHistograms(b *testing.B) {
	const series, samples, buckets, observations, now = 2000, 120, 60, 20, 1 << 40
	r := rand.New(rand.NewPCG(1, 1))
	rows := make([]row, series)
	for i := range rows {
		h := &histogram.Histogram{PositiveSpans: []histogram.Span{{Offset: int32(i % 24), Length: buckets}}, PositiveBuckets: make([]int64, buckets)}
		rows[i] = row{series: fmt.Sprint("h", i), kind: metric.Cumulative, time: now - 15_000*samples, histogram: metric.Histogram{Int: h}}
	}
	observe := func(h *histogram.Histogram) {
		bucket := r.IntN(buckets/2) + r.IntN(buckets/2)
		h.PositiveBuckets[bucket]++
		h.PositiveBuckets[bucket+1]--
		h.Count++
		h.Sum += r.Float64()
	}
	for b.Loop() {
		s, batch := open(b, manual(disktest.New(), clockAt(now), Limits{})), batchOf(metric.RemoteWrite, rows...)
		for range samples {
			b.StopTimer()
			for i := range batch.Histograms {
				h := &batch.Histograms[i]
				h.IsValid, h.IsBorrowed = true, true
				batch.Times[i] += 15_000
				for range observations {
					observe(h.Histogram.Int)
				}
			}
			b.StartTimer()
			must(b, s.Append(batch))
			batch.Series = nil
		}
		must(b, s.Flush())
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N*series*samples), "ns/sample")
}
