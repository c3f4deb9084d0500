package starts

import (
	"iter"
	"math"
	"math/bits"
	"runtime"
	"slices"
	"sync"

	"github.com/onset-metrics/onset/internal/model/metric"
)

const (
	// Recent is how many samples give a series its pace, and how far back "lately" goes.
	Recent = 20
	// A series could plausibly count reachFactor times its pace, and always minReach.
	reachFactor = 10
	minReach    = 20

	// A value is remembered for memoryMillis, or for memoryIntervals if that is longer.
	memoryMillis    = 5 * 60_000
	memoryIntervals = 3
	maxRemembered   = 64
	// maxRecalled bounds what Recall reads of a series with many samples a second.
	maxRecalled = 4096
)

// Past is what the rules know of a series besides its previous sample. It follows from the stored samples
// alone, so the store may keep one up to date or drop it and Recall it, and the counts are the same.
type Past struct {
	last  metric.Sample
	added int
	// steps holds the last Recent samples' increments, in a ring.
	steps      [Recent]step
	remembered []remembered
	life       struct {
		began     history
		firstTime int64
		byFall    bool
	}
	// drifts marks the moves to an old start that came with no fall, and doubtedStarts the young starts that were not believed.
	falls, restartsByFall, shares, drifts, doubtedStarts, doubts history
	// newStarts marks the starts that lay after the previous sample since the last fall, and risingStarts
	// those of them that came with a higher value.
	newStarts, risingStarts history

	// pace and interval are worked out from steps when they are first needed.
	pace, interval     float64
	hasPace, isCurrent bool
}

// step is one sample's increment, and the milliseconds that it covers. The amount is negative if the sample
// says nothing of the pace. The span is negative if it is the age of a life, and so no interval.
// The gap is the time since the previous sample.
type step struct{ amount, span, gap float32 }

// history has a bit for each of the last samples, the newest lowest, that says whether something happened.
type history uint32

func (h *history) push(happened bool) {
	*h = *h << 1 & (1<<Recent - 1)
	if happened {
		*h |= 1
	}
}

func (h history) lately() bool { return h != 0 }
func (h history) times() int   { return bits.OnesCount32(uint32(h)) }

// remembered is a value that the series left, and that a later sample may continue.
type remembered struct {
	metric.Sample
	size float64
	// pace is the series' pace at the time, and jump the rise that left the value, for leftByJump.
	pace, jump float64
	// leftAt is the time of the sample that left it, and leftBy that sample's number.
	leftAt int64
	leftBy int
	how    leaving
	// anyStart says that the sender's starts mean nothing, so that a sample with any start may continue it.
	anyStart bool
}

// leaving is how a value came to be remembered.
type leaving uint8

const (
	// leftByBreak is a restart, another writer or the return to another remembered value.
	leftByBreak leaving = iota
	// leftByDip is a fall that was no restart.
	leftByDip
	// leftByRise is a change of start with no fall and no restart.
	leftByRise
	// leftByJump is a sudden large rise with no change of start.
	leftByJump
	// leftAsStamp is an SDK's sample whose start was taken for a stamp. It holds what that sample added.
	leftAsStamp
)

var recallBuffers = sync.Pool{New: func() any { return new([]metric.Sample) }}

// Recall builds a series' past from its samples with a value, given from the newest back.
func Recall(backward iter.Seq[*metric.Sample]) *Past {
	buffer := recallBuffers.Get().(*[]metric.Sample)
	samples := (*buffer)[:0]
	defer func() {
		clear(samples)
		*buffer = samples
		recallBuffers.Put(buffer)
	}()
	var h Horizon
	for s := range backward {
		if s.Flags.Has(metric.Delta) || !h.Needs(s) {
			break
		}
		samples = append(samples, *s)
	}
	p := new(Past)
	for i := range slices.Backward(samples) {
		p.Add(&samples[i])
	}
	return p
}

// Horizon tells which of a series' last samples make up its Past. The zero value is at the newest.
type Horizon struct {
	seen, beyond  int
	newest, later int64
	longestGap    int64
}

// Needs is given the samples with a value from the newest back, and reports false at the first that has
// no effect. It wants all that may be remembered, and before those enough to give a pace.
func (h *Horizon) Needs(s *metric.Sample) bool {
	if h.seen == 0 {
		h.newest, h.later = s.Time, s.Time
	}
	if h.seen <= Recent {
		h.longestGap = max(h.longestGap, h.later-s.Time)
	} else if h.newest-s.Time > memoryFor(h.longestGap) {
		h.beyond++
	}
	h.seen++
	h.later = s.Time
	return h.beyond <= Recent+1 && h.seen <= maxRecalled
}

func memoryFor(longestGap int64) int64 { return max(memoryMillis, memoryIntervals*longestGap) }

// Through is the time of the last sample that was added.
func (p *Past) Through() int64 { return p.last.Time }

// Prefetch brings the past into the processor's cache.
func (p *Past) Prefetch() {
	const stepsPerCacheLine = 5
	unused := p.last.Value + p.pace
	for i := 0; i < Recent; i += stepsPerCacheLine {
		unused += float64(p.steps[i].gap)
	}
	if len(p.remembered) > 0 {
		unused += p.remembered[0].Value + p.remembered[0].size
	}
	runtime.KeepAlive(unused)
}

// IsCalm reports whether the series has done nothing unusual lately, so that the Past is not worth keeping.
func (p *Past) IsCalm() bool { return !p.doubts.lately() && !p.last.Flags.Has(metric.Watchful) }

// Add takes in the series' next settled sample.
func (p *Past) Add(s *metric.Sample) {
	if SetAside(s) {
		return
	}
	if s.Flags.Has(metric.ClaimBackdated) {
		s = withTrueClaim(s)
	}
	if p.added == 0 {
		p.addFirst(s)
		return
	}
	prev := &p.last
	size, prevSize := s.Size(), prev.Size()
	fell := size < prevSize
	kind, since := Classify(PointOf(prev), PointOf(s), fell)
	reason := s.DoubtReason()
	if kind == Resumption && since == prev.Time && reason != metric.StartConfirmed {
		kind = Rise // It only steps over a sample that was set aside, or over buckets that fell.
	}

	next := step{amount: -1, span: float32(s.Time - prev.Time)}
	switch kind {
	case Rise:
		next.amount = amountOf(size - prevSize)
		p.afterRise(s, size, prevSize)
	case Birth:
		next.amount = amountOf(size)
		p.remember(prev, s, leftByBreak)
	case Resumption:
		base, _ := s.Base()
		next = step{amount: amountOf(size - base.Size()), span: float32(s.Time - since)}
		p.afterResumption(s, since)
	case Nothing:
		if reason == metric.OtherWriter && s.Start != prev.Start && PointOf(s).HasStart() {
			next = step{amount: amountOf(size), span: -float32(s.Time - s.Start)}
		}
		switch {
		case fell && abs(s.Claim-prev.Claim) <= wobble, reason == metric.ValueDipped:
			p.remember(prev, s, leftByDip)
		case reason == metric.TargetRelabelled, reason == metric.SeriesRenamed:
		case !fell && s.Claim != prev.Claim:
			p.remember(prev, s, leftByRise) // It may yet prove to be a burst of the same counter.
		default:
			p.remember(prev, s, leftByBreak)
		}
	}

	p.life.began.push(kind == Birth)
	if kind == Birth {
		p.life.firstTime, p.life.byFall = s.Time, fell
	}
	isNewStart := s.Claim >= prev.Time && s.Claim != prev.Claim
	p.newStarts.push(isNewStart)
	p.risingStarts.push(isNewStart && size > prevSize)
	if fell {
		p.newStarts, p.risingStarts = 0, 0
	}
	p.falls.push(fell)
	p.restartsByFall.push(kind == Birth && fell)
	p.shares.push(reason == metric.WriterResumed && fell)
	p.drifts.push(!fell && s.Claim != prev.Claim && s.Claim < prev.Time && (kind == Rise || kind == Nothing))
	p.doubtedStarts.push(reason == metric.StartDoubted || reason == metric.StartRenewed)
	if reason == metric.ValueRecovered {
		p.restartsByFall = 0 // That restart was a false zero.
	}
	p.doubts.push(kind != Rise || s.Claim != prev.Claim || s.Doubt != nil)
	next.gap = float32(s.Time - prev.Time)
	p.push(s, next)
	p.forgetOld()
}

func withTrueClaim(s *metric.Sample) *metric.Sample {
	reported := *s
	reported.Claim, reported.Flags = trueClaim(s), s.Flags&^metric.ClaimBackdated
	return &reported
}

func (p *Past) addFirst(s *metric.Sample) {
	first := step{amount: -1, span: -1}
	if kind, since := ClassifyFirst(PointOf(s)); kind == Birth {
		first = step{amount: amountOf(s.Size()), span: -float32(s.Time - since)}
	}
	p.life.began, p.life.firstTime = 1, s.Time
	p.push(s, first)
}

func amountOf(increment float64) float32 {
	if !(math.Abs(increment) <= math.MaxFloat32) {
		return -1
	}
	return float32(math.Abs(increment))
}

func (p *Past) push(s *metric.Sample, next step) {
	p.steps[p.added%Recent] = next
	p.last, p.isCurrent = *s, false
	p.last.Doubt = nil
	p.added++
}

func (p *Past) afterRise(s *metric.Sample, size, prevSize float64) {
	prev := &p.last
	switch moved := abs(s.Claim - prev.Claim); {
	case s.Claim >= prev.Time && p.renewsByHabit(s):
		p.forget(func(r *remembered) bool { return r.how == leftByRise || r.how == leftAsStamp })
	case awaitsConfirmation(s):
		p.remember(prev, s, leftByRise)
		p.rememberStamp(s)
	case s.Flags.Has(metric.Stamped), s.DoubtReason() == metric.RestartSeenTwice, prev.Claim == 0 && moved != 0:
	case moved > wobble, moved > 0 && (s.Flags.Has(metric.FromSDK) || p.falls.lately()):
		p.remember(prev, s, leftByRise)
	case moved == 0:
		// A counter that has passed a value by itself did restart.
		p.forget(func(r *remembered) bool {
			return r.how == leftByBreak && (r.Claim == s.Claim || r.anyStart) && prevSize < r.size && r.size <= size
		})
		if p.isJump(prevSize, size) {
			p.remember(prev, s, leftByJump)
			p.remembered[len(p.remembered)-1].jump = size - prevSize
		}
	}
}

// renewsByHabit reports whether so many new starts have come with no fall that they are one writer's, which
// will not return to any of them. An SDK's may be those of a pool of workers.
func (p *Past) renewsByHabit(s *metric.Sample) bool {
	if s.Flags.Has(metric.FromSDK) {
		return p.newStarts.times() >= 16
	}
	return p.newStarts.times() >= 2 && !p.falls.lately()
}

// isJump reports whether a large counter has risen by a good share of itself, and far more than last time.
func (p *Past) isJump(from, to float64) bool {
	lastStep := p.steps[(p.added-1)%Recent]
	return from >= 1000 && to-from >= from/64 && (lastStep.span < 0 || to-from > 8*float64(lastStep.amount) || p.falls&1 != 0)
}

// awaitsConfirmation reports whether a sample that was counted as a rise may yet prove to be a new process's.
func awaitsConfirmation(s *metric.Sample) bool {
	return s.Flags.Has(metric.FromSDK) && s.Flags.Has(metric.Stamped) && s.Doubt == nil && !s.Flags.Has(metric.Baseline)
}

func (p *Past) rememberStamp(s *metric.Sample) {
	added := IncrementOf(&p.last, s)
	counted := *s
	counted.Start, counted.Value, counted.Histogram = s.Time-1, added.Value, metric.Histogram{Float: added.Histogram}
	p.remember(&counted, s, leftAsStamp)
}

func (p *Past) afterResumption(s *metric.Sample, since int64) {
	p.forget(func(r *remembered) bool { return r.Time == since })
	// What a dip read was never the counter's value, so no later sample continues it.
	wasDip := s.DoubtReason() == metric.ValueRecovered && (p.last.Start == s.Start || p.last.Claim == s.Claim || s.Flags.Has(metric.Stamped|metric.Renewed))
	if !wasDip && p.last.Time != since {
		p.remember(&p.last, s, leftByBreak)
	}
}

// remember keeps a value that a sample has left.
func (p *Past) remember(left, by *metric.Sample, how leaving) {
	if how == leftByRise {
		p.forget(func(r *remembered) bool { return r.how == leftByRise && r.Claim == left.Claim })
	}
	if len(p.remembered) == maxRemembered {
		p.remembered = slices.Delete(p.remembered, 0, 1)
	}
	r := remembered{Sample: *left, size: left.Size(), leftAt: by.Time, leftBy: p.added, how: how}
	r.anyStart = by.Flags.Has(metric.Renewed) && by.Size() < r.size
	// A value with a start of its own is known by that, and needs no pace.
	if r.anyStart || abs(left.Claim-by.Claim) <= wobble || by.Flags.Has(metric.Stamped) {
		r.pace, _ = p.Pace()
	}
	r.Doubt = nil
	p.remembered = append(p.remembered, r)
}

func (p *Past) forget(unwanted func(*remembered) bool) {
	for i := len(p.remembered) - 1; i >= 0; i-- {
		if unwanted(&p.remembered[i]) {
			p.remembered = slices.Delete(p.remembered, i, i+1)
		}
	}
}

func (p *Past) forgetOld() {
	if len(p.remembered) == 0 || p.last.Time-p.remembered[0].leftAt <= memoryMillis {
		return
	}
	var longest float32
	for _, step := range p.steps {
		longest = max(longest, step.gap)
	}
	since := p.last.Time - memoryFor(int64(longest))
	p.forget(func(r *remembered) bool {
		// Where many writers take turns, one of them may report far less often than the series has samples.
		isOtherWriter := r.Claim != p.last.Claim && p.added-r.leftBy <= Recent
		return r.leftAt < since && !isOtherWriter
	})
}

// watches reports whether a sample after s could continue a remembered value with neither a fall nor a new start.
func (p *Past) watches(s *metric.Sample) bool {
	size := s.Size()
	for i := range p.remembered {
		r := &p.remembered[i]
		sameStart := r.Claim == s.Claim
		if r.how == leftAsStamp && sameStart || r.size > size && (sameStart || r.anyStart || s.Flags.Has(metric.Stamped)) {
			p.last.Flags |= metric.Watchful
			return true
		}
	}
	return false
}

// rememberedAt returns the value that is remembered from a time, or nil.
func (p *Past) rememberedAt(time int64, asStamp bool) *remembered {
	for i := range p.remembered {
		if r := &p.remembered[i]; r.Time == time && (r.how == leftAsStamp) == asStamp {
			return r
		}
	}
	return nil
}

// bucketBelow returns the highest value that a bucket left by a dip and has now climbed back to, or nil.
func (p *Past) bucketBelow(previous, size float64) *remembered {
	var best *remembered
	for i := range p.remembered {
		r := &p.remembered[i]
		if r.how == leftByDip && r.Claim == p.last.Claim && previous < r.size && r.size <= size && (best == nil || r.size > best.size) {
			best = r
		}
	}
	return best
}

// Pace is the highest rate among the recent increments, in events a millisecond.
func (p *Past) Pace() (pace float64, known bool) {
	if !p.isCurrent {
		p.measure()
	}
	return p.pace, p.hasPace
}

// measure takes the second longest span for the interval, because the longest may be an outage and the
// shortest those between two writers. No increment is spread over less than that.
func (p *Past) measure() {
	steps := p.steps[:min(p.added, Recent)]
	var longest, second float32
	for _, s := range steps {
		if s.span > longest {
			longest, second = s.span, longest
		} else if s.span > second {
			second = s.span
		}
	}
	interval := second
	if interval == 0 {
		interval = longest
	}
	// The fastest step is found by cross-multiplying, because this runs for each doubted sample.
	amount, span, shortest := -1.0, 1.0, max(float64(interval), 1)
	for i := range steps {
		ownAmount, ownSpan := float64(steps[i].amount), math.Abs(float64(steps[i].span))
		if ownSpan < shortest {
			ownSpan = shortest
		}
		if ownAmount >= 0 && ownAmount*span > amount*ownSpan {
			amount, span = ownAmount, ownSpan
		}
	}
	p.pace, p.hasPace, p.interval, p.isCurrent = max(amount, 0)/span, amount >= 0, float64(interval), true
}

// usual is what the series counts at its pace in some time, or in one interval if that is longer.
func (p *Past) usual(millis int64) float64 {
	pace, _ := p.Pace()
	if p.added == 1 {
		// The only sample's life may be shorter than the interval, of which this time is the first sign.
		return min(pace*float64(millis), max(float64(p.steps[0].amount), 0))
	}
	return pace * max(float64(millis), p.interval)
}

// Reach is what the series could plausibly count in some time. It is infinite if there is no pace yet.
func (p *Past) Reach(millis int64) float64 {
	if _, known := p.Pace(); !known {
		return math.Inf(1)
	}
	return max(minReach, reachFactor*p.usual(millis))
}
