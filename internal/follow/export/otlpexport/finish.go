package otlpexport

import "slices"

// Why a point is skipped.
const (
	relabelled       = "relabelled"
	gaugeHistogram   = "gauge_histogram"
	incomplete       = "incomplete"
	notANumber       = "not_a_number"
	before1970       = "before_1970"
	lateWithoutStart = "late_without_start"
	subtracted       = "subtracted"
)

// maxWaitingExemplars is how many exemplars of a stream wait for its next point.
const maxWaitingExemplars = 64

// finish takes an assembled point through the last steps and into the round.
func (m *mapper) finish(p *point) {
	p.sortOutStale()
	switch {
	case p.Time <= 0:
		m.round.skip(before1970)
		return
	case p.stale && p.Lead.Rank < topBucket:
		return // Only a bucket or a quantile has gone.
	case !p.stale && !p.has(someBucket) && (p.Form != summaryForm || p.Delta):
		m.leaveOut(p)
		return
	case !p.stale && !p.hasValue() && (p.Delta || p.Form >= explicitForm):
		m.round.skip(notANumber)
		return
	case p.Delta:
		if !p.stale && !m.payOwed(p) {
			return
		}
	case p.Form.counts():
		if reason := m.giveStart(p); reason != "" {
			m.round.skip(reason)
			return
		}
		if p.cameAsDelta && p.Form >= explicitForm && !p.stale {
			m.widenExtremes(p)
		}
	}
	if key := (streamKey{ID: p.stream.id}); len(m.Exemplars) > 0 && !p.stale {
		waiting, _ := m.Exemplars.get(key, m.Clock)
		p.Exemplars = append(waiting, p.Exemplars...)
		delete(m.Exemplars, key)
	}
	m.round.add(p)
}

// leaveOut takes parts that make no point. Those of a delta are owed to the next, so that totals hold.
func (m *mapper) leaveOut(p *point) {
	if p.sortOutStale(); p.stale {
		return
	}
	if !p.Delta {
		m.round.skip(incomplete)
		return
	}
	m.addOwed(p)
	m.Owed.keep(p.streamKey(), slices.Clone(p.Parts), m.Clock, p.Lead.Interval)
}

// payOwed adds to a delta what its stream owes, and reports whether it can be sent. OTLP has no way
// to take events back, so a correction below zero is owed in turn.
func (m *mapper) payOwed(p *point) bool {
	owed := m.addOwed(p)
	if (owed || p.Lead.Late && !p.cameAsDelta) && p.Form.counts() && p.count() < 0 {
		m.Owed.keep(p.streamKey(), slices.Clone(p.Parts), m.Clock, p.Lead.Interval)
		return false
	}
	if owed {
		delete(m.Owed, p.streamKey())
	}
	return true
}

// addOwed also drops the parts that are NaN, which would spoil a receiver's sum for good.
func (m *mapper) addOwed(p *point) bool {
	if len(p.Parts) > 1 && !p.cameAsDelta {
		p.Parts = slices.DeleteFunc(p.Parts, func(part part) bool { return !part.hasValue() })
	}
	owed, ok := m.Owed.get(p.streamKey(), m.Clock)
	for _, amount := range owed {
		if own := find(p.Parts, amount); own != nil {
			own.add(&amount, 1)
		} else {
			p.Parts = put(p.Parts, amount)
		}
	}
	return ok
}

// keepExemplar keeps an exemplar that came without a sample for the next point of its stream.
func (m *mapper) keepExemplar(s *series, encoded []byte) {
	key := streamKey{ID: s.stream.id}
	waiting, _ := m.Exemplars.get(key, m.Clock)
	waiting = append(waiting, encoded)
	m.Exemplars.keep(key, waiting[max(0, len(waiting)-maxWaitingExemplars):], m.Clock, 0)
}
