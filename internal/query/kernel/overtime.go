package kernel

import (
	"fmt"
	"math"
)

func sumOverTime(e *Evaluator, points []Point) {
	e.sums.reset(e.run.Values)
	for i := range points {
		p := &points[i]
		p.set(e.sums.over(p.from, p.to).Total())
	}
}

func avgOverTime(e *Evaluator, points []Point) {
	e.sums.reset(e.run.Values)
	for i := range points {
		p := &points[i]
		p.set(e.sums.over(p.from, p.to).Mean(float64(e.samplesIn(p.from, p.to))))
	}
}

// larger is the larger of two values, or the earlier of equal ones. Any number beats NaN.
func larger(earlier, later float64) float64 {
	if later > earlier || math.IsNaN(earlier) {
		return later
	}
	return earlier
}

func maxOverTime(e *Evaluator, points []Point) {
	values := e.run.Values
	e.maxima = sized(e.maxima, len(values))
	var window slide
	running := math.NaN()
	for i := range points {
		p := &points[i]
		if window.move(p.from) {
			running = math.NaN()
			tail, part, stored := running, values[p.from:window.pivot], e.maxima[p.from:window.pivot]
			for j := len(part) - 1; j >= 0; j-- {
				tail = larger(part[j], tail)
				stored[j] = tail
			}
		}
		for _, v := range values[window.end:p.to] {
			running = larger(running, v)
		}
		window.end = p.to
		if p.from < window.pivot {
			p.set(larger(e.maxima[p.from], running))
		} else {
			p.set(running)
		}
	}
}

// minOverTime finds the maxima of the series turned upside down.
func minOverTime(e *Evaluator, points []Point) {
	values := e.run.Values
	for i, v := range values {
		values[i] = -v
	}
	maxOverTime(e, points)
	for i := range points {
		points[i].Value = -points[i].Value
	}
}

func countOverTime(e *Evaluator, points []Point) {
	for i := range points {
		points[i].set(float64(e.samplesIn(points[i].from, points[i].to)))
	}
}

func presentOverTime(_ *Evaluator, points []Point) {
	for i := range points {
		points[i].set(1)
	}
}

func lastOverTime(e *Evaluator, points []Point) {
	for i := range points {
		points[i].set(e.run.Values[points[i].to-1])
	}
}

func firstOverTime(e *Evaluator, points []Point) {
	for i := range points {
		points[i].set(e.run.Values[points[i].from])
	}
}

func lastTime(e *Evaluator, points []Point) {
	for i := range points {
		points[i].set(seconds(e.run.Times[points[i].to-1]))
	}
}

func lastStart(e *Evaluator, points []Point) {
	if e.call.IgnoresStarts {
		return
	}
	for i := range points {
		points[i].set(seconds(e.run.Starts[points[i].to-1]))
	}
}

func infoTime(e *Evaluator, points []Point) {
	for i := range points {
		last := points[i].to - 1
		if !e.run.HistogramAt(last).IsZero() {
			panic(fmt.Errorf("this should be an info metric, with float samples: %s", e.labels))
		}
		points[i].set(float64(e.run.Times[last]))
	}
}

func changes(e *Evaluator, points []Point) {
	values := e.run.Values
	e.changed = sized(e.changed, len(values))
	changed, total, previous := e.changed, 0, values[0]
	for i, v := range values {
		if v != previous && (!math.IsNaN(v) || !math.IsNaN(previous)) {
			total++
		}
		changed[i], previous = total, v
	}
	for i := range points {
		p := &points[i]
		p.set(float64(changed[p.to-1] - changed[p.from]))
	}
}
