package kernel

import (
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// The kernels here give Prometheus's answers for floats. They round where it rounds, so that the
// answers are the same to the last bit.

// fewResets is how many resets in a window are added one by one. More are left to a sliding sum.
const fewResets = 32

// resets are the samples that Prometheus takes for a reset, or for overlap, of the one before.
type resets struct {
	at marks
	// peaks holds the value before each reset.
	peaks    []float64
	overlaps marks
}

// findResets looks at the samples of the given points.
func (e *Evaluator) findResets(points []Point) {
	r := &e.resets
	r.at.reset()
	r.overlaps.reset()
	r.peaks = r.peaks[:0]
	from, to := points[0].from, points[len(points)-1].to
	for from < to {
		uneven := e.stretches.nextUneven(from+1, to)
		e.findResetsIn(from, uneven)
		if uneven < to {
			e.addStretchResets(uneven)
		}
		from = uneven
	}
}

// findResetsIn looks at the samples after one index and before another.
func (e *Evaluator) findResetsIn(from, to int) {
	r := &e.resets
	values, begins := e.run.Values[:to], e.run.Starts[:to]
	for from++; from < to; from += metric.SteadyStride {
		end := min(from+metric.SteadyStride, to)
		if e.run.IsSteady(from-1, end) {
			continue
		}
		for i := from; i < end; i++ {
			if !(values[i] < values[i-1]) && begins[i] == begins[i-1] {
				continue
			}
			if e.isReset(i) {
				r.at.add(i)
				r.peaks = append(r.peaks, values[i-1])
			}
			if e.isOverlap(i) {
				r.overlaps.add(i)
			}
		}
	}
}

func (e *Evaluator) isReset(i int) bool {
	// Prometheus knows nothing of flags.
	previous, current := e.pointAt(i-1), e.pointAt(i)
	previous.Flags, current.Flags = 0, 0
	return e.run.Values[i] < e.run.Values[i-1] || starts.StartsAnew(previous, current)
}

// isOverlap reports whether a sample has a new start that is before the previous sample. In exact
// mode that is no news when the start was unknown until then.
func (e *Evaluator) isOverlap(i int) bool {
	previous, start := e.pointAt(i-1), e.run.Starts[i]
	return start != 0 && start != previous.Start && start < previous.Time && (previous.HasStart() || !e.call.Exact)
}

func extrapolatedIncrease(e *Evaluator, points []Point) { e.extrapolate(points, 1) }

func extrapolatedRate(e *Evaluator, points []Point) { e.extrapolate(points, e.call.Range.Seconds()) }

// extrapolate stretches the rise within each window to the window's edges, and divides it by per.
func (e *Evaluator) extrapolate(points []Point, per float64) {
	e.findResets(points)
	e.sums.reset(e.resets.peaks)
	times, values, begins := e.run.Times, e.run.Values, e.run.Starts
	grid, width := e.call.Grid, e.call.width()
	anyResets := len(e.resets.peaks)+len(e.resets.overlaps.indices) > 0
	for i := range points {
		p := &points[i]
		closes := grid.At(p.Step)
		opens, start := closes-width, begins[p.from]
		firstTime, firstValue, lastTime := times[p.from], values[p.from], times[p.to-1]
		gaps := e.samplesIn(p.from+1, p.to)
		bornInside := isBornInside(start, opens, firstTime)
		if gaps == 0 && !bornInside {
			continue
		}

		rise := values[p.to-1] - firstValue
		if anyResets {
			rise = e.acrossResets(p, rise)
		}
		covered := lastTime - firstTime
		f := fit{covered: seconds(covered), lead: reach(firstTime-opens, covered, gaps), trail: reach(closes-lastTime, covered, gaps)}
		switch {
		case bornInside:
			p.set((rise + firstValue) * (stretch(seconds(lastTime-start), 0, f.trail) / per))
		case f.covered*firstValue > 2*f.lead*rise:
			// That cheap test shows of nearly all counters that the line stays above zero.
			p.set(rise * (stretch(f.covered, f.lead, f.trail) / per))
		default:
			p.set(rise * f.factorAboveZero(firstValue, rise, per))
		}
	}
}

// isBornInside reports whether the first sample of a window that opens at some time began its life within it.
func isBornInside(start, opens, firstTime int64) bool {
	return start != 0 && opens < start && start < firstTime
}

// factorAboveZero is the factor with which the line is not drawn back to below zero.
func (f fit) factorAboveZero(firstValue, rise, per float64) float64 {
	if rise > 0 && firstValue >= 0 {
		if untilZero := f.covered * (firstValue / rise); untilZero < f.lead {
			f.lead = untilZero
		}
	}
	return stretch(f.covered, f.lead, f.trail) / per
}

// edges is how samples lie in a window: the milliseconds before and after them, and the gaps between.
type edges struct {
	before, after int64
	gaps          int
}

// fit is the seconds that such samples cover, and how far the line is drawn beyond them.
type fit struct{ covered, lead, trail float64 }

func (e edges) fit(width int64) fit {
	covered := width - e.before - e.after
	return fit{covered: seconds(covered), lead: reach(e.before, covered, e.gaps), trail: reach(e.after, covered, e.gaps)}
}

func stretch(covered, lead, trail float64) float64 { return (covered + lead + trail) / covered }

// reach is for how many seconds the line is drawn towards an edge of the window, some milliseconds away.
func reach(distance, covered int64, gaps int) float64 {
	// An edge that is within a sixteenth more than the spacing needs no closer look.
	if uint64(distance)|uint64(gaps) < 1<<31 && distance*int64(gaps) < covered+covered>>4 {
		return seconds(distance)
	}
	return farReach(distance, covered, gaps)
}

// farReach takes the series to end half a spacing from its outermost sample, if one is missing at the edge.
func farReach(distance, covered int64, gaps int) float64 {
	spacing := seconds(covered) / float64(max(gaps, 1))
	if seconds(distance) >= spacing*1.1 {
		return spacing / 2
	}
	return seconds(distance)
}

// acrossResets adds to a window's rise what its resets took away, and warns of overlap in it.
func (e *Evaluator) acrossResets(p *Point, rise float64) float64 {
	if e.resets.overlaps.count(p.from+1, p.to) > 0 {
		e.annotate(annotations.NewStartTimeOverlapWarning)
	}
	first, last := e.resets.at.within(p.from+1, p.to)
	if last-first > fewResets {
		return e.sums.over(first, last).Plus(rise).Total()
	}
	for _, peak := range e.resets.peaks[first:last] {
		rise += peak
	}
	return rise
}

// lastSlope is irate.
func lastSlope(e *Evaluator, points []Point) {
	times, values := e.run.Times, e.run.Values
	for i := range points {
		p := &points[i]
		last := p.to - 1
		if last == p.from {
			continue
		}
		rise := values[last]
		if !e.isReset(last) {
			rise -= values[last-1]
		}
		p.set(rise / seconds(times[last]-times[last-1]))
	}
}

// fallsAndRestarts is resets.
func fallsAndRestarts(e *Evaluator, points []Point) {
	e.findResets(points)
	for i := range points {
		p := &points[i]
		p.set(float64(e.resets.at.count(p.from+1, p.to)))
	}
}
