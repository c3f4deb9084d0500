package codec

import (
	"math"
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/outline"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// minSummarySamples is the length from which a chunk has a summary. A shorter one decodes about as quickly.
const minSummarySamples = 128

// Summary lets a query answer for a whole chunk without decoding it. It describes the samples that have a
// value, which are all but stale markers and other NaNs.
//
// A chunk has none if it is short, or has fewer than two such samples, or holds what only its samples can tell:
// histograms, void or hidden samples, or values whose sum or increment is not finite.
type Summary struct {
	// First and Last lack only their claims.
	First, Last metric.Sample
	// Summary is of the samples after First. A window holds the sample at its end but not the one at its
	// start, so one that opens at midnight can then do without a chunk's first.
	outline.Summary
}

// Summarize returns the summary that a chunk of these samples has, if any.
func (c *Coder) Summarize(run *metric.Run) (Summary, bool) { return c.summarize(run, run.AllFlags()) }

func (c *Coder) summarize(run *metric.Run, flags metric.Flags) (Summary, bool) {
	hasHistograms := slices.ContainsFunc(run.Histograms, func(h metric.Histogram) bool { return !h.IsZero() })
	if run.Len() < minSummarySamples || hasHistograms || flags.Has(metric.Void|metric.Hidden) {
		return Summary{}, false
	}
	var s Summary
	s.Traits = traitsOf(run, flags)
	var hasNaN bool
	s.Min, s.Max, hasNaN = extremes(run.Values[1:])
	if hasNaN || math.IsNaN(run.Values[0]) {
		run = c.withValues(run, &s.Traits)
		if run.Len() < 2 {
			return Summary{}, false
		}
		s.Min, s.Max, _ = extremes(run.Values[1:])
	}
	s.First, s.Last, s.Count = run.At(0), run.At(run.Len()-1), run.Len()-1
	s.First.Claim, s.Last.Claim = 0, 0
	s.Sum = s.Min * float64(s.Count)
	if s.Min != s.Max {
		s.Sum = sumOf(run.Values[1:])
	}
	var isRegular bool
	s.Total, isRegular = starts.TotalAfterFirst(run)
	if !isRegular {
		s.Traits |= outline.IsIrregular
	}
	if !isFinite(s.First.Value) || !isFinite(s.Sum) || !isFinite(s.Increment) {
		return Summary{}, false
	}
	return s, true
}

func sumOf(values []float64) float64 {
	var sum metric.FloatSum
	for _, v := range values {
		sum = sum.Plus(v)
	}
	return sum.Total()
}

func isFinite(v float64) bool { return math.Abs(v) <= math.MaxFloat64 }

// traitsOf finds those that do not depend on values.
func traitsOf(run *metric.Run, allFlags metric.Flags) (traits outline.Traits) {
	if allFlags.Has(metric.Delta) {
		traits |= outline.HasDeltas
		// Only a delta has a fingerprint to tell it from another sample of its time.
		for i := 1; i < run.Len(); i++ {
			if run.Times[i] == run.Times[i-1] {
				traits |= outline.HasSharedTimes
			}
		}
	}
	if len(run.Doubts) > 0 || (starts.Point{Flags: allFlags}).IsDoubted() {
		for i := range run.Len() {
			if starts.PointAt(run, i).IsDoubted() {
				traits |= outline.HasDoubted
			}
		}
	}
	return traits
}

// withValues returns the samples that have a value, until the next call. It adds the traits of the others.
func (c *Coder) withValues(run *metric.Run, traits *outline.Traits) *metric.Run {
	c.valued.Reset()
	for i := range run.Len() {
		switch s := run.At(i); {
		case s.HasValue():
			c.valued.Append(&s)
		case s.IsStale():
			*traits |= outline.HasStaleMarkers
		default:
			*traits |= outline.HasNaNs
		}
	}
	return &c.valued
}

// extremes gives the earlier of equal values, as 0 and -0 are. It gives up at a NaN.
func extremes(values []float64) (least, most float64, hasNaN bool) {
	least, most = values[0], values[0]
	for _, v := range values {
		switch {
		case v >= least && v <= most:
		case v > most:
			most = v
		case v < least:
			least = v
		default:
			return 0, 0, true
		}
	}
	return least, most, false
}

// Equal reports whether two summaries are the same, bit for bit.
func (s *Summary) Equal(o *Summary) bool {
	// The stored form keeps every bit, whatever it is written against.
	return slices.Equal(appendSummary(nil, *s, &chunkHead{}), appendSummary(nil, *o, &chunkHead{}))
}
