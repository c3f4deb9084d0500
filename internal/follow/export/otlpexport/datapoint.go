package otlpexport

import (
	"cmp"
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/runningsum"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// dataPoint is an OTLP data point in the making. The exported fields are saved while it is held.
type dataPoint struct {
	stream stream
	// resource is the stream's, or that with the labels of its target_info.
	resource header

	Form  form
	Delta bool
	Time  int64
	// Parts are in order once the point is assembled.
	Parts []part
	Lead  lead
	// Exemplars are Exemplar messages.
	Exemplars [][]byte

	traits
	stale bool
}

// traits is what is known of a series that arrived as OTLP.
type traits struct {
	restored, cameAsDelta, isInt, noSum, noBuckets bool
}

// part is one number of a point, or its native histogram.
type part struct {
	Part         otlpmap.Part
	Bound, Value float64
	Native       *histogram.FloatHistogram
	Stale        bool
	// base is what a sample that continues an earlier one rose from.
	base *part
}

// lead is what the part that counts a point's events says of its start.
type lead struct {
	Rank  rank
	Start int64
	// Step and Since are those of the sample's increment, and Interval the time since the one before.
	Step            starts.Step
	Since, Interval int64
	Late            bool
	// Doubted says that the store did not take the step from the previous sample at face value.
	Doubted bool
	// PreviousStart is that of the sample before.
	PreviousStart int64
	// Nanos is added to the time of a delta that may share its millisecond with another, which a
	// destination would take it for a repeat of.
	Nanos uint64
	// Provenance lets another Onset count the point as this one did.
	Provenance metric.Provenance
}

// rank says how well a part stands for its point.
type rank uint8

const (
	describing rank = iota + 1 // a minimum, a maximum, a sum or a quantile
	someBucket
	topBucket
	counting
)

func (p *part) rank() rank {
	switch {
	case p.Part == otlpmap.Whole || p.Part == otlpmap.Count:
		return counting
	case p.Part == otlpmap.Bucket && math.IsInf(p.Bound, 1):
		return topBucket
	case p.Part == otlpmap.Bucket:
		return someBucket
	default:
		return describing
	}
}

func comparePart(a, b part) int {
	return cmp.Or(cmp.Compare(a.Part, b.Part), cmp.Compare(a.Bound, b.Bound))
}

// find returns a part of parts that are in order, or nil.
func find(parts []part, like part) *part {
	if i, ok := slices.BinarySearchFunc(parts, like, comparePart); ok {
		return &parts[i]
	}
	return nil
}

// put adds a part in its place, or replaces one.
func put(parts []part, p part) []part {
	i, ok := slices.BinarySearchFunc(parts, p, comparePart)
	if !ok {
		return slices.Insert(parts, i, p)
	}
	parts[i] = p
	return parts
}

func (p *dataPoint) value(which otlpmap.Part) (float64, bool) {
	if found := find(p.Parts, part{Part: which}); found != nil {
		return found.Value, true
	}
	return 0, false
}

func (p *dataPoint) native() *histogram.FloatHistogram { return p.Parts[0].Native }

// count is a number's value, or how many observations there were. With no count, it is the highest bucket.
func (p *dataPoint) count() (count float64) {
	for i := range p.Parts {
		switch part := &p.Parts[i]; {
		case part.Native != nil:
			return part.Native.Count
		case part.rank() == counting:
			return part.Value
		case part.Part == otlpmap.Bucket:
			count = part.Value
		}
	}
	return count
}

// sortOutStale makes the point stale if all its parts are. Otherwise it drops the stale ones, which
// are buckets or quantiles that have gone.
func (p *dataPoint) sortOutStale() {
	live := slices.ContainsFunc(p.Parts, func(part part) bool { return !part.Stale })
	p.stale = !live
	if live {
		p.Parts = slices.DeleteFunc(p.Parts, func(part part) bool { return part.Stale })
	}
}

// has reports whether a part is of the given rank or a higher one.
func (p *dataPoint) has(least rank) bool {
	return slices.ContainsFunc(p.Parts, func(part part) bool { return part.rank() >= least })
}

// add adds to a part, or with a sign of -1 subtracts. Native histograms that do not fit are left alone.
func (p *part) add(o *part, sign float64) {
	p.Value += sign * o.Value
	if p.Native == nil || o.Native == nil {
		return
	}
	p.Native = cmp.Or(runningsum.Plus(p.Native, o.Native.Copy().Mul(sign)), p.Native)
}

// counts reports whether the form's points count events from a start.
func (f form) counts() bool { return f >= counterForm }

// hasDeltas reports whether a destination that takes deltas gets the form's cumulative series as such.
func (f form) hasDeltas() bool { return f.counts() && f != summaryForm }

func (p *part) hasValue() bool { return !math.IsNaN(p.Value) }

// hasValue is false for a number or a count that is NaN.
func (p *dataPoint) hasValue() bool { return !math.IsNaN(p.count()) }
