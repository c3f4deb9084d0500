package starts

import "github.com/onset-metrics/onset/internal/model/metric"

// maxStart keeps differences between starts from overflowing.
const maxStart = 1 << 53

// Part is one series' share of a cumulative point. A counter or a native histogram is a point of one
// part. A classic histogram or summary has a part for each bucket, its sum and its count.
type Part struct {
	// Sample comes with the reported start in Claim, and with its source and policy in Flags.
	// Settle gives it its start, its other flags and any doubt.
	Sample metric.Sample
	// Reason is set by Settle. The sample must not be stored if it is a refusal.
	Reason metric.Reason
	// IsCount says that the part counts all of the point's observations.
	IsCount bool
	// Beginning is the verdict of JudgeNewcomers, for a sample that begins its series or returns to a page.
	Beginning Beginning
	// Decided is what another Onset decided on the sample before it exported it, or nil.
	Decided *metric.DecisionRow

	// Previous is the last sample with a value that is not SetAside, or nil.
	Previous *metric.Sample
	// Aside is the last sample that is SetAside, if that lies between Previous and this one.
	Aside *metric.Sample
	// Next is the sample after a late one, chosen like Previous, or nil.
	Next *metric.Sample
	// Past is the series' past up to Previous, if that is at hand. Settle recalls it if it must, and
	// adds the sample to it.
	Past *Past

	// doubt is what the settled Sample's points to, so that a doubt that is only encoded costs no allocation.
	doubt metric.Doubt
	// federatedBaseline is the time of a baseline that another Onset's federation page tells of, or 0.
	federatedBaseline int64
}

// Detach lets the settled sample outlive the part.
func (p *Part) Detach() {
	if p.Sample.Doubt == &p.doubt {
		p.Sample.Doubt = new(p.doubt)
	}
}

// Evidence is what is known of a point besides its parts.
type Evidence struct {
	// Page is zero unless the point was scraped.
	Page metric.Page
	// WasAbsent says that the series' newest sample is a stale marker.
	WasAbsent bool
	// Stored is the point's count as it was settled before, when it is settled again. It stands in for
	// the page, which is not kept.
	Stored *metric.Sample
	// Recall reads the past of the part with the given index from the store.
	Recall func(part int) *Past
}

// Settle decides what the parts of one point add to their series' counts.
func Settle(parts []Part, e *Evidence) {
	for i := range parts {
		parts[i].readFederatedBaseline()
		s := &parts[i].Sample
		if s.Claim == 0 || s.Claim > maxStart || s.Claim < -maxStart {
			s.Claim = 0
			s.Flags |= metric.Unclaimed
		}
	}
	trustAll(parts, e)

	count := Leader(parts)
	var lead trial
	var decided verdict
	if count >= 0 {
		lead = newTrial(parts, count, e)
		lead.notePartsThatFell(parts)
		decided = lead.decide()
		lead.apply(decided)
	}
	for i := range parts {
		if i == count || !parts[i].Sample.Flags.Has(metric.Weighed) {
			continue
		}
		t := newTrial(parts, i, e)
		if count >= 0 {
			t.follow(&lead, decided)
		} else {
			t.apply(t.decide())
		}
	}
}

// Leader returns the index of the part that the others are judged by, or -1 if each is judged alone.
func Leader(parts []Part) int {
	leader := -1
	for i := range parts {
		if parts[i].IsCount && parts[i].Sample.Flags.Has(metric.Weighed) {
			leader = i
		}
	}
	return leader
}

// ShowsEvidence reports whether a page can make even a plain rise count otherwise.
func ShowsEvidence(page *metric.Page) bool {
	return page.Relabelled || page.PreviousProcessStart != 0 && page.ProcessStart != page.PreviousProcessStart
}

// arrivalFlags are those that a sample has before it is settled.
const arrivalFlags = metric.SumPart | metric.Weighed | metric.FromSDK | metric.FromOnset | metric.Untyped | metric.OfSummary |
	metric.ClaimBackdated

// Continues reports, more cheaply than Settle, that a sample which did not fall settles to the start,
// claim and flags of the previous one. When it is false, ask Settle.
func Continues(prevFlags metric.Flags, prevClaim int64, flags metric.Flags, claim int64) bool {
	if claim == 0 {
		flags, claim = flags|metric.Unclaimed, prevClaim
	}
	return claim == prevClaim && prevFlags == flags|prevFlags&(metric.Inferred|metric.Repaired|metric.TookOver|metric.Renewed)
}

// Unsettle returns a stored cumulative sample as it arrived, to be settled against another
// past. It reports false for a sample that no earlier one affects.
func Unsettle(stored *metric.Sample) (metric.Sample, bool) {
	s, source := *stored, stored.Flags.Source()
	wasDelta := s.Flags.Has(metric.Delta)
	if source == metric.Verbatim || wasDelta && (!mayBeForwarded(s.Flags) || s.Claim != 0) {
		return s, false
	}
	switch {
	case s.Flags.Has(metric.Unclaimed):
		s.Claim = 0
	case wasDelta:
		s.Claim = s.Start
	}
	s.Start, s.Doubt = 0, nil
	s.Flags = source.Flags() | s.Flags&(arrivalFlags|metric.PartFell)
	return s, true
}

// SetAside reports whether a late sample was too high for its place, so that the next one is counted
// as if it were not there.
func SetAside(s *metric.Sample) bool { return s.DoubtReason() == metric.LateTooHigh }

// SettledAlike reports whether two settlements of one sample count the same, now and later.
func SettledAlike(a, b *metric.Sample) bool {
	const counting = metric.Delta | metric.Baseline | metric.Signed | metric.PartFell | metric.Void | metric.TookOver |
		metric.Watchful | metric.Stamped | metric.Renewed
	baseA, _ := a.Base()
	baseB, _ := b.Base()
	return a.Start == b.Start && a.Claim == b.Claim && a.Flags&counting == b.Flags&counting &&
		a.DoubtReason() == b.DoubtReason() && baseA.Time == baseB.Time && baseA.SameValue(&baseB)
}

// CountsAlike reports whether a stored sample and a new settlement of it both go on with the life of
// the previous sample, and differ only in when that is thought to have begun.
func CountsAlike(prev, stored, s *metric.Sample) bool {
	relabelled := *stored
	relabelled.Start = s.Start
	return !prev.Flags.Has(metric.Delta) && !s.Flags.Has(metric.Delta) &&
		s.Start == prev.Start && stored.Start < prev.Time && SettledAlike(&relabelled, s)
}

// IsPlainRise reports whether a stored sample was settled without a look at its series' past.
func IsPlainRise(prev, s *metric.Sample) bool {
	return s.Claim == prev.Claim && s.Start == prev.Start && s.Doubt == nil && !(s.Size() < prev.Size()) &&
		!prev.Flags.Has(metric.Watchful) && !s.Flags.Has(metric.Baseline)
}

// trueClaim is the millisecond of the reported start, which is the same on all samples of one life.
func trueClaim(s *metric.Sample) int64 {
	if s.Flags.Has(metric.ClaimBackdated) {
		return s.Claim + 1
	}
	return s.Claim
}

// IsOtherWriter reports whether a pushed sample is of another process than the stored one that has its time.
func IsOtherWriter(stored, s *metric.Sample) bool {
	switch {
	case !stored.HasValue() || stored.Flags.Has(metric.Delta|metric.Unclaimed) || stored.Claim == 0:
		return false
	case trueClaim(s) == trueClaim(stored) || s.Flags.Has(metric.FromOnset) && s.Claim == stored.Start:
		return false
	default:
		// Replicas that scrape one counter at the same moment may each have their own guess at its start.
		return s.Flags.Source() == metric.OTLP || !stored.SameValue(s)
	}
}
