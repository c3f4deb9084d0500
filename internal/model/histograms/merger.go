package histograms

import (
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
)

// Merger merges the buckets of a histogram that a quantile or a fraction only adds up. Prometheus's functions work
// out the bounds of every bucket that they pass, and so give the same answer far sooner for the result.
// That is valid until the next call.
type Merger struct {
	merged  histogram.FloatHistogram
	spans   []histogram.Span
	buckets []float64
	// end is the index after the last of the buckets.
	end int32
}

func (m *Merger) reset() { m.spans, m.buckets, m.end = m.spans[:0], m.buckets[:0], 0 }

func (m *Merger) add(index int32, count float64) {
	m.spans = append(m.spans, histogram.Span{Offset: index - m.end, Length: 1})
	m.buckets, m.end = append(m.buckets, count), index+1
}

// inPlaceOf returns a histogram with the merger's buckets in place of its positive ones.
func (m *Merger) inPlaceOf(h *histogram.FloatHistogram) *histogram.FloatHistogram {
	m.merged = *h
	m.merged.PositiveSpans, m.merged.PositiveBuckets = m.spans, m.buckets
	return &m.merged
}

// isUsual leaves out histograms that are malformed, and those that saw a NaN, of which Prometheus looks at all buckets.
func isUsual(h *histogram.FloatHistogram) bool {
	const farthest = 1 << 24
	e, ok := extentOf(h.PositiveSpans, len(h.PositiveBuckets))
	return ok && -farthest < e.first && e.end < farthest && !math.IsNaN(h.Sum)
}

// ForQuantile keeps the bucket in which a quantile lies, and merges those that Prometheus passes on its way there:
// from below for a quantile under a half, and otherwise from above.
func (m *Merger) ForQuantile(h *histogram.FloatHistogram, q float64) *histogram.FloatHistogram {
	if !isUsual(h) {
		return h
	}
	buckets := h.PositiveBuckets
	at, direction, rank, passed := len(buckets)-1, -1, (1-q)*h.Count, 0.0
	if q < 0.5 {
		at, direction, rank, passed = 0, 1, q*h.Count, max(h.ZeroCount, 0)
		if len(h.NegativeBuckets) > 0 || passed != 0 && passed >= rank {
			return h
		}
	}
	for ; uint(at) < uint(len(buckets)); at += direction {
		if passed+buckets[at] >= rank && buckets[at] != 0 {
			break
		}
		passed += buckets[at]
	}
	if uint(at) >= uint(len(buckets)) {
		return h
	}

	index := indexOf(h.PositiveSpans, at)
	m.reset()
	if direction > 0 && passed != 0 {
		m.add(index-1, passed)
	}
	m.add(index, buckets[at])
	if direction < 0 && passed != 0 {
		m.add(index+1, passed)
	}
	merged := m.inPlaceOf(h)
	merged.ZeroCount = 0
	return merged
}

// indexOf returns the index of the bucket that is at some place among those of some spans.
func indexOf(spans []histogram.Span, at int) (index int32) {
	for _, span := range spans {
		index += span.Offset
		if at < int(span.Length) {
			break
		}
		index, at = index+int32(span.Length), at-int(span.Length)
	}
	return index + int32(at)
}

// ForFraction keeps the positive buckets around two values, and merges those below, between and above them.
func (m *Merger) ForFraction(h *histogram.FloatHistogram, lower, upper float64) *histogram.FloatHistogram {
	if !isUsual(h) || !(lower < upper) {
		return h
	}
	// A merged bucket ends before each of these. The neighbours are kept in case an index is off by rounding.
	low, high := indexAround(h, lower), indexAround(h, upper)
	cuts := []int32{low - 1, low, low + 1, low + 2, high - 1, high, high + 1, high + 2, math.MaxInt32}
	m.reset()
	var index int32
	rest := h.PositiveBuckets
	for _, span := range h.PositiveSpans {
		index += span.Offset
		for end := index + int32(span.Length); index < end; {
			if len(m.buckets) == 0 || index >= cuts[0] {
				m.add(index, 0)
				for index >= cuts[0] {
					cuts = cuts[1:]
				}
			}
			n, total := min(end, cuts[0])-index, m.buckets[len(m.buckets)-1]
			for _, count := range rest[:n] {
				total += count
			}
			m.buckets[len(m.buckets)-1], index, rest = total, index+n, rest[n:]
		}
	}
	return m.inPlaceOf(h)
}

// indexAround returns the index of the positive bucket that would hold a value, or of a neighbour.
func indexAround(h *histogram.FloatHistogram, v float64) int32 {
	if h.UsesCustomBuckets() {
		index, _ := slices.BinarySearch(h.CustomValues, v)
		return int32(index)
	}
	const beyondAll = 1 << 30
	index := math.Ceil(math.Ldexp(math.Log2(max(v, 0)), int(h.Schema)))
	return int32(min(max(index, -beyondAll), beyondAll))
}
