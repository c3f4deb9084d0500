package starts

import (
	"cmp"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// This file makes a second Onset count what the first did.
//
// An export gives each weighed sample its metric.Provenance. The second server takes the decision in it,
// because the first had evidence that is not passed on, such as the scraped page. When a late sample makes the
// first server change its mind, no export can say so. But the second has the same reported starts, and
// so changes its mind in the same way.
//
// A federation page has room for nothing but a start. Those are weighed again, as metric.FromOnset.

// ProvenanceOf returns that of a stored sample. The previous one may be nil.
func ProvenanceOf(prev, s *metric.Sample) metric.Provenance {
	if !s.Flags.Has(metric.Weighed) || s.Flags.Has(metric.Delta) || !s.HasValue() {
		return metric.Provenance{}
	}
	p := metric.Provenance{Flags: s.Flags}
	if !s.Flags.Has(metric.Unclaimed) {
		p.Claim = s.Claim
	}
	if prev == nil {
		p.Decision = &metric.Decision{Reason: s.DoubtReason()}
		return p
	}
	if prev.Flags == s.Flags && IsPlainRise(prev, s) && !Fell(prev, s) {
		return p
	}

	p.Decision = &metric.Decision{Previous: prev.Time, Reason: s.DoubtReason()}
	switch step, since := Classify(PointOf(prev), PointOf(s), Fell(prev, s)); {
	case step == Birth:
		p.Decision.Restarted = true
	case prev.Flags.Has(metric.Delta):
		// The receiver may have got a running sum in place of that delta, and no rise can be measured from that.
		p.Flags |= metric.Baseline
	case step == Resumption:
		p.Decision.Since = since
	}
	return p
}

// takeDecision returns the first server's verdict. It reports false if there is none, or if it rests on
// samples that this server lacks.
func (t *trial) takeDecision() (verdict, bool) {
	d := t.Decided
	if d == nil || d.Previous != t.lastStored().Time {
		return verdict{}, false
	}
	if d.Reordered && d.Reason != metric.LateTooHigh {
		return verdict{}, false // A late sample that made the first server change its mind may be stored already.
	}
	v := verdict{reason: d.Reason}
	isConfirmed := d.Reason == metric.StartConfirmed
	switch {
	case d.Flags.Has(metric.Baseline):
		v.outcome = addsNothing
	case d.Restarted && t.moved != 0:
		v.outcome, v.reason = restarts, cmp.Or(d.Reason, metric.StartSkewed)
	case d.Restarted:
		v.outcome, v.reason = restarts, cmp.Or(d.Reason, metric.ValueFell)
	case d.Since != 0 && (d.Since != t.prev.Time || isConfirmed):
		from := t.past().rememberedAt(d.Since, isConfirmed)
		if from == nil || t.isBelow(from.size) || !canHaveGrown(&from.Sample, t.s) {
			return verdict{}, false
		}
		v.outcome, v.from = resumes, from.Sample
	case t.isBelow(t.prevSize):
		return verdict{}, false
	case d.Flags.Has(metric.Stamped):
		v.reason = cmp.Or(d.Reason, metric.StartStamped)
	case t.moved != 0 && t.prev.Claim != 0:
		v.reason = cmp.Or(d.Reason, metric.StartWobbled)
	}
	t.stamp = d.Flags.Has(metric.Stamped)
	t.s.Flags |= d.Flags & metric.Renewed
	return v, true
}

// isBelow reports whether counting from a value would give fewer than no events. Only a sum can add a negative amount.
func (t *trial) isBelow(size float64) bool { return t.size < size && !t.has(metric.SumPart) }

// applyDecidedFirst settles the first sample that this server has of another's series. The start that was
// reported may have been doubted, so it counts from the settled one.
func (t *trial) applyDecidedFirst() {
	s, d := t.s, t.Decided
	s.Flags |= d.Flags & (metric.Inferred | metric.Repaired)
	if d.Previous == 0 {
		s.Flags |= d.Flags & metric.Baseline
		t.Reason = d.Reason
		t.doubt(d.Reason, 0)
	}
	// An OTLP export gives a sample with no start its own time, which the sender did not report.
	isReportedTime := d.Start == s.Time && d.Start == s.Claim && !t.has(metric.Baseline)
	if d.Start < s.Time || isReportedTime {
		s.Start = d.Start
	}
}

// baselineNotice is how long, in milliseconds, a federation page tells of a baseline.
const baselineNotice = 60 * 60_000

// FederatedBaseline returns the start by which a federation page tells another Onset that the rise up to a
// baseline is no events, or 0 if that is too long ago. The scraper may never see the baseline itself, so the
// samples after it say so too. This start lies after their time, as no settled one does.
func FederatedBaseline(baseline, time int64) int64 {
	if start := baseline + baselineNotice; start > time {
		return start
	}
	return 0
}

// readFederatedBaseline takes a start that FederatedBaseline made out of the part's sample.
func (p *Part) readFederatedBaseline() {
	s := &p.Sample
	if s.Flags.Has(metric.FromOnset) && s.Flags.Source() == metric.Scrape && s.Claim > s.Time {
		p.federatedBaseline, s.Claim = s.Claim-baselineNotice, 0
	}
}
