package histograms

import (
	"cmp"
	"math"
	"slices"
	"strconv"

	"github.com/prometheus/prometheus/model/histogram"
)

// Classic is a classic histogram or a summary, gathered from its series. T is what the user keeps of
// each series, such as its sample or its running sum.
type Classic[T any] struct {
	Count, Sum T
	Buckets    Buckets[T]
}

// Any reports whether the count, the sum or a bucket passes a test.
func (c *Classic[T]) Any(test func(T) bool) bool {
	return test(c.Count) || test(c.Sum) || slices.ContainsFunc(c.Buckets, func(b Bucket[T]) bool { return test(b.Series) })
}

// Bucket is the series that counts observations up to a bound. In a summary the bound is a quantile.
type Bucket[T any] struct {
	Bound  float64
	Series T
}

// Buckets are in rising order of bound, except between Append and Sort.
type Buckets[T any] []Bucket[T]

// ParseBound reads the value of an le or quantile label. A series without a valid one is not a bucket.
func ParseBound(text string) (bound float64, valid bool) {
	bound, err := strconv.ParseFloat(text, 64)
	return bound, err == nil && !math.IsNaN(bound)
}

// Append adds a bucket at the end.
func (b *Buckets[T]) Append(bound float64, series T) { *b = append(*b, Bucket[T]{bound, series}) }

// Sort puts buckets that were appended in any order in rising order.
func (b Buckets[T]) Sort() {
	slices.SortFunc(b, func(x, y Bucket[T]) int { return cmp.Compare(x.Bound, y.Bound) })
}

func (b Buckets[T]) search(bound float64) (int, bool) {
	return slices.BinarySearchFunc(b, bound, func(x Bucket[T], bound float64) int { return cmp.Compare(x.Bound, bound) })
}

// Find returns the series of a bound, or nil.
func (b Buckets[T]) Find(bound float64) *T {
	if i, found := b.search(bound); found {
		return &b[i].Series
	}
	return nil
}

// FindOrInsert returns the series of a bound, which is zero if it is new. It is valid until the next change.
func (b *Buckets[T]) FindOrInsert(bound float64) *T {
	i, found := b.search(bound)
	if !found {
		*b = slices.Insert(*b, i, Bucket[T]{Bound: bound})
	}
	return &(*b)[i].Series
}

// Top returns the series of the +Inf bucket, which counts every observation, or nil.
func (b Buckets[T]) Top() *T { return b.Find(math.Inf(1)) }

// CustomCounts returns the count of each bucket of a valid histogram with custom buckets, the empty
// ones and the one up to +Inf included.
func CustomCounts(h *histogram.FloatHistogram) []float64 {
	counts := make([]float64, len(h.CustomValues)+1)
	for it := h.PositiveBucketIterator(); it.Next(); {
		counts[it.At().Index] = it.At().Count
	}
	return counts
}

// ClassicBuckets returns the cumulative buckets of a valid histogram with custom buckets, up to +Inf.
func ClassicBuckets(h *histogram.FloatHistogram) Buckets[float64] {
	buckets := make(Buckets[float64], 0, len(h.CustomValues)+1)
	var total float64
	for i, count := range CustomCounts(h) {
		bound := math.Inf(1)
		if i < len(h.CustomValues) {
			bound = h.CustomValues[i]
		}
		total += count
		buckets.Append(bound, total)
	}
	return buckets
}
