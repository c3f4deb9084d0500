package kernel

import (
	"slices"

	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// increments say what the samples of a series add. Nearly all samples of a counter add their rise,
// so only the others are listed.
type increments struct {
	// allDeltas is set when every sample is a float delta. Only gaps are then listed.
	allDeltas bool
	// breaks are the samples that do not add their rise, and steps is what each adds instead.
	breaks marks
	steps  []starts.Step
	// stretches has the increments of the breaks whose step is wholeStretch.
	stretches *stretches
	// lives are the samples that begin a life after another.
	lives marks
	// leftOut are the samples whose increment, which is not zero, cannot be placed in a window.
	leftOut marks
	// gaps are the samples whose increment does not begin at the previous sample.
	gaps   marks
	deltas marks
	// doubted are the samples that are starts.Point.IsDoubted.
	doubted marks

	// amounts holds each float's increment. It is empty until a window with many breaks needs it.
	amounts    []float64
	amountSums slidingSum
	histograms histogramSums
	unusual    unusualSums
}

// classify returns what sample i adds, and since when.
func (e *Evaluator) classify(i int) (starts.Step, int64) {
	switch {
	case i == 0:
		return starts.ClassifyFirst(e.pointAt(0))
	case e.traits.histograms:
		return starts.Classify(e.pointAt(i-1), e.pointAt(i), e.histograms.fell[i])
	default:
		return starts.Classify(e.pointAt(i-1), e.pointAt(i), e.run.Values[i] < e.run.Values[i-1])
	}
}

func (e *Evaluator) isPlaceable(i int, step starts.Step, since int64) bool {
	return starts.Placeable(step, since, e.run.Times[i], e.call.width(), e.call.Lookback.Milliseconds())
}

// findIncrements looks at the samples of the given points.
func (e *Evaluator) findIncrements(points []Point) {
	in := &e.increments
	for _, m := range []*marks{&in.breaks, &in.lives, &in.leftOut, &in.gaps, &in.deltas, &in.doubted} {
		m.reset()
	}
	in.steps, in.amounts, in.unusual = in.steps[:0], in.amounts[:0], unusualSums{}
	in.histograms.reset()

	in.stretches = &e.stretches

	run := &e.run
	in.allDeltas = !e.traits.histograms && !e.stretches.exist() &&
		!slices.ContainsFunc(run.Flags, func(f metric.Flags) bool { return !f.Has(metric.Delta) })
	if in.allDeltas {
		in.amountSums.reset(run.Values)
		for i := 1; i < run.Len(); i++ {
			if previous := run.Times[i-1]; run.Starts[i] != previous && e.coveredSince(i) != previous {
				in.gaps.add(i)
			}
		}
		return
	}
	for from := points[0].from; from < run.Len(); {
		uneven := e.stretches.nextUneven(from, run.Len())
		e.findIncrementsIn(from, uneven)
		if uneven < run.Len() {
			e.addStretchIncrements(uneven)
		}
		from = uneven + 1
	}
}

// findIncrementsIn looks at the samples from one index up to another.
func (e *Evaluator) findIncrementsIn(from, to int) {
	in, run := &e.increments, e.run.Slice(0, to)
	for i := from; i < run.Len(); i++ {
		if !e.traits.histograms {
			i = starts.SkipRises(&run, i, e.call.longestCover())
			if i == run.Len() {
				break
			}
		}
		step, since := e.classify(i)
		if step == starts.Interval {
			in.deltas.add(i)
		}
		if e.pointAt(i).IsDoubted() {
			in.doubted.add(i)
		}
		if step == starts.Birth && i > 0 {
			in.lives.add(i)
		}
		if !e.isPlaceable(i, step, since) {
			if e.addsEvents(i, step) {
				in.leftOut.add(i)
			}
			step = starts.Nothing
		}
		if step == starts.Nothing || i == 0 || since != run.Times[i-1] {
			in.gaps.add(i)
		}
		if step != starts.Rise {
			in.breaks.add(i)
			in.steps = append(in.steps, step)
		}
	}
}

// addsEvents reports whether a cumulative sample's increment is other than zero.
func (e *Evaluator) addsEvents(i int, step starts.Step) bool {
	switch step {
	case starts.Rise:
		return e.sizeAt(i) != e.sizeAt(i-1)
	case starts.Resumption:
		s := e.run.At(i)
		base, _ := s.Base()
		return s.Size() != base.Size()
	default:
		return e.sizeAt(i) != 0
	}
}

// addUp sets the point to the sum of the increments from sample from to the end of its window.
// Points must come in order.
func (e *Evaluator) addUp(p *Point, from int) {
	in := &e.increments
	if in.allDeltas {
		p.set(in.amountSums.over(from, p.to).Total())
		return
	}
	if e.traits.histograms && !e.isOfOneKind(from, p.to) {
		return
	}
	if in.leftOut.count(from, p.to) > 0 {
		e.annotate(newLeftOutInfo)
	}
	first, last := in.breaks.within(from, p.to)
	switch {
	case e.traits.histograms && e.histograms.has(from):
		e.addUpHistograms(p, from, first == last)
	case first == last:
		// One subtraction rounds less than a sum of many.
		p.set(rise(e.run.Values[from-1], e.run.Values[p.to-1]))
	case last-first <= fewBreaks:
		p.set(in.acrossBreaks(&e.run, from, p.to, first, last))
	default:
		if len(in.amounts) == 0 {
			in.fillAmounts(&e.run)
		}
		p.set(in.amountSums.over(from, p.to).Total())
	}
}

// fewBreaks is how many breaks in a window are stepped over one by one. More are left to a sliding sum.
const fewBreaks = 4

// acrossBreaks adds up the increments of the samples from one index up to another, which hold the breaks from
// first up to last.
func (in *increments) acrossBreaks(run *metric.Run, from, to, first, last int) float64 {
	values := run.Values[:to]
	var sum metric.FloatSum
	for n := first; n < last; n++ {
		at := in.breaks.indices[n]
		if from < at {
			sum = sum.Plus(rise(values[from-1], values[at-1]))
		}
		sum, from = sum.Plus(in.amountOfBreak(n, run)), at+1
	}
	return sum.Plus(rise(values[from-1], values[len(values)-1])).Total()
}

func (in *increments) amountOfBreak(n int, run *metric.Run) float64 {
	switch i := in.breaks.indices[n]; in.steps[n] {
	case starts.Nothing:
		return 0
	case wholeStretch:
		return in.stretches.at(i).Increment
	case starts.Resumption:
		return rise(run.Doubts[i].Base, run.Values[i])
	default:
		return run.Values[i]
	}
}

func (in *increments) fillAmounts(run *metric.Run) {
	values := run.Values
	in.amounts = sized(in.amounts, len(values))
	amounts, previous := in.amounts, values[0]
	for i, v := range values {
		amounts[i], previous = rise(previous, v), v
	}
	for n, i := range in.breaks.indices {
		amounts[i] = in.amountOfBreak(n, run)
	}
	in.amountSums.reset(amounts)
}

// rise is the difference of two values. It is 0, and not NaN, for a counter that stays infinite.
func rise(from, to float64) float64 {
	if from == to {
		return 0
	}
	return to - from
}

// isOfOneKind reports whether the samples can be added up, and warns as Prometheus does if not.
func (e *Evaluator) isOfOneKind(from, to int) bool {
	all := &e.histograms
	switch {
	case all.typeChanges.any(from+1, to):
		e.annotate(annotations.NewMixedFloatsHistogramsWarning)
		return false
	case all.schemeChanges.any(from+1, to):
		e.annotate(annotations.NewMixedExponentialCustomHistogramsWarning)
		return false
	case all.gauges.any(from, to):
		e.annotate(annotations.NewNativeHistogramNotCounterWarning)
	}
	return true
}
