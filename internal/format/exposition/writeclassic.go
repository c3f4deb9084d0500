package exposition

import (
	"math"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/histograms"
)

// Point is all that a family says of one label set at one time.
type Point struct {
	// Sample has the labels, the start and the time, and any value that is not a classic histogram or summary.
	Sample
	// Classic has the samples of a classic histogram or summary. Count and Sum are nil if it lacks them.
	histograms.Classic[*Sample]
}

type bucketSample = histograms.Bucket[*Sample]

// regroup takes the series of a histogram or summary out of the draft. It takes all of a name or none,
// as a name can be in one family only, and returns nil for none.
func (d *draft) regroup(declared Family) *pageFamily {
	name := declared.Name
	if declared.Type == model.MetricTypeSummary {
		return d.assemble(declared, name)
	}
	if len(d.floats[name]) > 0 {
		return nil
	}
	if f := d.assemble(declared, name+"_bucket"); f != nil || len(d.natives[name]) > 0 {
		return f
	}
	// Without their buckets, count and sum make a summary. Unlike a counter, its sum may fall with no restart.
	declared.Type = model.MetricTypeSummary
	return d.assemble(declared, name)
}

func (d *draft) assemble(declared Family, partsName string) *pageFamily {
	countName, sumName, boundLabel := declared.Name+"_count", declared.Name+"_sum", BoundLabel(declared.Type)
	counts, sums := d.floats[countName], d.floats[sumName]
	if len(counts) == 0 || len(counts) != len(sums) {
		return nil
	}
	f := &pageFamily{Family: declared, classic: make([]Point, len(counts))}
	shared := func(s *Sample) Sample {
		ls := relabelled(s.Labels, declared.Name, labels.Label{Name: boundLabel}, &d.builder)
		return Sample{Labels: ls, Start: s.Start, Time: s.Time, Timed: s.Timed}
	}
	// Both lists are in order of labels and time, so the points are too.
	for i, count := range counts {
		f.classic[i] = Point{Sample: shared(count), Classic: histograms.Classic[*Sample]{Count: count, Sum: sums[i]}}
		ofSum := shared(sums[i])
		if count.Labels.Has(boundLabel) || sums[i].Labels.Has(boundLabel) || compareSamples(&f.classic[i].Sample, &ofSum) != 0 {
			return nil
		}
	}
	for _, s := range d.floats[partsName] {
		// Readers respell a bound, so one that is spelt otherwise would come back as another series.
		text := s.Labels.Get(boundLabel)
		bound, valid := histograms.ParseBound(text)
		i, found := slices.BinarySearchFunc(f.classic, shared(s), func(p Point, s Sample) int { return compareSamples(&p.Sample, &s) })
		if !valid || !found || labels.FormatOpenMetricsFloat(bound) != text {
			return nil
		}
		f.classic[i].Buckets.Append(bound, s)
	}
	for i := range f.classic {
		p := &f.classic[i]
		p.Buckets.Sort()
		if !p.isWhole(declared.Type) {
			return nil
		}
	}
	if d.isStrict(slices.ContainsFunc(counts, func(s *Sample) bool { return s.Start != 0 })) && !d.allows(f) {
		return nil
	}
	delete(d.floats, countName)
	delete(d.floats, sumName)
	delete(d.floats, partsName)
	return f
}

// isWhole reports whether every format can carry the point, with one start, and every reader takes it.
func (p *Point) isWhole(kind model.MetricType) bool {
	count := p.Count.Value
	if p.Sum.Start != p.Start || !(count >= 0) || !p.mayBeTyped(kind) {
		return false
	}
	if kind == model.MetricTypeSummary {
		return isWholeCount(count) && !slices.ContainsFunc(p.Buckets, func(q bucketSample) bool { return q.Bound < 0 || q.Bound > 1 })
	}
	var below float64
	for _, bucket := range p.Buckets {
		if bucket.Series.Start != p.Start || !(bucket.Series.Value >= below) {
			return false
		}
		below = bucket.Series.Value
	}
	return p.Buckets.Top() != nil && below == count
}

func isWholeCount(n float64) bool { return n == math.Trunc(n) && n < 1<<63 }
