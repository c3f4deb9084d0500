package kernel

import (
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/model/histograms"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// partialSum is a sum of histograms that remembers if it refused a term, and so is of no use.
type partialSum struct {
	sum       histograms.Sum
	isRefused bool
}

func (s *partialSum) reset() {
	s.sum.Reset()
	s.isRefused = false
}

// add takes nil for no events.
func (s *partialSum) add(term *histogram.FloatHistogram) {
	s.isRefused = s.isRefused || term != nil && !s.sum.Add(term)
}

func (s *partialSum) copyFrom(other *partialSum) {
	s.sum.CopyFrom(&other.sum)
	s.isRefused = other.isRefused
}

// histogramSums adds up windows of histograms.
type histogramSums struct {
	slide
	stored         []partialSum
	running, total partialSum
	// term is room for the one that is being added.
	term histogram.FloatHistogram
	// mostBytes is the most memory that stored has had.
	mostBytes int
}

func (s *histogramSums) reset() {
	s.slide = slide{}
	s.running.reset()
}

// over returns the sum of the terms from one index up to, but not including, another. Neither may move back.
func (s *histogramSums) over(from, to int, term func(i int) *histogram.FloatHistogram) *partialSum {
	if s.move(from) {
		s.stored = sized(s.stored, s.pivot-from)
		s.running.reset()
		bytes := 0
		for n := range s.stored {
			s.running.add(term(s.pivot - 1 - n))
			s.stored[n].copyFrom(&s.running)
			bytes += s.stored[n].sum.Bytes()
		}
		s.mostBytes = max(s.mostBytes, bytes)
		s.running.reset()
	}
	for ; s.end < to; s.end++ {
		s.running.add(term(s.end))
	}
	s.total.copyFrom(&s.running)
	if from < s.pivot {
		tail := &s.stored[s.pivot-1-from]
		s.total.isRefused = s.total.isRefused || tail.isRefused || !s.total.sum.Join(&tail.sum)
	}
	return &s.total
}

// addUpHistograms sets the point to the sum of the increments from sample from to the end of its window.
func (e *Evaluator) addUpHistograms(p *Point, from int, unbroken bool) {
	if unbroken {
		e.rise(e.draft(), p.to-1, from-1)
	} else if total := e.increments.histograms.over(from, p.to, e.histogramIncrement); total.isRefused {
		e.increments.unusual.over(e, from, p.to).CopyTo(e.draft())
	} else if total.sum.IsEmpty() {
		last := e.histograms.at(p.to - 1)
		(&histogram.FloatHistogram{Schema: last.Schema, ZeroThreshold: last.ZeroThreshold, CustomValues: last.CustomValues}).CopyTo(e.draft())
	} else {
		total.sum.Total(e.draft())
	}
	e.deliverRise(p)
}

// histogramIncrement returns what sample i adds, or nil for no events. The result is valid until the next call.
func (e *Evaluator) histogramIncrement(i int) *histogram.FloatHistogram {
	all, dst := &e.histograms, &e.increments.histograms.term
	n, isBreak := slices.BinarySearch(e.increments.breaks.indices, i)
	switch {
	case !isBreak:
		return e.rise(dst, i, i-1)
	case e.increments.steps[n] == starts.Nothing:
		return nil
	case e.increments.steps[n] != starts.Resumption:
		return all.copyTo(dst, i)
	case e.call.SkipBuckets:
		return e.subtract(all.copyTo(dst, i), withoutBuckets(new(histogram.FloatHistogram), e.run.Doubts[i].BaseHistogram))
	default:
		return e.subtract(all.copyTo(dst, i), e.run.Doubts[i].BaseHistogram.AsFloat())
	}
}

// rise overwrites dst with one sample's histogram less an earlier one's.
func (e *Evaluator) rise(dst *histogram.FloatHistogram, later, earlier int) *histogram.FloatHistogram {
	all := &e.histograms
	if all.difference(dst, later, earlier) {
		return dst
	}
	return e.subtract(all.copyTo(dst, later), all.at(earlier))
}

// unusualSums is histogramSums for the windows of increments that it refuses. It uses the library's arithmetic.
type unusualSums struct {
	slide
	stored  []*histogram.FloatHistogram
	running *histogram.FloatHistogram
}

func (s *unusualSums) over(e *Evaluator, from, to int) *histogram.FloatHistogram {
	if s.move(from) {
		s.stored, s.running = s.stored[:0], nil
		var tail *histogram.FloatHistogram
		for i := s.pivot - 1; i >= from; i-- {
			tail = e.add(e.add(nil, tail), e.histogramIncrement(i))
			s.stored = append(s.stored, tail)
		}
	}
	for ; s.end < to; s.end++ {
		s.running = e.add(s.running, e.histogramIncrement(s.end))
	}
	total := e.add(nil, s.running)
	if from < s.pivot {
		total = e.add(total, s.stored[s.pivot-1-from])
	}
	return total
}

// add returns the sum of two histograms, in the memory of the first. Either may be nil.
func (e *Evaluator) add(total, term *histogram.FloatHistogram) *histogram.FloatHistogram {
	switch {
	case term == nil:
		return total
	case total == nil:
		return term.Copy().Compact(0)
	}
	reconciled, err := histograms.Add(total, term)
	e.checkArithmetic(annotations.HistogramAdd, reconciled, err)
	return total
}

// subtract returns the rise from earlier to later, in the memory of later.
func (e *Evaluator) subtract(later, earlier *histogram.FloatHistogram) *histogram.FloatHistogram {
	// The library misplaces buckets in a histogram that begins with an empty span.
	_, _, reconciled, err := later.Compact(0).Sub(earlier)
	e.checkArithmetic(annotations.HistogramSub, reconciled, err)
	return later
}

func (e *Evaluator) checkArithmetic(operation annotations.HistogramOperation, reconciled bool, err error) {
	if err != nil {
		panic(err)
	}
	if reconciled {
		e.Annotations.Add(annotations.NewMismatchedCustomBucketsHistogramsInfo(e.call.Position, operation))
	}
}
