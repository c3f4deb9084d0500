package kernel

// exactIncrease is the sum of the increments in each window.
func exactIncrease(e *Evaluator, points []Point) {
	e.findIncrements(points)
	if in := &e.increments; !e.traits.histograms && !in.allDeltas && len(in.breaks.indices) == 0 {
		// This is what addUp comes to for nearly all counters.
		for i := range points {
			p := &points[i]
			p.set(rise(e.run.Values[p.from-1], e.run.Values[p.to-1]))
		}
		return
	}
	for i := range points {
		if e.traits.histograms && e.ctx.Err() != nil {
			return
		}
		e.addUp(&points[i], points[i].from)
	}
}

// newLives is resets. A series' first life is not a reset.
func newLives(e *Evaluator, points []Point) {
	e.findIncrements(points)
	for i := range points {
		p := &points[i]
		p.set(float64(e.increments.lives.count(p.from, p.to)))
	}
}

func exactRate(e *Evaluator, points []Point) {
	e.byKindOfSample(points, func(p *Point) int { return p.from }, e.deltaRate, e.doubtedRate)
}

func exactIrate(e *Evaluator, points []Point) {
	e.byKindOfSample(points, func(p *Point) int { return max(p.from, p.to-2) }, e.deltaIrate, e.doubtedIrate)
}

// byKindOfSample answers a point by onDeltas if it rests on a delta, by onDoubted if on a doubted sample, and
// otherwise as Prometheus does. A point rests on the samples from restsOn to the end of its window.
func (e *Evaluator) byKindOfSample(points []Point, restsOn func(*Point) int, onDeltas, onDoubted func(*Point)) {
	if !e.traits.deltas && !e.traits.doubted {
		e.asPrometheus(points)
		return
	}
	in := &e.increments
	e.findIncrements(points)
	unanswered, afterDoubted := 0, false
	for i := range points {
		p := &points[i]
		hasDeltas := in.allDeltas || in.deltas.count(restsOn(p), p.to) > 0
		if !hasDeltas && in.doubted.count(restsOn(p), p.to) == 0 {
			continue
		}
		if e.traits.histograms && e.ctx.Err() != nil {
			return
		}
		if unanswered < i {
			e.asPrometheus(points[unanswered:i])
		}
		unanswered = i + 1
		if !hasDeltas {
			onDoubted(p)
		} else {
			if afterDoubted {
				// The sums slide only forward, and onDoubted has left out a sample that onDeltas may want.
				e.findIncrements(points[i:])
			}
			onDeltas(p)
		}
		afterDoubted = !hasDeltas
	}
	if unanswered < len(points) {
		e.asPrometheus(points[unanswered:])
	}
}

// deltaRate divides by the time that the points cover if they stand for the whole window, so that
// a steady stream has a steady rate. Otherwise silence counts as time in which nothing happened.
func (e *Evaluator) deltaRate(p *Point) {
	e.addUp(p, p.from)
	closes, lastTime := e.call.Grid.At(p.Step), e.run.Times[p.to-1]
	begins, lastBegins := e.coveredSince(p.from), e.coveredSince(p.to-1)
	contiguous := e.increments.gaps.count(p.from+1, p.to) == 0
	if contiguous && begins <= closes-e.call.width() && closes-lastTime <= lastTime-lastBegins {
		p.divide(seconds(lastTime - begins))
	} else {
		p.divide(e.call.Range.Seconds())
	}
}

// deltaIrate is the last increment over its own interval.
func (e *Evaluator) deltaIrate(p *Point) {
	last := p.to - 1
	if interval := e.run.Times[last] - e.coveredSince(last); interval > 0 {
		e.addUp(p, last)
		p.divide(seconds(interval))
	}
}

// coveredSince is when the increment of sample i begins, or the sample's time if none is counted.
func (e *Evaluator) coveredSince(i int) int64 {
	step, since := e.classify(i)
	if !e.isPlaceable(i, step, since) {
		return e.run.Times[i]
	}
	return since
}
