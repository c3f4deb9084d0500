package metric

import (
	"math"
	"slices"
	"unsafe"

	"github.com/prometheus/prometheus/model/histogram"
)

// HistogramArena is memory for histograms with whole counts that are needed only briefly, such as those of
// one push. Each is valid until Reset.
type HistogramArena struct {
	histograms []histogram.Histogram
	spans      []histogram.Span
	buckets    []int64
	// bounds are those of the last copy with custom buckets. They never change, as Histogram.Copy shares them.
	bounds []float64
}

// Reset lets the arena use its memory again.
func (a *HistogramArena) Reset() {
	clear(a.histograms)
	a.histograms, a.spans, a.buckets = a.histograms[:0], a.spans[:0], a.buckets[:0]
}

// New returns an empty histogram with room for so many buckets. That of a nil arena has no room, and lasts.
func (a *HistogramArena) New(positives, negatives int) *histogram.Histogram {
	if a == nil {
		return new(histogram.Histogram)
	}
	h := &take(&a.histograms, 1)[0]
	h.PositiveBuckets, h.NegativeBuckets = take(&a.buckets, positives)[:0], take(&a.buckets, negatives)[:0]
	return h
}

// Spans returns no spans, with room for so many. A nil arena has no room.
func (a *HistogramArena) Spans(n int) []histogram.Span {
	if a == nil {
		return nil
	}
	return take(&a.spans, n)[:0]
}

// Copy returns a copy in the arena.
func (a *HistogramArena) Copy(from *histogram.Histogram) *histogram.Histogram {
	h := &take(&a.histograms, 1)[0]
	*h = *from
	h.PositiveSpans, h.NegativeSpans = copyInto(&a.spans, h.PositiveSpans), copyInto(&a.spans, h.NegativeSpans)
	h.PositiveBuckets, h.NegativeBuckets = copyInto(&a.buckets, h.PositiveBuckets), copyInto(&a.buckets, h.NegativeBuckets)
	if len(h.CustomValues) > 0 {
		sameBits := func(x, y float64) bool { return math.Float64bits(x) == math.Float64bits(y) }
		if !slices.EqualFunc(a.bounds, h.CustomValues, sameBits) {
			a.bounds = slices.Clone(h.CustomValues)
		}
		h.CustomValues = a.bounds
	}
	return h
}

func copyInto[T any](block *[]T, items []T) []T { return append(take(block, len(items))[:0], items...) }

// take cuts n items off a block. If they do not fit, it leaves that block to its users and begins a larger
// one. The limit bounds what an arena keeps after a Reset.
func take[T any](block *[]T, n int) []T {
	const limit = 2 << 20
	if n == 0 {
		return nil
	}
	if n > cap(*block)-len(*block) {
		var item T
		*block = make([]T, 0, max(n, min(2*cap(*block), limit/int(unsafe.Sizeof(item)))))
	}
	first := len(*block)
	*block = (*block)[:first+n]
	return slices.Clip((*block)[first:])
}
