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

// Trim drops the empty buckets and spans at both ends of each side of a valid histogram. That is far cheaper than
// Compact, and as good for a sum, a quantile or a fraction.
func Trim(h *histogram.FloatHistogram) *histogram.FloatHistogram {
	h.PositiveSpans, h.PositiveBuckets = trimSide(h.PositiveSpans, h.PositiveBuckets)
	h.NegativeSpans, h.NegativeBuckets = trimSide(h.NegativeSpans, h.NegativeBuckets)
	return h
}

func trimSide(spans []histogram.Span, buckets []float64) ([]histogram.Span, []float64) {
	from, to := 0, len(buckets)
	for from < to && buckets[from] == 0 {
		from++
	}
	for from < to && buckets[to-1] == 0 {
		to--
	}
	kept := spans[:0]
	// The span in hand begins at this index and this place among the buckets. The last that was kept ends before end.
	var index, end int32
	at := 0
	for _, span := range spans {
		index += span.Offset
		first, last := max(at, from), min(at+int(span.Length), to)
		if first < last {
			begins := index + int32(first-at)
			kept = append(kept, histogram.Span{Offset: begins - end, Length: uint32(last - first)})
			end = begins + int32(last-first)
		}
		index, at = index+int32(span.Length), at+int(span.Length)
	}
	// Moving the buckets keeps all their memory for the histogram's next use.
	return kept, append(buckets[:0], buckets[from:to]...)
}
