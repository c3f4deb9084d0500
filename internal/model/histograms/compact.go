package histograms

import "github.com/prometheus/prometheus/model/histogram"

// Compact is the library's Compact(0) for a valid histogram, in one pass. That one moves all later buckets for
// each gap, and a rate has many gaps.
func Compact(h *histogram.FloatHistogram) *histogram.FloatHistogram {
	h.PositiveSpans, h.PositiveBuckets = compactSide(h.PositiveSpans, h.PositiveBuckets)
	h.NegativeSpans, h.NegativeBuckets = compactSide(h.NegativeSpans, h.NegativeBuckets)
	return h
}

func compactSide(spans []histogram.Span, buckets []float64) ([]histogram.Span, []float64) {
	var few [16]histogram.Span
	old := append(few[:0], spans...)
	spans, rest, kept := spans[:0], buckets, 0
	// gap is the number of indexes since the last bucket that was kept.
	var gap int32
	for _, span := range old {
		gap += span.Offset
		for _, count := range rest[:span.Length] {
			if count == 0 {
				gap++
				continue
			}
			if gap != 0 || kept == 0 {
				spans, gap = append(spans, histogram.Span{Offset: gap}), 0
			}
			spans[len(spans)-1].Length++
			buckets[kept] = count
			kept++
		}
		rest = rest[span.Length:]
	}
	return spans, buckets[:kept]
}
