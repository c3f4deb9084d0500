package otlp

import (
	"math"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// An SDK that reads a histogram while it is being updated gives buckets and a count that differ by the
// observations in flight. Those show up in its next point, so the count is believed and the buckets are mended.

// isSlight reports whether observations in flight can explain a difference between buckets and their count.
func isSlight(difference, count uint64) bool { return difference <= 4+count/8 }

// mendedKind is what a row's kind gains if the point was mended.
func (p *point) mendedKind() metric.Kind {
	if p.mended {
		return metric.Mended
	}
	return 0
}

// mendBuckets makes a histogram's buckets add up to its count if they nearly do, and reports whether it
// changed any. The totals are those of its two ranges.
func mendBuckets(h *histogram.Histogram, positiveTotal, negativeTotal uint64) bool {
	if max(h.Count, h.ZeroCount, positiveTotal, negativeTotal) > math.MaxInt64/4 {
		return false
	}
	lacking := int64(h.Count) - int64(h.ZeroCount+positiveTotal+negativeTotal)
	// Observations that are NaN are in the count and in no bucket.
	if lacking == 0 || lacking > 0 && math.IsNaN(h.Sum) || !isSlight(uint64(max(lacking, -lacking)), h.Count) {
		return false
	}
	for _, deltas := range [][]int64{h.PositiveBuckets, h.NegativeBuckets} {
		lacking = adjustBuckets(deltas, lacking)
	}
	h.ZeroCount = uint64(int64(h.ZeroCount) + lacking)
	return true
}

// adjustBuckets adds to the fullest bucket, where it matters least. What that cannot give up, it takes from
// the others in turn. It returns what is left to add.
func adjustBuckets(deltas []int64, amount int64) int64 {
	counts, fullest := make([]int64, len(deltas)), 0
	var count int64
	for i, delta := range deltas {
		count += delta
		counts[i] = count
		if count > counts[fullest] {
			fullest = i
		}
	}
	for i := range counts {
		bucket := &counts[(fullest+i)%len(counts)]
		change := max(amount, -*bucket)
		*bucket += change
		amount -= change
	}
	var previous int64
	for i, count := range counts {
		deltas[i], previous = count-previous, count
	}
	return amount
}
