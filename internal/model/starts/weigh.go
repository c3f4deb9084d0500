package starts

import (
	"math"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// This file has the default policy, which holds each start and each fall against what the series has been
// doing. Where two explanations fit the samples, the one with fewer events wins.

// outcome is what a weighed sample adds.
type outcome uint8

const (
	// rises adds the rise since the previous sample.
	rises outcome = iota
	// restarts adds the whole value.
	restarts
	// resumes adds the rise since a remembered value.
	resumes
	addsNothing
	// begins is the first sample of a series.
	begins
	// isForwarded is a delta that came as cumulative, and endsDeltas the first cumulative sample after deltas.
	isForwarded
	endsDeltas
)

// verdict is the decision on one point.
type verdict struct {
	outcome outcome
	reason  metric.Reason
	// reach is what the decision was held against, or 0.
	reach float64
	// from is what the sample resumes.
	from metric.Sample
}

// decide weighs a sample that stands alone, or the count of a point.
func (t *trial) decide() verdict {
	if t.prev == nil {
		t.judgeFirst()
		return verdict{outcome: begins}
	}
	if t.prev.Flags.Has(metric.Delta) {
		return t.decideAfterDelta()
	}
	if v, ok := t.takeDecision(); ok {
		return v
	}
	if t.federatedBaseline != 0 && t.federatedBaseline > t.prev.Time {
		return verdict{outcome: addsNothing, reason: metric.TargetRelabelled}
	}
	v := t.weigh()
	switch {
	case v.outcome != restarts && t.wasCountedUnderOtherLabels():
		return verdict{outcome: addsNothing, reason: metric.TargetRelabelled}
	case v.outcome == rises && t.wasCountedUnderOtherName():
		return verdict{outcome: addsNothing, reason: metric.SeriesRenamed}
	case v.outcome == rises && t.isAboveNext():
		return verdict{outcome: addsNothing, reason: metric.LateTooHigh}
	default:
		return v
	}
}

func (t *trial) decideAfterDelta() verdict {
	switch prev, s := t.prev, t.s; {
	case looksForwarded(prev, s, prev.Start) && followsForwarded(prev, s):
		return verdict{outcome: isForwarded}
	case followsForwarded(prev, s) && s.Claim == prev.Start && !Fell(prev, s):
		// What looked like a delta was a restart at the very time of the sample before it.
		return verdict{outcome: rises}
	default:
		return verdict{outcome: endsDeltas}
	}
}

func (t *trial) weigh() verdict {
	if t.moved == 0 && !t.dropped && !t.fell && !t.bucketFell && !t.sumFell && !t.prev.Flags.Has(metric.Watchful) {
		return t.weighPlainRise()
	}
	if t.stamp && t.hasRememberedStart() {
		t.stamp = false // Writers that report in step are equally old by chance.
	}
	if t.isForwardedDelta() {
		return verdict{outcome: isForwarded}
	}
	if v, ok := t.resumption(); ok {
		return v
	}
	if t.has(metric.FromOnset) && t.moved != 0 {
		// The sender had evidence that is not passed on, so its word on a new start stands.
		if t.prev.Time <= t.s.Claim && t.s.Claim < t.s.Time {
			return verdict{outcome: restarts, reason: metric.StartSkewed}
		}
		if t.s.Claim == t.s.Time {
			return verdict{outcome: addsNothing}
		}
		if t.s.Claim < t.prev.Time && t.prev.Claim != 0 {
			// It changes to an old start for another writer, of which this server has no earlier value.
			return verdict{outcome: addsNothing, reason: metric.OtherWriter}
		}
	}
	if t.fell && !t.isSumOfNegatives() {
		return t.weighFall()
	}
	v := t.weighRise()
	if v.outcome == rises && t.partsShowRestart() {
		return verdict{outcome: restarts, reason: metric.ValueFell}
	}
	return v
}

// weighPlainRise believes a rise however large it is, unless another process served the page.
func (t *trial) weighPlainRise() verdict {
	if t.has(metric.Unclaimed) && t.process() == processOther && t.jumps() {
		return verdict{outcome: addsNothing, reason: metric.OtherWriter, reach: t.reach(t.gap())}
	}
	return verdict{outcome: rises}
}

// isForwardedDelta tells a delta from a cumulative value whose start is stamped with the previous time.
func (t *trial) isForwardedDelta() bool {
	switch {
	case t.moved == 0 || t.prev.Flags.Has(metric.Stamped) || !looksForwarded(t.prev, t.s, t.prev.Claim):
		return false
	case t.has(metric.FromOnset):
		return t.gap() > 1 // A restart between samples this close can have no other start.
	default:
		goesOn := !t.fell && !t.roseByAnEighth() && !t.isSmall() && t.size > t.reach(t.gap())
		return !goesOn
	}
}

// isSumOfNegatives reports whether a sum that came without its count fell through negative observations.
func (t *trial) isSumOfNegatives() bool {
	collapsed := t.prevSize > minReach && t.size <= t.prevSize/8 && !t.keepsSettledStart()
	sameStart := !t.has(metric.Unclaimed) && t.prev.Claim != 0 && abs(t.moved) <= wobble && !collapsed
	return sumMayFall(t.prev, t.s, sameStart) && !t.isYoung()
}

func (t *trial) weighFall() verdict {
	process := processUnknown
	if t.has(metric.Unclaimed) {
		process = t.process()
	}
	switch {
	case t.size < 0 && !t.has(metric.SumPart):
		return verdict{outcome: addsNothing, reason: metric.ValueDipped}
	case t.isYoung() && t.renewsByHabit():
		t.s.Flags |= metric.Renewed
	case t.isYoung() && (!t.stamp || !t.stampsByHabit()):
		return verdict{outcome: restarts, reason: metric.StartSkewed}
	case process == processRestarted:
		return verdict{outcome: restarts, reason: metric.ProcessRestarted}
	case t.moved != 0 && !t.stamp && t.s.Claim < t.s.Time && !t.isRace(), process == processOther:
		return verdict{outcome: addsNothing, reason: metric.OtherWriter}
	case t.keepsSettledStart():
		return verdict{outcome: addsNothing, reason: metric.ValueDipped}
	}
	return t.weighFallByValue()
}

// renewsByHabit reports whether the sender's new starts have proved to mean nothing.
func (t *trial) renewsByHabit() bool {
	switch {
	case t.has(metric.FromOnset | metric.Inferred):
		return false
	case t.process() == processSame, t.evidence.Stored != nil && t.evidence.Stored.Flags.Has(metric.Renewed) && t.isScraped():
		return true
	default:
		return t.prev.Flags.Has(metric.Renewed) && t.past().doubtedStarts.times() >= 2
	}
}

// weighFallByValue tells a restart from a dip where the start does not.
func (t *trial) weighFallByValue() verdict {
	if t.size <= t.prevSize/8 || hintsAtReset(t.s) {
		return verdict{outcome: restarts, reason: metric.ValueFell}
	}
	reach := t.reach(t.gap())
	isSlight := t.size >= t.prevSize*7/8
	isRestart := t.size <= reach || !isSlight && t.size <= reachFactor*reach
	switch {
	case t.moved != 0 && !t.has(metric.Renewed) && t.isRace():
		isRestart = false
	case math.IsInf(reach, 1):
		// With no pace to go by, a restart that came back so close to the old value is the less likely story.
		isRestart = !isSlight || t.isSmall()
	case t.size > t.prevSize*63/64:
		// The floor under the reach is meant for whole events, not for the rounding of fractions.
		isRestart = t.size <= reachFactor*t.past().usual(t.gap())
	}
	if isRestart {
		return verdict{outcome: restarts, reason: metric.ValueFell}
	}
	return verdict{outcome: addsNothing, reason: metric.ValueDipped, reach: reach}
}

// keepsSettledStart reports whether another Onset has left the start as it was, which it never does at a restart.
func (t *trial) keepsSettledStart() bool {
	return t.has(metric.FromOnset) && !t.has(metric.Unclaimed) && t.prev.Claim != 0 && t.moved == 0
}

// isRace reports whether a fall is so small that two readings of one counter must have changed places.
// It is asked where the starts differ but need not be those of two processes.
func (t *trial) isRace() bool {
	oneCounter := t.s.Flags.Source() == metric.RemoteWrite || abs(t.moved) <= wobble && !t.has(metric.FromSDK)
	if !oneCounter || !t.fell || t.past().shares.lately() {
		return false
	}
	pace, known := t.past().Pace()
	return known && t.prevSize-t.size <= max(1, pace*wobble)
}

func hintsAtReset(s *metric.Sample) bool {
	h := s.Histogram
	return h.Int != nil && h.Int.CounterResetHint == histogram.CounterReset ||
		h.Float != nil && h.Float.CounterResetHint == histogram.CounterReset
}

// weighRise weighs a sample whose count did not fall.
func (t *trial) weighRise() verdict {
	young := t.isYoung()
	switch {
	case t.moved == 0:
		return t.weighPlainRise()
	case t.stamp:
		return verdict{outcome: rises, reason: metric.StartStamped}
	case young && t.joinsOtherProcess():
		return verdict{outcome: restarts, reason: metric.StartSkewed}
	case young && !t.has(metric.Inferred) && t.process() == processSame:
		return verdict{outcome: rises, reason: metric.StartRenewed}
	case t.repeatsRestart():
		return verdict{outcome: rises, reason: metric.RestartSeenTwice}
	case young && t.passesForRestart(t.s.Time-t.s.Claim):
		return verdict{outcome: restarts, reason: metric.StartSkewed}
	case young:
		return verdict{outcome: rises, reason: metric.StartDoubted, reach: t.reach(t.s.Time - t.s.Claim)}
	case t.prev.Claim == 0 && (!t.has(metric.FromOnset) || !t.jumps()):
		return verdict{outcome: rises}
	case t.jumps() && !t.driftsByHabit() && !t.observesSameCounter():
		return verdict{outcome: addsNothing, reason: metric.OtherWriter, reach: t.reach(t.gap())}
	case abs(t.moved) <= wobble:
		return verdict{outcome: rises, reason: metric.StartWobbled}
	default:
		return verdict{outcome: rises, reason: metric.StartMoved}
	}
}

// joinsOtherProcess reports whether a young SDK was already running when the previous sample was taken, or
// reports too soon after it to have restarted. That sample is then another process's, and its value says
// nothing against this one.
func (t *trial) joinsOtherProcess() bool {
	if !t.has(metric.FromSDK) || t.s.Claim >= t.prev.Time && t.gap() > wobble {
		return false
	}
	return t.isSmall() || t.isWithinKnownReach(t.s.Time-t.s.Claim)
}

func (t *trial) isWithinKnownReach(millis int64) bool {
	return t.hasPace() && t.size <= t.reach(millis)
}

// repeatsRestart reports whether the start is a second observer's guess at a restart that is already counted.
func (t *trial) repeatsRestart() bool {
	claim := t.s.Claim
	hasOneObserver := t.has(metric.FromSDK) || t.isScraped() && !t.evidence.Page.Relays
	if hasOneObserver || claim > t.prev.Time || claim < t.prev.Start-slowClock {
		return false
	}
	life := t.past().life
	return life.began.lately() && life.byFall && claim <= life.firstTime && !t.jumps()
}

// passesForRestart reports whether a value that did not fall could have been counted afresh in some time.
func (t *trial) passesForRestart(millis int64) bool {
	size := math.Abs(t.size)
	switch {
	case t.isSmall(), size >= 2*math.Abs(t.prevSize):
		return true
	case size > t.reach(millis):
		return false
	default:
		return t.roseByAnEighth() || t.restartsOften()
	}
}

// restartsOften reports whether the series has lately restarted with a fall. The runs of a short job come in
// all sizes, so after many new starts with ever higher values that fall was only the reset of a mirrored counter.
func (t *trial) restartsOften() bool {
	const tooManyInOrder = 7
	past := t.past()
	return past.restartsByFall.lately() && past.risingStarts.times() < tooManyInOrder
}

func (t *trial) roseByAnEighth() bool { return math.Abs(t.size-t.prevSize) > math.Abs(t.prevSize)/8 }

// jumps is roseBeyondReach, but where the writer is known to have changed, no rise is plausible without a pace.
func (t *trial) jumps() bool {
	isOtherWriter := t.process() == processOther || t.has(metric.FromOnset) && (t.moved != 0 || t.dropped)
	return t.roseBeyondReach() || isOtherWriter && t.size-t.prevSize > minReach && !t.hasPace()
}

// driftsByHabit reports whether the start has kept moving while the values made one line, as one writer's do.
func (t *trial) driftsByHabit() bool {
	const often = 4
	past := t.past()
	return past.drifts.times() >= often && !past.falls.lately()
}

// partsShowRestart reports whether a bucket or a sum that fell shows a restart that the count does not.
func (t *trial) partsShowRestart() bool {
	switch {
	case !t.bucketFell && !t.sumFell:
		return false
	case t.has(metric.Unclaimed) && t.process() == processRestarted:
		return t.passesForRestart(t.gap())
	case !t.bucketFell, t.size == t.prevSize && !t.sumChanged:
		return false // The buckets cover a rolling window, or the observations are negative.
	default:
		return !t.keepsSettledStart() && t.passesForRestart(t.gap())
	}
}

// wasCountedUnderOtherLabels reports whether the target had other labels since the previous sample.
func (t *trial) wasCountedUnderOtherLabels() bool {
	page, stored := &t.evidence.Page, t.evidence.Stored
	return page.Relabelled && page.CountedUntil > t.prev.Time || stored != nil && stored.DoubtReason() == metric.TargetRelabelled
}

// wasCountedUnderOtherName reports whether a series that returns to a page was only renamed for a while.
func (t *trial) wasCountedUnderOtherName() bool {
	stored := t.evidence.Stored
	return t.size > t.prevSize && (t.Beginning.Doubt == metric.SeriesRenamed || stored != nil && stored.DoubtReason() == metric.SeriesRenamed)
}

// isAboveNext reports whether a late sample would put a fall between two neighbours that show none.
func (t *trial) isAboveNext() bool {
	next := t.Next
	if next == nil || next.Flags.Has(metric.Delta) || next.Start != t.prev.Start {
		return false
	}
	sameWriter := next.Claim == t.s.Claim || next.Flags.Has(metric.Stamped)
	return sameWriter && t.prevSize <= next.Size() && next.Size() < t.size
}
