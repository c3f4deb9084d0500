package starts

import (
	"fmt"
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// OverlapPolicy says what becomes of a delta whose interval is already covered, in part or whole.
type OverlapPolicy uint8

const (
	// Keep counts both deltas.
	Keep OverlapPolicy = iota
	// Drop refuses the one that arrives later.
	Drop
	// Interpolate cuts the later sum to the uncovered share of its interval. Histograms are kept whole.
	Interpolate
)

var policyNames = []string{Keep: "keep", Drop: "drop", Interpolate: "interpolate"}

func (p OverlapPolicy) String() string { return policyNames[p] }

// UnmarshalText reads a policy's name.
func (p *OverlapPolicy) UnmarshalText(text []byte) error {
	i := slices.Index(policyNames, string(text))
	if i < 0 {
		return fmt.Errorf("unknown overlap policy %q: use keep, drop or interpolate", text)
	}
	*p = OverlapPolicy(i)
	return nil
}

// rounding is the overlap or gap that cutting nanoseconds to milliseconds can make.
const rounding = 1

// NewDelta makes a delta of a sample that has its reported start in Claim.
func NewDelta(s *metric.Sample, fingerprint uint32) {
	s.Start, s.Claim = s.Claim, int64(fingerprint)
	s.Flags |= metric.Delta
	if s.Start == 0 || s.Start > maxStart || s.Start < -maxStart {
		s.Start = 0
		s.Flags |= metric.Unclaimed
	}
}

// minFixedGap keeps the deltas of replicas, which may share a start and end moments apart, from passing
// for those of one sender.
const minFixedGap = 500

// HasFixedStart reports whether a delta only repeats the start of a neighbour, as those of a sender do that
// gives every delta the start of its process.
func HasFixedStart(neighbour, s *metric.Sample) bool {
	switch {
	case neighbour == nil || !neighbour.Flags.Has(metric.Delta) || !s.Flags.Has(metric.Weighed) || s.Start == 0:
		return false
	case abs(s.Time-neighbour.Time) < minFixedGap:
		return false
	case neighbour.Flags.Has(metric.Stamped):
		return neighbour.Time < s.Time && s.Start < neighbour.Time-minFixedGap
	default:
		return s.Start == neighbour.Start && s.Start < min(s.Time, neighbour.Time)
	}
}

// DropFixedStart makes a delta cover the time since the previous one, whichever that turns out to be.
func DropFixedStart(s *metric.Sample) metric.Reason {
	s.Start = 0
	s.Flags |= metric.Unclaimed | metric.Stamped
	return metric.StartFixed
}

// Overlaps reports whether two deltas cover some of the same time.
func Overlaps(a, b *metric.Sample) bool {
	return a.Flags.Has(metric.Delta) && b.Flags.Has(metric.Delta) && a.Start != 0 && b.Start != 0 &&
		min(a.Time, b.Time)-max(a.Start, b.Start) > rounding
}

// IsRetry reports whether a delta repeats a stored one that ends at the same time.
func IsRetry(stored, s *metric.Sample) bool {
	if stored.Fingerprint() > 0 && s.Fingerprint() > 0 {
		return stored.Fingerprint() == s.Fingerprint()
	}
	return (stored.Start == s.Start || stored.Flags.Has(metric.Stamped)) && stored.SameValue(s)
}

// SettleDelta applies the policy to a delta. The neighbours are stored samples in order of time: the
// previous one, those that end within the delta's interval, and the next. A part of a classic
// histogram or summary is never cut.
func SettleDelta(neighbours []metric.Sample, s *metric.Sample, policy OverlapPolicy, isPart bool) metric.Reason {
	covered, uncoveredUntil := int64(0), s.Time
	var prev *metric.Sample
	for i := len(neighbours) - 1; i >= 0; i-- {
		n := &neighbours[i]
		if prev == nil && n.Time <= s.Time {
			prev = n
		}
		from, to := max(n.Start, s.Start), min(n.Time, uncoveredUntil)
		if Overlaps(n, s) && from < to {
			covered, uncoveredUntil = covered+to-from, from
		}
	}
	length := s.Time - s.Start
	switch {
	case covered == 0:
		return gapBefore(prev, s)
	case policy == Keep, policy == Interpolate && (isPart || !s.Histogram.IsZero()):
		return metric.Overlap
	case policy == Drop, covered == length:
		return metric.OverlapDropped
	}
	s.Value = s.Value * float64(length-covered) / float64(length)
	s.Flags |= metric.Repaired
	for i := range neighbours {
		if n := &neighbours[i]; Overlaps(n, s) && n.Start <= s.Start {
			s.Start = n.Time
		}
	}
	return metric.OverlapCut
}

func gapBefore(prev, s *metric.Sample) metric.Reason {
	if prev != nil && prev.Flags.Has(metric.Delta) && s.Start != 0 && s.Start-prev.Time > rounding {
		return metric.Gap
	}
	return metric.Ordinary
}
