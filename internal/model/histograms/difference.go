package histograms

import (
	"slices"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// Difference overwrites dst with later less earlier, using its memory again. It is many times faster than the
// library's Sub, but takes only the usual pair: of one scale and one kind of counts, with no bucket that only
// the earlier one has. Otherwise it reports false. The result has the later one's spans, and no reset hint.
func Difference(dst *histogram.FloatHistogram, later, earlier metric.Histogram) bool {
	scale := scaleOf(later)
	if (later.Int == nil) != (earlier.Int == nil) || !SameScale(later, earlier) {
		return false
	}
	dst.CounterResetHint = histogram.UnknownCounterReset
	dst.Schema, dst.ZeroThreshold, dst.CustomValues = scale.schema, scale.zeroThreshold, scale.bounds
	dst.Count, dst.Sum = later.Count()-earlier.Count(), later.Sum()-earlier.Sum()
	positive, negative := spansOf(later)
	dst.PositiveSpans, dst.NegativeSpans = append(dst.PositiveSpans[:0], positive...), append(dst.NegativeSpans[:0], negative...)
	if !scale.clearsSpans(positive) || !scale.clearsSpans(negative) {
		return false
	}
	if a, b := later.Int, earlier.Int; a != nil {
		dst.ZeroCount = float64(a.ZeroCount) - float64(b.ZeroCount)
		return subtractWhole(&dst.PositiveBuckets, positive, b.PositiveSpans, a.PositiveBuckets, b.PositiveBuckets) &&
			subtractWhole(&dst.NegativeBuckets, negative, b.NegativeSpans, a.NegativeBuckets, b.NegativeBuckets)
	}
	a, b := later.Float, earlier.Float
	dst.ZeroCount = a.ZeroCount - b.ZeroCount
	return subtractFloats(&dst.PositiveBuckets, positive, b.PositiveSpans, a.PositiveBuckets, b.PositiveBuckets) &&
		subtractFloats(&dst.NegativeBuckets, negative, b.NegativeSpans, a.NegativeBuckets, b.NegativeBuckets)
}

// subtractWhole takes whole counts, each of which is the difference from the bucket before.
func subtractWhole(dst *[]float64, laterSpans, earlierSpans []histogram.Span, later, earlier []int64) bool {
	counts := slices.Grow((*dst)[:0], len(later))[:len(later)]
	*dst = counts
	if len(later) == len(earlier) && same(laterSpans, earlierSpans) {
		var growth int64
		for i, delta := range later {
			growth += delta - earlier[i]
			counts[i] = float64(growth)
		}
		return true
	}
	var count, earlierCount int64
	for i, delta := range later {
		count += delta
		counts[i] = float64(count)
	}
	return align(laterSpans, earlierSpans, len(later), len(earlier), func(at, from, n int) {
		for i, delta := range earlier[from : from+n] {
			earlierCount += delta
			counts[at+i] -= float64(earlierCount)
		}
	})
}

func subtractFloats(dst *[]float64, laterSpans, earlierSpans []histogram.Span, later, earlier []float64) bool {
	counts := append((*dst)[:0], later...)
	*dst = counts
	return align(laterSpans, earlierSpans, len(later), len(earlier), func(at, from, n int) {
		for i, count := range earlier[from : from+n] {
			counts[at+i] -= count
		}
	})
}

// align finds each span of an earlier layout in a later one. It yields where the span's n buckets are among the
// later ones, and where among the earlier. It reports false unless each lies within one later span.
func align(laterSpans, earlierSpans []histogram.Span, laterBuckets, earlierBuckets int, yield func(at, from, n int)) bool {
	// The later span in hand ends before index laterEnd, and before bucket number laterPassed.
	var index, laterEnd, laterLength, laterPassed int64
	from := 0
	for _, span := range earlierSpans {
		index += int64(span.Offset)
		n := int64(span.Length)
		if n == 0 {
			continue
		}
		for (laterLength == 0 || laterEnd <= index) && len(laterSpans) > 0 {
			laterLength = int64(laterSpans[0].Length)
			laterEnd, laterPassed = laterEnd+int64(laterSpans[0].Offset)+laterLength, laterPassed+laterLength
			laterSpans = laterSpans[1:]
		}
		if index < laterEnd-laterLength || index+n > laterEnd || laterPassed > int64(laterBuckets) || n > int64(earlierBuckets-from) {
			return false
		}
		yield(int(laterPassed-(laterEnd-index)), from, int(n))
		index, from = index+n, from+int(n)
	}
	return from == earlierBuckets
}

// Grew reports whether a histogram surely only grew from an earlier one: both are a pair that Difference takes,
// and no count fell. That is the usual case, and far cheaper to see than by the library's DetectReset.
func Grew(earlier, later metric.Histogram) bool {
	if (later.Int == nil) != (earlier.Int == nil) || !SameScale(later, earlier) {
		return false
	}
	if a, b := later.Int, earlier.Int; a != nil {
		return a.Count >= b.Count && a.ZeroCount >= b.ZeroCount &&
			wholeGrew(a.PositiveSpans, b.PositiveSpans, a.PositiveBuckets, b.PositiveBuckets) &&
			wholeGrew(a.NegativeSpans, b.NegativeSpans, a.NegativeBuckets, b.NegativeBuckets)
	}
	a, b := later.Float, earlier.Float
	return a.Count >= b.Count && a.ZeroCount >= b.ZeroCount &&
		floatsGrew(a.PositiveSpans, b.PositiveSpans, a.PositiveBuckets, b.PositiveBuckets) &&
		floatsGrew(a.NegativeSpans, b.NegativeSpans, a.NegativeBuckets, b.NegativeBuckets)
}

func wholeGrew(laterSpans, earlierSpans []histogram.Span, later, earlier []int64) bool {
	var signs int64
	if len(later) == len(earlier) && same(laterSpans, earlierSpans) {
		var growth int64
		for i, delta := range later {
			growth += delta - earlier[i]
			signs |= growth
		}
		return signs >= 0
	}
	var growth int64
	passed := 0
	isWithin := align(laterSpans, earlierSpans, len(later), len(earlier), func(at, from, n int) {
		for ; passed < at; passed++ {
			growth += later[passed]
		}
		for i, delta := range later[at : at+n] {
			growth += delta - earlier[from+i]
			signs |= growth
		}
		passed = at + n
	})
	return isWithin && signs >= 0
}

func floatsGrew(laterSpans, earlierSpans []histogram.Span, later, earlier []float64) bool {
	grew := true
	isWithin := align(laterSpans, earlierSpans, len(later), len(earlier), func(at, from, n int) {
		grew = grew && slices.EqualFunc(later[at:at+n], earlier[from:from+n], func(a, b float64) bool { return a >= b })
	})
	return isWithin && grew
}
