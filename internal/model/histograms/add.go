package histograms

import (
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
)

// Add adds term to sum, and leaves term as it is. The result has the coarser schema or, with custom buckets,
// the bounds that both have, in which case it reports that it dropped some. It fails, and changes nothing,
// if only one of the two has custom buckets.
func Add(sum, term *histogram.FloatHistogram) (droppedBounds bool, err error) {
	if sum.ZeroThreshold != term.ZeroThreshold && !sum.UsesCustomBuckets() && !term.UsesCustomBuckets() {
		// The library widens the zero bucket before it merges buckets. A merged bucket could then hold
		// observations that the zero bucket has already taken in.
		Coarsen(sum, term.Schema)
		if term.Schema > sum.Schema {
			term = term.Copy()
			Coarsen(term, sum.Schema)
		}
	}
	// The library misplaces buckets where the sum has a span with none.
	isEmpty := func(s histogram.Span) bool { return s.Length == 0 }
	if sum.UsesCustomBuckets() == term.UsesCustomBuckets() && (slices.ContainsFunc(sum.PositiveSpans, isEmpty) || slices.ContainsFunc(sum.NegativeSpans, isEmpty)) {
		sum.Compact(0)
	}
	_, _, droppedBounds, err = sum.Add(term)
	return droppedBounds, err
}

// Coarsen merges the buckets of a valid exponential histogram down to a schema. It leaves alone one that
// is no finer, or that has custom buckets.
func Coarsen(h *histogram.FloatHistogram, schema int32) {
	if !h.UsesCustomBuckets() && schema < h.Schema {
		_ = h.ReduceResolution(schema) // It fails only for an invalid histogram or schema.
	}
}
