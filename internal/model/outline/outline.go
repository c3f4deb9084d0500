// Package outline describes a series in which stretches of samples are replaced by their summaries.
//
// A stretch keeps its first and its last sample. The last also stands for all that were left out:
//
//	samples:  a b c d e f g h i j
//	outline:  a       e f g     j      e stands for b to e, and j for h to j
//
// Each stretch thus follows a sample that is known, and what it adds to a count does not depend on any other.
package outline

import (
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// Summary describes the floats of a stretch after its first. There is at least one. Stale markers and other
// NaNs show only in the traits.
type Summary struct {
	Count         int
	Min, Max, Sum float64
	starts.Total
	Traits Traits
}

// Traits say what in a stretch, its first sample included, may need a reader's care.
type Traits uint8

const (
	// HasDeltas is set if any sample is a delta.
	HasDeltas Traits = 1 << iota
	// HasStaleMarkers matters to a selector. Functions over a range skip them, as the summary does.
	HasStaleMarkers
	// HasNaNs is set for other NaNs. They add no events, but functions such as sum_over_time see them.
	HasNaNs
	// HasSharedTimes is set if samples share a millisecond. The summary takes each apart, and readers see
	// their sum.
	HasSharedTimes
	// HasDoubted is set if any sample is starts.Point.IsDoubted.
	HasDoubted
	// IsIrregular is set unless the samples are regular, as starts.TotalAfterFirst defines it.
	IsIrregular
)

// Has reports whether any of the given traits is set.
func (t Traits) Has(traits Traits) bool { return t&traits != 0 }

// Stretch is the summary of the samples that the one at a time stands for.
type Stretch struct {
	Time int64
	Summary
}

// Outline is samples in strictly increasing time, of which some stand for stretches.
type Outline struct {
	Samples *metric.Run
	// Stretches is in order of time.
	Stretches []Stretch
}

// Reset empties the outline and keeps its memory.
func (o *Outline) Reset() {
	o.Samples.Reset()
	o.Stretches = o.Stretches[:0]
}

// AppendStretch adds the last sample of a stretch, whose first has been added.
func (o *Outline) AppendStretch(last *metric.Sample, summary *Summary) {
	o.Samples.Append(last)
	o.Stretches = append(o.Stretches, Stretch{Time: last.Time, Summary: *summary})
}

// Clip keeps the samples of a period, with the stretches that they stand for.
func (o *Outline) Clip(during metric.Period) {
	o.Samples.Clip(0, during.MinTime, during.MaxTime)
	kept := o.Stretches
	for len(kept) > 0 && kept[0].Time < during.MinTime {
		kept = kept[1:]
	}
	for len(kept) > 0 && kept[len(kept)-1].Time > during.MaxTime {
		kept = kept[:len(kept)-1]
	}
	if len(kept) < len(o.Stretches) {
		o.Stretches = append(o.Stretches[:0], kept...)
	}
}
