package starts

import (
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// This file decides whether a sample continues a value that its series left: after a dip or a false zero,
// or because several processes take turns on one series.

// resumption returns the verdict for a sample that continues a remembered value.
func (t *trial) resumption() (verdict, bool) {
	isNewStart := t.moved != 0 && (t.s.Claim > t.prev.Time || t.stamp)
	if isNewStart && !t.prev.Flags.Has(metric.Watchful) {
		return verdict{}, false // Nothing remembered can have this start, so the past need not be read.
	}
	if t.moved == 0 && !t.dropped && !t.fell && !t.prev.Flags.Has(metric.Watchful) {
		return verdict{}, false
	}
	var best *remembered
	past := t.past()
	for i := range past.remembered {
		r := &past.remembered[i]
		if (best == nil || t.prefers(r, best)) && t.mayContinue(r) {
			best = r
		}
	}
	if best == nil {
		return verdict{}, false
	}
	return verdict{outcome: resumes, reason: t.reasonToResume(best), from: best.Sample}, true
}

// hasRememberedStart reports whether an earlier sample than the previous one reported the same start.
func (t *trial) hasRememberedStart() bool {
	claim := t.s.Claim
	if claim > t.prev.Time || claim == t.prev.Time && !t.has(metric.FromSDK) {
		return false
	}
	return slices.ContainsFunc(t.past().remembered, func(r remembered) bool { return r.Claim == claim })
}

// observesSameCounter reports whether the sample's start has taken turns with the previous one's on one line of values.
func (t *trial) observesSameCounter() bool {
	past := t.past()
	isSame := func(r remembered) bool { return r.Claim == t.s.Claim && r.how == leftByRise }
	return !past.falls.lately() && slices.ContainsFunc(past.remembered, isSame)
}

// prefers picks the value with the sample's own start, and then the one that gives the fewest events.
func (t *trial) prefers(a, b *remembered) bool {
	if (a.how == leftAsStamp) != (b.how == leftAsStamp) {
		return a.how == leftAsStamp
	}
	if t.hasStartOf(a) != t.hasStartOf(b) {
		return t.hasStartOf(a)
	}
	return a.size > b.size
}

func (t *trial) hasStartOf(r *remembered) bool {
	if t.dropped {
		return r.Claim == 0 || r.Claim == t.s.Claim
	}
	return r.Claim == t.s.Claim || t.has(metric.FromOnset) && r.Start == t.s.Claim
}

// changesWriter reports whether a sample has the start of a remembered value, and not the previous one's.
func (t *trial) changesWriter(r *remembered) bool {
	if t.dropped {
		return r.Claim == 0
	}
	return t.moved != 0 && !t.stamp && t.hasStartOf(r)
}

func (t *trial) mayContinue(r *remembered) bool {
	if !(t.size >= r.size) {
		return false
	}
	var fits bool
	switch {
	case r.how == leftAsStamp:
		fits = t.confirms(r)
	case r.how == leftByJump:
		fits = t.returnsFromJump(r)
	case t.changesWriter(r):
		fits = t.continuesOtherWriter(r)
	case t.fell:
		fits = t.moved == 0 && t.hasStartOf(r) && t.isWithinReachOf(r)
	default:
		fits = t.climbsBackTo(r)
	}
	return fits && canHaveGrown(&r.Sample, t.s)
}

func (t *trial) isWithinReachOf(r *remembered) bool {
	rise := t.size - r.size
	if rise <= minReach {
		return true
	}
	// The pace of today may be that of a long false zero.
	elapsed := t.s.Time - r.Time
	return rise <= reachFactor*r.pace*float64(elapsed) || rise <= t.reach(elapsed)
}

// confirms reports whether an SDK has repeated a start that was taken for a stamp. It was then the start
// of a new process which reported within a millisecond.
func (t *trial) confirms(r *remembered) bool {
	return r.Claim == t.s.Claim && !t.has(metric.Unclaimed) && (t.isSmall() || t.isWithinKnownReach(t.s.Time-r.Claim))
}

// returnsFromJump reports whether a jump that was believed was a second writer's first sample, or garbage.
func (t *trial) returnsFromJump(r *remembered) bool {
	rise := t.size - r.size
	isClose := rise > 0 && rise <= r.size/256 && rise <= r.jump/8
	if !isClose || !t.hasStartOf(r) {
		return false
	}
	return t.fell || r.size > t.prevSize && t.past().shares.lately() || t.moved != 0 && t.has(metric.FromOnset)
}

func (t *trial) continuesOtherWriter(r *remembered) bool {
	isExact := t.has(metric.FromSDK | metric.FromOnset)
	mayWobble := !isExact && abs(t.moved) <= wobble && !t.past().shares.lately()
	if mayWobble && t.size > r.size*9/8 && !t.isWithinReachOf(r) {
		return false // A start that wobbles can repeat by chance.
	}
	if t.fell {
		return r.how != leftByRise || !t.isRace()
	}
	// Two observers of one counter also give two starts, but their values make one line. So the
	// writers count apart only where something else shows that they are separate.
	past := t.past()
	if past.shares.lately() || t.isYoung() || r.how != leftByRise && (isExact || past.falls.lately()) {
		return true
	}
	return r.size > t.prevSize && t.jumps()
}

// climbsBackTo reports whether a rise with no new start ends a dip or a false zero.
func (t *trial) climbsBackTo(r *remembered) bool {
	switch {
	case r.size <= t.prevSize:
		return false
	case r.anyStart:
	case t.moved != 0 && !t.stamp:
		wobbles := abs(r.Claim-t.s.Claim) <= wobble && !t.has(metric.FromSDK) && t.s.Claim <= t.prev.Time
		return wobbles && r.how == leftByDip && t.isWithinReachOf(r)
	case !t.stamp && !t.hasStartOf(r):
		return false
	}
	switch {
	case r.how == leftByDip:
		return true
	case r.how != leftByBreak, t.size > r.size*9/8 && !t.isWithinReachOf(r):
		return false
	case t.past().shares.lately():
		return true
	case t.has(metric.FromSDK) && t.moved == 0 && !r.anyStart:
		return true // An SDK takes a new start when it restarts, so these are workers that were forked with one.
	default:
		// A burst after a true restart is far above the old value too, which then explains little of it.
		explainsMost := t.size-r.size <= r.size-t.prevSize
		return explainsMost && (t.jumps() || t.leapsFromZero())
	}
}

// leapsFromZero reports whether a counter came back from exactly 0 much faster than it has ever counted.
// A restart seldom meets a sample at 0, but a failed reading nearly always does.
func (t *trial) leapsFromZero() bool {
	return t.prevSize == 0 && t.hasPace() && t.size > max(minReach, 3*t.past().usual(t.gap()))
}

func (t *trial) reasonToResume(r *remembered) metric.Reason {
	switch {
	case r.how == leftAsStamp:
		return metric.StartConfirmed
	case t.fell, t.past().shares.lately(), t.changesWriter(r) && t.has(metric.FromSDK):
		return metric.WriterResumed
	case t.prevSize == 0, r.how == leftByDip && t.wasSlightDip(r):
		return metric.ValueRecovered
	case t.changesWriter(r):
		return metric.WriterResumed
	default:
		return metric.ValueReturned
	}
}

// wasSlightDip reports whether the previous sample is too close below a value to be another writer's.
func (t *trial) wasSlightDip(r *remembered) bool {
	depth := r.size - t.prevSize
	return depth <= minReach || depth <= reachFactor*r.pace*float64(t.gap()) || depth <= t.reach(t.gap()) && t.hasPace()
}

func (t *trial) hasPace() bool {
	_, known := t.past().Pace()
	return known
}

// canHaveGrown reports whether a sample can have grown from an earlier one that is no larger.
func canHaveGrown(earlier, s *metric.Sample) bool {
	if earlier.Histogram.IsZero() || s.Histogram.IsZero() {
		return earlier.Histogram.IsZero() == s.Histogram.IsZero()
	}
	return !Fell(earlier, s)
}
