package kernel

import (
	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/histograms"
)

// lastOfAnyType is last_over_time, and the instant selector, for a series with histograms.
func lastOfAnyType(e *Evaluator, points []Point) {
	for i := range points {
		p := &points[i]
		switch last := p.to - 1; {
		case !e.histograms.has(last):
			p.set(e.run.Values[last])
		case i > 0 && points[i-1].to == p.to:
			p.Histogram, p.Found = points[i-1].Histogram, true
		default:
			e.histograms.copyTo(e.draft(), last)
			e.deliver(p)
		}
	}
}

// sumOfHistograms is sum_over_time. Its sums have a bucket even where no term has one, so they are only lent.
func sumOfHistograms(e *Evaluator, points []Point) {
	if !e.call.LendsHistograms {
		e.callLibrary(points)
		return
	}
	all, sums := &e.histograms, &e.histogramSums
	sums.reset()
	term := func(i int) *histogram.FloatHistogram { return all.copyTo(&sums.term, i) }
	e.orLibrary(points, func(p *Point) bool {
		var hints histograms.Hints
		for _, hint := range all.hints[p.from:p.to] {
			hints = hints.With(hint)
		}
		if !all.has(p.from) || all.typeChanges.any(p.from+1, p.to) || hints.Collide() {
			return false
		}
		total := sums.over(p.from, p.to, term)
		if total.isRefused {
			return false
		}
		total.sum.Total(e.draft()).CounterResetHint = hints.OfSum()
		e.deliver(p)
		return true
	})
}
