package kernel

import (
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// Where a window holds a doubted sample, its values and starts do not show what was counted. The kernels
// here give such a window Prometheus's arithmetic on the increments, so that a dip makes no spike.

// hasDoubted reports whether any sample of a run IsDoubted. The flags are those of all its samples.
func (e *Evaluator) hasDoubted(all metric.Flags) bool {
	if len(e.run.Doubts) == 0 && !(starts.Point{Flags: all}).IsDoubted() {
		return false
	}
	for i := range e.run.Len() {
		if e.pointAt(i).IsDoubted() {
			return true
		}
	}
	return false
}

// doubtedRate is extrapolate for one window.
func (e *Evaluator) doubtedRate(p *Point) {
	closes, width, per := e.call.Grid.At(p.Step), e.call.width(), e.call.Range.Seconds()
	opens, firstTime, lastTime := closes-width, e.run.Times[p.from], e.run.Times[p.to-1]
	gaps := e.samplesIn(p.from+1, p.to)
	f := edges{firstTime - opens, closes - lastTime, gaps}.fit(width)

	step, _ := e.classify(p.from)
	if start := e.run.Starts[p.from]; step == starts.Birth && isBornInside(start, opens, firstTime) {
		e.addUp(p, p.from)
		p.divide(per / stretch(seconds(lastTime-start), 0, f.trail))
		return
	}
	if gaps == 0 {
		return
	}
	e.addUp(p, p.from+1)
	rise := p.Value
	if p.Histogram != nil {
		rise = p.Histogram.Count
	}
	p.divide(1 / f.factorAboveZero(e.sizeAt(p.from), rise, per))
}

// doubtedIrate is the last increment over the time that it covers, which for a sample that continues
// an earlier one is longer than the last gap.
func (e *Evaluator) doubtedIrate(p *Point) {
	last := p.to - 1
	if last == p.from {
		return
	}
	since := e.run.Times[last-1]
	if step, own := e.classify(last); step == starts.Resumption {
		since = min(since, own)
	}
	e.addUp(p, last)
	p.divide(seconds(e.run.Times[last] - since))
}

// sizeAt is the value of sample i, or its count if it is a histogram.
func (e *Evaluator) sizeAt(i int) float64 {
	if h := e.run.HistogramAt(i); !h.IsZero() {
		return h.Count()
	}
	return e.run.Values[i]
}
