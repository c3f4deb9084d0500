package kernel

import "github.com/prometheus/prometheus/util/annotations"

// The kernels here give Prometheus's answers for the usual windows of histograms: those with one schema, zero
// threshold and set of custom bounds. They leave the others to Prometheus's own functions.

// orLibrary answers each point by a function or, if that reports false, by Prometheus's.
func (e *Evaluator) orLibrary(points []Point, answer func(*Point) bool) {
	unanswered := 0
	for i := range points {
		if e.givesUp(&points[i]) {
			return
		}
		if !answer(&points[i]) {
			continue
		}
		if unanswered < i {
			e.callLibrary(points[unanswered:i])
		}
		unanswered = i + 1
	}
	if unanswered < len(points) {
		e.callLibrary(points[unanswered:])
	}
}

func histogramIncrease(e *Evaluator, points []Point) { e.extrapolateHistograms(points, 1) }

func histogramRate(e *Evaluator, points []Point) {
	e.extrapolateHistograms(points, e.call.Range.Seconds())
}

// extrapolateHistograms is extrapolate for histograms.
func (e *Evaluator) extrapolateHistograms(points []Point, per float64) {
	e.findHistogramResets(points)
	all, times, width := &e.histograms, e.run.Times, e.call.width()
	hasGauge := false
	e.orLibrary(points, func(p *Point) bool {
		closes := e.call.Grid.At(p.Step)
		opens, gaps := closes-width, p.to-1-p.from
		if !all.isOfOneScale(p.from, p.to) || isBornInside(e.run.Starts[p.from], opens, times[p.from]) {
			return false
		}
		if gaps == 0 {
			return true
		}
		if !e.draftRise(p) {
			return false
		}
		hasGauge = hasGauge || all.gauges.any(p.from, p.to)
		if e.resets.overlaps.any(p.from+1, p.to) {
			e.annotate(annotations.NewStartTimeOverlapWarning)
		}
		f := edges{times[p.from] - opens, closes - times[p.to-1], gaps}.fit(width)
		e.deliverRise(p)
		p.Histogram.Mul(f.factorAboveZero(e.sizeAt(p.from), p.Histogram.Count, per))
		return true
	})
	if hasGauge {
		e.annotate(annotations.NewNativeHistogramNotCounterWarning)
	}
}

// findHistogramResets is findResets for histograms. It finds no peaks.
func (e *Evaluator) findHistogramResets(points []Point) {
	r, begins := &e.resets, e.run.Starts
	r.at.reset()
	r.overlaps.reset()
	for i := points[0].from + 1; i < points[len(points)-1].to; i++ {
		if e.isHistogramReset(i) {
			r.at.add(i)
		}
		if begins[i] != begins[i-1] && e.isOverlap(i) {
			r.overlaps.add(i)
		}
	}
}

func (e *Evaluator) isHistogramReset(i int) bool {
	return e.run.Starts[i] != e.run.Starts[i-1] && e.isReset(i) || e.histograms.detectsReset(i)
}

// draftRise drafts a window's last histogram less its first, plus the one before each reset.
func (e *Evaluator) draftRise(p *Point) bool {
	all := &e.histograms
	first, end := e.resets.at.within(p.from+1, p.to)
	resets := e.resets.at.indices[first:end]
	if len(resets) == 0 && all.difference(e.draft(), p.to-1, p.from) {
		return true
	}
	total := &e.histogramSums.total
	total.reset()
	last := all.at(p.to - 1)
	total.add(last)
	// A sum of observations may be negative. It is added in Prometheus's order, to round as it does there.
	sum := last.Sum
	if len(resets) > 0 && resets[0] == p.from+1 {
		resets = resets[1:]
	} else {
		total.add(all.copyTo(e.draft(), p.from).Mul(-1))
		sum += e.draft().Sum
	}
	for _, i := range resets {
		peak := all.at(i - 1)
		total.add(peak)
		sum += peak.Sum
	}
	if total.isRefused {
		return false
	}
	total.sum.Total(e.draft()).Sum = sum
	return true
}

// lastHistogramSlope is irate.
func lastHistogramSlope(e *Evaluator, points []Point) {
	all := &e.histograms
	e.orLibrary(points, func(p *Point) bool {
		last := p.to - 1
		switch {
		case last == p.from:
			return true
		case !all.isOfOneScale(last-1, p.to) || e.isHistogramReset(last) || !all.difference(e.draft(), last, last-1):
			return false
		case all.gauges.any(last-1, p.to):
			e.annotate(annotations.NewNativeHistogramNotCounterWarning)
		}
		e.deliverRise(p)
		p.divide(seconds(e.run.Times[last] - e.run.Times[last-1]))
		return true
	})
}
