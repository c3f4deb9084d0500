package runningsum

import (
	"slices"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/histograms"
)

// Accumulate adds term to sum in place, and returns the sum. If that is nil, the result is term itself.
// Both must have custom buckets, or neither.
func Accumulate(sum, term *histogram.FloatHistogram) *histogram.FloatHistogram {
	if sum == nil {
		return term
	}
	_, _ = histograms.Add(sum, term) // It fails only for buckets of two kinds.
	return sum
}

// Plus returns a new histogram that is the sum of two, or nil if only one of them has custom buckets.
func Plus(a, b *histogram.FloatHistogram) *histogram.FloatHistogram {
	sum := a.Copy()
	if _, err := histograms.Add(sum, b); err != nil {
		return nil
	}
	return sum
}

// Available is Float.Available for each bucket of a native histogram. It splits pending, which it does not
// change, into what can be written and the negative rest. With no rest, it returns pending itself and nil.
func Available(pending *histogram.FloatHistogram) (available, rest *histogram.FloatHistogram) {
	negative := func(count float64) bool { return count < 0 }
	if !negative(pending.Count) && !negative(pending.ZeroCount) &&
		!slices.ContainsFunc(pending.PositiveBuckets, negative) && !slices.ContainsFunc(pending.NegativeBuckets, negative) {
		return pending, nil
	}
	available, rest = pending.Copy(), pending.Copy()
	rest.Count, rest.Sum = 0, 0
	split := func(above, below *float64) {
		*above, *below = max(*above, 0), min(*below, 0)
		rest.Count += *below
	}
	split(&available.ZeroCount, &rest.ZeroCount)
	for i := range available.PositiveBuckets {
		split(&available.PositiveBuckets[i], &rest.PositiveBuckets[i])
	}
	for i := range available.NegativeBuckets {
		split(&available.NegativeBuckets[i], &rest.NegativeBuckets[i])
	}
	// The count may be below that of the buckets, since observations of NaN are in none.
	rest.Count = min(rest.Count, pending.Count)
	available.Count -= rest.Count
	if available.Count == 0 {
		available.Sum, rest.Sum = 0, pending.Sum
	}
	return available, rest.Compact(0)
}
