package exposition

import (
	"cmp"
	"math"
	"slices"
	"strconv"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
)

// classicPoint is a classic histogram or a summary, put together from its series.
type classicPoint struct {
	// Sample has the labels, under the family's name, and the start and time of all the parts.
	Sample
	count, sum *Sample
	// parts are the buckets or quantiles, in rising order.
	parts []boundedSample
}

type boundedSample struct {
	*Sample
	bound float64
}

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
	f := &pageFamily{Family: declared, classic: make([]classicPoint, len(counts))}
	shared := func(s *Sample) Sample {
		ls := relabelled(s.Labels, declared.Name, labels.Label{Name: boundLabel}, &d.builder)
		return Sample{Labels: ls, Start: s.Start, Time: s.Time, Timed: s.Timed}
	}
	// Both lists are in order of labels and time, so the points are too.
	for i, count := range counts {
		f.classic[i] = classicPoint{Sample: shared(count), count: count, sum: sums[i]}
		ofSum := shared(sums[i])
		if count.Labels.Has(boundLabel) || sums[i].Labels.Has(boundLabel) || compareSamples(&f.classic[i].Sample, &ofSum) != 0 {
			return nil
		}
	}
	for _, s := range d.floats[partsName] {
		// Readers respell a bound, so one that is spelt otherwise would come back as another series.
		text := s.Labels.Get(boundLabel)
		bound, err := strconv.ParseFloat(text, 64)
		i, found := slices.BinarySearchFunc(f.classic, shared(s), func(p classicPoint, s Sample) int { return compareSamples(&p.Sample, &s) })
		if err != nil || !found || math.IsNaN(bound) || labels.FormatOpenMetricsFloat(bound) != text {
			return nil
		}
		f.classic[i].parts = append(f.classic[i].parts, boundedSample{s, bound})
	}
	for i := range f.classic {
		p := &f.classic[i]
		slices.SortFunc(p.parts, func(a, b boundedSample) int { return cmp.Compare(a.bound, b.bound) })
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
func (p *classicPoint) isWhole(kind model.MetricType) bool {
	count := p.count.Value
	if p.sum.Start != p.Start || !(count >= 0) || !p.mayBeTyped(kind) {
		return false
	}
	if kind == model.MetricTypeSummary {
		return isWholeCount(count) && !slices.ContainsFunc(p.parts, func(q boundedSample) bool { return q.bound < 0 || q.bound > 1 })
	}
	var below float64
	for _, bucket := range p.parts {
		if bucket.Start != p.Start || !(bucket.Value >= below) {
			return false
		}
		below = bucket.Value
	}
	return len(p.parts) > 0 && math.IsInf(p.parts[len(p.parts)-1].bound, 1) && below == count
}

func isWholeCount(n float64) bool { return n == math.Trunc(n) && n < 1<<63 }
