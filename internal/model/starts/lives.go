package starts

import "github.com/onset-metrics/onset/internal/model/metric"

// This file has the steps that give a sample its start, whichever policy decided on them.

const (
	// wobble is how far a start may move, in milliseconds, and still be the same start.
	wobble = 2_000
	// stampSlack is how closely a start must follow the scrapes to be taken for the client's clock.
	stampSlack = 100
)

// firstLife settles the first sample of a series that is no newcomer.
func firstLife(s *metric.Sample) metric.Reason {
	if s.Claim > s.Time {
		s.Flags |= metric.Repaired
		return metric.StartSkewed
	}
	s.Start = s.Claim
	return metric.Ordinary
}

// inferredLife settles the first sample of a series that was born after a time.
func inferredLife(s *metric.Sample, bornAfter int64) metric.Reason {
	s.Start = justAfter(bornAfter, s.Time)
	s.Flags |= metric.Inferred
	return metric.StartInferred
}

// newLife returns repair if the reported start does not lie between the two samples.
func newLife(prev, s *metric.Sample, repair metric.Reason) metric.Reason {
	if between(prev, s) {
		s.Start = s.Claim
		return metric.NewLife
	}
	// A life that is only known to have begun in the gap is taken to cover all of it. One whose start is
	// still ahead of our clock is young, however long the gap was.
	s.Start = justAfter(prev.Time, s.Time)
	if repair == metric.StartSkewed && s.Claim > s.Time {
		s.Start = s.Time - 1
	}
	s.Flags = s.Flags&^metric.Inferred | metric.Repaired
	return repair
}

// sameLife gives a sample the start of an earlier one.
func sameLife(earlier, s *metric.Sample) {
	s.Start = earlier.Start
	switch {
	case s.Flags.Has(metric.Unclaimed) || earlier.Flags.Has(metric.Inferred):
		s.Flags |= earlier.Flags & (metric.Inferred | metric.Repaired)
	case s.Start != s.Claim:
		s.Flags |= metric.Repaired
	}
}

// baseline makes a sample count nothing, and the next ones count from it.
func baseline(s *metric.Sample) {
	s.Start = s.Time
	s.Flags |= metric.Baseline | metric.Repaired
}

// settleAfterDeltas settles the sample with which a series of deltas turns cumulative.
func settleAfterDeltas(prev, s *metric.Sample) metric.Reason {
	if PointOf(prev).HasStart() && s.Claim > prev.Start+wobble && s.Claim != s.Time || s.Claim >= prev.Time && s.Claim < s.Time {
		return newLife(prev, s, metric.StartSkewed)
	}
	baseline(s)
	return metric.Ordinary
}

// mayBeForwarded reports whether a sample came in a form that cannot say that it is a delta.
func mayBeForwarded(flags metric.Flags) bool {
	return flags.Source() == metric.RemoteWrite || flags.Has(metric.Weighed) && flags.Has(metric.OfSummary)
}

// followsForwarded reports whether the previous sample is a delta that came in the same way as this one.
func followsForwarded(prev, s *metric.Sample) bool {
	return prev.Flags.Has(metric.Delta) && mayBeForwarded(s.Flags) && prev.Flags.Source() == s.Flags.Source()
}

// looksForwarded reports whether a sample's start is that of a delta. The previous start is the one
// that the previous sample reported.
func looksForwarded(prev, s *metric.Sample, previousStart int64) bool {
	if !mayBeForwarded(s.Flags) || s.Flags.Has(metric.Unclaimed) {
		return false
	}
	return s.Claim == prev.Time && previousStart != 0 && previousStart < prev.Time || followsForwarded(prev, s) && between(prev, s)
}

// forwardedDelta makes a delta of a sample that came as cumulative.
func forwardedDelta(prev, s *metric.Sample) metric.Reason {
	s.Start, s.Claim = s.Claim, 0
	s.Flags |= metric.Delta
	return gapBefore(prev, s)
}

// adoptsStart reports whether a sample is the first to tell when a life of unknown age began.
func adoptsStart(prev, s *metric.Sample) bool {
	return prev.Claim == 0 && prev.Start == 0 && s.Claim != 0 && s.Claim < prev.Time
}

func between(prev, s *metric.Sample) bool {
	return !s.Flags.Has(metric.Unclaimed) && prev.Time < s.Claim && s.Claim < s.Time
}

// justAfter is the earliest start after one time and before another. Times a millisecond apart have
// none, and get the earlier.
func justAfter(earlier, later int64) int64 { return min(earlier+1, later-1) }

func abs(n int64) int64 { return max(n, -n) }
