package starts

import (
	"math"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// slowClock is how long before the previous sample a new start may lie and still be young.
const slowClock = 5 * 60_000

// trial is one sample that is being weighed, with the facts that the rules ask about.
type trial struct {
	*Part
	index    int
	evidence *Evidence
	// s is the part's sample, and prev its Previous.
	s, prev *metric.Sample

	// size is the value, or the count of a native histogram.
	size, prevSize float64
	fell           bool
	// bucketFell is set if the count did not fall but a bucket did, and sumFell likewise.
	bucketFell, sumFell bool
	// sumChanged is set unless the point is known to have the previous one's sum.
	sumChanged bool

	// moved is how far the reported start moved, which is 0 if there is none.
	moved int64
	// dropped is set if the previous sample reported a start and this one does not.
	dropped bool
	// stamp is set if the start changed, but only to follow the time.
	stamp bool
}

func newTrial(parts []Part, index int, e *Evidence) trial {
	p := &parts[index]
	t := trial{Part: p, index: index, evidence: e, s: &p.Sample, prev: p.Previous, size: p.Sample.Size(), sumChanged: true}
	s, prev := t.s, t.prev
	s.Flags &^= metric.PartFell
	if prev == nil || prev.Flags.Has(metric.Delta) {
		return t
	}
	t.prevSize = prev.Size()
	t.fell = t.size < t.prevSize
	if !t.fell && t.isNative() {
		t.bucketFell = Fell(prev, s)
		t.sumChanged = s.Histogram.IsZero() || prev.Histogram.IsZero() || s.Histogram.Sum() != prev.Histogram.Sum()
	}
	if s.Flags.Has(metric.Unclaimed) {
		s.Claim = trueClaim(prev)
		t.dropped = prev.Claim != 0 && !prev.Flags.Has(metric.Unclaimed)
	}
	// Another Onset may have repaired its start since, as this one has.
	if !s.Flags.Has(metric.FromOnset) || s.Claim != prev.Start {
		t.moved = trueClaim(s) - trueClaim(prev)
	}
	t.stamp = t.moved != 0 && t.followsTime()
	return t
}

// notePartsThatFell compares the other parts of a count's point with their previous samples. A part
// that was away is left out, because it may have missed a restart that the count has already seen.
func (t *trial) notePartsThatFell(parts []Part) {
	if t.prev == nil || t.fell {
		return
	}
	for i := range parts {
		p := &parts[i]
		if i == t.index || p.Previous == nil || p.Previous.Time < t.prev.Time {
			continue
		}
		fell := p.Sample.Value < p.Previous.Value
		if p.Sample.Flags.Has(metric.SumPart) {
			t.sumFell, t.sumChanged = fell, p.Sample.Value != p.Previous.Value
		} else if fell {
			t.bucketFell = true
		}
	}
}

// lastStored is the sample that readers will find before this one.
func (p *Part) lastStored() *metric.Sample {
	if p.Aside != nil {
		return p.Aside
	}
	return p.Previous
}

func (t *trial) has(flags metric.Flags) bool { return t.s.Flags.Has(flags) }

// isNative reports whether the sample or the previous one is a native histogram.
func (t *trial) isNative() bool { return !t.s.Histogram.IsZero() || !t.prev.Histogram.IsZero() }

func (t *trial) isScraped() bool { return t.s.Flags.Source() == metric.Scrape }

// gap is the time since the previous sample.
func (t *trial) gap() int64 { return t.s.Time - t.prev.Time }

// past reads the series' past from the store on first use. Most rules do without it.
func (t *trial) past() *Past {
	if t.Past == nil {
		t.Past = t.evidence.Recall(t.index)
	}
	return t.Past
}

// reach is what the series could plausibly count in some time. It is infinite if there is no pace yet.
func (t *trial) reach(millis int64) float64 { return t.past().Reach(millis) }

// roseBeyondReach reports whether the rise since the previous sample is more than is plausible.
func (t *trial) roseBeyondReach() bool {
	rise := t.size - t.prevSize
	return rise > minReach && rise > t.reach(t.gap())
}

// stampsByHabit reports whether the previous sample's start was a stamp too.
func (t *trial) stampsByHabit() bool {
	return t.prev.Flags.Has(metric.Stamped) || t.prev.Claim == t.prev.Time
}

// followsTime reports whether a start that changed is the time, the previous time, or as far from the
// time as the previous start was.
func (t *trial) followsTime() bool {
	s, prev := t.s, t.prev
	if s.Claim == s.Time || s.Claim == prev.Time {
		return true
	}
	if prev.Claim == 0 {
		return false
	}
	age, previousAge := s.Time-s.Claim, prev.Time-prev.Claim
	var slack int64
	switch stored := t.evidence.Stored; {
	case t.isScraped() && stored != nil && stored.Flags.Has(metric.Stamped):
		return true
	case t.isScraped():
		slack = stampSlack + t.evidence.Page.Duration
		if s.Claim%1000 == 0 && prev.Claim%1000 == 0 && t.gap() >= 5_000 {
			slack += 1000 // The client's clock has only whole seconds.
		}
	case t.has(metric.FromSDK):
	case prev.Flags.Has(metric.Stamped), max(abs(age), abs(previousAge)) <= stampSlack:
		// Runs of a short job are often about equally long, so a push gets slack only with more evidence.
		slack = stampSlack
	}
	// Where samples are close together, a start that stands still is within the slack too.
	return abs(age-previousAge) <= slack && t.moved > 0
}

// isYoung reports whether the start changed to one that a restart would give.
func (t *trial) isYoung() bool {
	s, prev := t.s, t.prev
	isRecent := s.Claim >= prev.Time-slowClock
	switch {
	case t.moved == 0:
		return false
	case s.Claim == s.Time && !t.isScraped():
		return false // OTLP and remote write say "unknown" in this way.
	case prev.Time <= s.Claim && s.Claim <= s.Time+t.evidence.Page.Duration:
		return true
	case t.has(metric.FromOnset):
		return false // Another Onset puts the start of each restart after the previous sample.
	case prev.Claim == 0:
		return isRecent && t.fell
	case t.has(metric.FromSDK):
		return isRecent
	case t.isScraped() && t.moved < 0 && !t.fell:
		return false // A target's clock was set back.
	default:
		return isRecent && abs(t.moved) > wobble
	}
}

// processChange is what a page's process_start_time_seconds says of the time since the previous sample.
type processChange uint8

const (
	processUnknown processChange = iota
	processSame
	processRestarted
	// processOther is an old process that did not serve the previous page, as behind a load balancer.
	processOther
)

func (t *trial) process() processChange {
	if stored := t.evidence.Stored; stored != nil {
		switch stored.DoubtReason() {
		case metric.StartRenewed:
			return processSame
		case metric.ProcessRestarted:
			return processRestarted
		case metric.OtherWriter:
			if t.isScraped() && t.has(metric.Unclaimed) {
				return processOther
			}
		}
	}
	page := &t.evidence.Page
	start, before := page.ProcessStart, page.PreviousProcessStart
	switch {
	case start == 0:
		return processUnknown
	case page.Relays && (start <= t.prev.Time || start == before):
		return processUnknown
	case before == 0 || page.Previous != t.prev.Time:
		// The previous sample's page is unknown, as after a restart of this server.
		return t.processWithoutPreviousPage()
	case start == before:
		return processSame
	case start > t.prev.Time:
		return processRestarted
	case abs(start-before) <= wobble && (start-before)%1000 == 0 && start < t.prev.Time-wobble:
		return processSame // The start is worked out from the boot time, which drifts by whole seconds.
	case start >= t.prev.Time-slowClock && start > before+wobble:
		return processRestarted
	default:
		return processOther
	}
}

// otherProcessStart is the start of the process that served the page, if that is not the previous page's. Otherwise it is 0.
func (t *trial) otherProcessStart() int64 {
	switch start := t.evidence.Page.ProcessStart; {
	case t.Decided != nil && t.Decided.Flags.Has(metric.Inferred) && t.Decided.Start < t.prev.Time:
		return t.Decided.Start
	case t.process() != processOther:
		return 0
	case t.evidence.Stored != nil:
		return t.evidence.Stored.Start
	case start < t.prev.Time:
		return start
	default:
		return 0
	}
}

func (t *trial) processWithoutPreviousPage() processChange {
	page := &t.evidence.Page
	isOld := page.ProcessStart < max(t.prev.Time-slowClock, t.prev.Claim-wobble)
	switch {
	case page.ProcessStart > t.prev.Time && page.ProcessStart <= t.s.Time+page.Duration:
		return processRestarted
	case isOld && page.Previous == 0 && !t.evidence.WasAbsent:
		return processSame
	default:
		return processUnknown
	}
}

// isSmall reports whether the value is one that any series could have counted since the last sample.
func (t *trial) isSmall() bool { return math.Abs(t.size) <= minReach }
