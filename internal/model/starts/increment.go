package starts

import (
	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/histograms"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// Step is how much a sample adds to the count of events.
type Step uint8

const (
	// Nothing is added by a baseline.
	Nothing Step = iota
	// Rise is the value less the previous one.
	Rise
	// Birth is the whole value of the first sample of a life.
	Birth
	// Interval is the whole value of a delta.
	Interval
	// Resumption is the value less the sample's Base.
	Resumption
)

// Point is what Classify needs of a sample.
type Point struct {
	Start, Time int64
	Flags       metric.Flags
	Doubt       *metric.Doubt
}

// PointOf returns the sample's Point.
func PointOf(s *metric.Sample) Point {
	return Point{Start: s.Start, Time: s.Time, Flags: s.Flags, Doubt: s.Doubt}
}

// PointAt returns the Point of sample i.
func PointAt(run *metric.Run, i int) Point {
	return Point{Start: run.Starts[i], Time: run.Times[i], Flags: run.Flags[i], Doubt: run.DoubtAt(i)}
}

// HasStart reports whether the start is known and before the time.
func (p Point) HasStart() bool { return p.Start != 0 && p.Start < p.Time }

// Counts reports whether the sample was stored as a delta or settled as part of a counter.
func (p Point) Counts() bool {
	if p.Flags.Has(metric.Untyped) {
		return false
	}
	return p.Flags.Has(metric.Delta|metric.Baseline|metric.Unclaimed) || p.Start != 0 && p.Flags.Source() != metric.Verbatim
}

func (p Point) hasBase() bool { return p.Doubt != nil && p.Doubt.HasBase }

// IsDoubted reports whether Prometheus, going by starts and values, might not find the sample's increment.
func (p Point) IsDoubted() bool {
	return p.hasBase() || p.Flags.Has(metric.Weighed) && p.Flags.Has(metric.Baseline|metric.Signed)
}

// NeedsPrevious reports whether Classify may differ from ClassifyFirst for the sample.
func (p Point) NeedsPrevious() bool {
	if p.Flags.Has(metric.Delta) {
		return !p.HasStart()
	}
	return !p.Flags.Has(metric.Baseline) && !p.hasBase()
}

// ClassifyFirst is Classify for a sample with no previous one.
func ClassifyFirst(cur Point) (step Step, since int64) {
	switch {
	case cur.Flags.Has(metric.Delta) && cur.HasStart():
		return Interval, cur.Start
	case cur.Flags.Has(metric.Delta):
		return Interval, cur.Time
	case cur.hasBase():
		return Resumption, cur.Doubt.Since
	case cur.HasStart() && !cur.Flags.Has(metric.Baseline):
		return Birth, cur.Start
	default:
		return Nothing, cur.Time
	}
}

// Classify returns what a sample adds, and since when its increment covers the time up to its own.
// The previous sample is the last one with a value, and fell is Fell of the two.
func Classify(prev, cur Point, fell bool) (step Step, since int64) {
	switch {
	case cur.Flags.Has(metric.Delta|metric.Baseline) || cur.hasBase():
		if cur.Flags.Has(metric.Delta) && !cur.HasStart() {
			return Interval, prev.Time
		}
		return ClassifyFirst(cur)
	case StartsAnew(prev, cur):
		return Birth, cur.Start
	case prev.Flags.Has(metric.Delta) && (cur.Start != prev.Start || cur.Start == 0):
		// An unknown share of this value was already counted as deltas.
		return Nothing, cur.Time
	case fell && !cur.Flags.Has(metric.Signed):
		return Birth, prev.Time
	default:
		return Rise, prev.Time
	}
}

// SkipRises passes over floats that are surely a Rise which covers at most longest, far more cheaply
// than Classify. It returns the first index from the given one on for which Classify must be asked,
// or the run's length.
func SkipRises(run *metric.Run, from int, longest int64) int {
	n := run.Len()
	if from == 0 || from >= n || run.Flags[from-1].Has(metric.Delta) {
		return from
	}
	if len(run.Doubts) > 0 {
		n = from
		for n < run.Len() && run.Doubts[n] == nil {
			n++
		}
	}
	starts, times, values, flags := run.Starts[:n], run.Times[:n], run.Values[:n], run.Flags[:n]
	for ; from < n; from += metric.SteadyStride {
		to := min(from+metric.SteadyStride, n)
		if times[to-1]-times[from-1] <= longest && !flags[from].Has(metric.Delta|metric.Baseline) && run.IsSteady(from-1, to) {
			continue
		}
		for i := from; i < to; i++ {
			if starts[i] != starts[i-1] || times[i]-times[i-1] > longest || !(values[i] >= values[i-1]) || flags[i].Has(metric.Delta|metric.Baseline) {
				return i
			}
		}
	}
	return n
}

// StartsAnew reports whether the start alone shows that a new life began since the previous sample.
func StartsAnew(prev, cur Point) bool {
	if cur.Start == prev.Start || !cur.HasStart() || cur.Start < prev.Time {
		return false
	}
	// A start at the previous time may only repeat a baseline, unless it was settled.
	return cur.Start > prev.Time || prev.HasStart() || cur.Flags.Source() != metric.Verbatim
}

// Fell reports whether a sample is below the previous one, or of another kind.
func Fell(prev, cur *metric.Sample) bool {
	if prev.Histogram.IsZero() && cur.Histogram.IsZero() {
		return cur.Value < prev.Value
	}
	if prev.Histogram.IsZero() || cur.Histogram.IsZero() {
		return true
	}
	return HistogramFell(prev.Histogram, cur.Histogram)
}

// HistogramFell reports whether the count or any bucket of a histogram fell, or its layout changed
// in a way that only a restart allows.
func HistogramFell(prev, cur metric.Histogram) bool {
	if histograms.Hint(cur) == histogram.CounterReset || cur.Count() < prev.Count() {
		return true
	}
	if histograms.Grew(prev, cur) {
		return false
	}
	// A sender's "not a reset" was judged against a sample that need not be this previous one.
	before, unhinted := prev.AsFloat(), *cur.AsFloat()
	unhinted.CounterResetHint = histogram.UnknownCounterReset
	return before.UsesCustomBuckets() != unhinted.UsesCustomBuckets() || unhinted.DetectReset(before)
}

// HintLookBehind is how far before its first histogram a reader looks for the sample before, in milliseconds.
const HintLookBehind = 5 * 60_000

// ResetHint is the hint of a stored histogram, as Prometheus's storage gives it: "gauge", or "not a reset" if it
// grew from the sample just before, or else "unknown". The sender's word is not passed on, because late samples
// and deletions can make it untrue. prev is zero if the sample before is no histogram.
func ResetHint(prev, cur metric.Histogram) histogram.CounterResetHint {
	switch {
	case histograms.IsGauge(cur):
		return histogram.GaugeType
	case prev.IsZero() || histograms.IsGauge(prev) || HistogramFell(prev, cur):
		return histogram.UnknownCounterReset
	default:
		return histogram.NotCounterReset
	}
}

// Placeable reports whether an increment can be counted in a window of the given width.
// A cumulative one that covers much more would turn history into a spike.
func Placeable(step Step, since, time, window, lookback int64) bool {
	return step == Interval || time-since <= window+lookback
}
