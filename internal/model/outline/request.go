package outline

import (
	"math"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// Request says which stretches a query can take in place of their samples.
type Request struct {
	// During is what to read.
	During metric.Period
	// The query's windows end at FirstEnd and each Interval after it. A window holds the sample at its end,
	// and not the one that is Width before. No edge of a window may part the samples that a summary describes.
	FirstEnd, Interval, Width int64
	Windows                   int

	Needs Needs
	// Refused are the traits whose samples the query must see.
	Refused Traits
	// LongestCover is the most time that a cumulative increment in a stretch may cover, if Needs has NeedsTotal.
	LongestCover int64
	// Huge is the size from which the query must see each value.
	Huge float64
}

// Needs says what a query uses of a summary. Other fields may be left out, but for the count and the traits.
type Needs uint8

const (
	// NeedsCount and the next four name fields of a Summary.
	NeedsCount Needs = 1 << iota
	NeedsMin
	NeedsMax
	NeedsSum
	NeedsTotal
	// NeedsFirst keeps the first sample of each window out of the summaries.
	NeedsFirst
)

// Has reports whether any of the given needs is set.
func (n Needs) Has(needs Needs) bool { return n&needs != 0 }

// Accepts reports whether the query can use a summary that no edge parts.
func (r *Request) Accepts(s *Summary) bool {
	if s.Traits.Has(r.Refused|HasSharedTimes) || s.Min <= -r.Huge || s.Max >= r.Huge {
		return false
	}
	return !r.Needs.Has(NeedsTotal) || s.LongestCover <= r.LongestCover
}

// Reach returns the latest time at which a stretch that begins at some time may end.
func (r *Request) Reach(first int64) int64 {
	// An edge at the first sample parts only that from the summary.
	reach := r.edgeFrom(r.FirstEnd, first+1)
	opensFrom := first + 1
	if r.Needs.Has(NeedsFirst) {
		opensFrom = first
	}
	return min(reach, r.edgeFrom(r.FirstEnd-r.Width, opensFrom))
}

// edgeFrom returns the earliest edge at or after t, of those that begin with the given one.
func (r *Request) edgeFrom(firstEdge, t int64) int64 {
	if t <= firstEdge {
		return firstEdge
	}
	passed := uint64(t-firstEdge-1)/uint64(r.Interval) + 1
	if passed >= uint64(r.Windows) {
		return math.MaxInt64
	}
	return firstEdge + int64(passed)*r.Interval
}

// LastEdgeBefore returns the latest edge of a window before t, or the beginning of time.
func (r *Request) LastEdgeBefore(t int64) int64 {
	return max(r.edgeBefore(r.FirstEnd, t), r.edgeBefore(r.FirstEnd-r.Width, t))
}

func (r *Request) edgeBefore(firstEdge, t int64) int64 {
	if t <= firstEdge {
		return math.MinInt64
	}
	later := min(uint64(t-firstEdge-1)/uint64(r.Interval), uint64(r.Windows-1))
	return firstEdge + int64(later)*r.Interval
}
