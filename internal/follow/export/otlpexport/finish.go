package otlpexport

import (
	"slices"

	"github.com/onset-metrics/onset/internal/model/runningsum"
)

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
func (m *mapper) finish(p *dataPoint) {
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
		if !p.stale && !m.settleDelta(p) {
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

// leaveOut takes parts that make no point. Those of a delta are added to the next, so that totals hold.
func (m *mapper) leaveOut(p *dataPoint) {
	p.sortOutStale()
	if p.stale {
		return
	}
	if !p.Delta {
		m.round.skip(incomplete)
		return
	}
	m.addPending(p)
	m.keepPending(p, slices.Clone(p.Parts))
}

// settleDelta adds to a delta what is pending for its stream, and reports whether it can be sent. OTLP has
// no way to take events back, so what a correction leaves below zero stays pending.
func (m *mapper) settleDelta(p *dataPoint) bool {
	hadPending := m.addPending(p)
	if hadPending {
		delete(m.Pending, p.streamKey())
	}
	isCorrected := hadPending || p.Lead.Late && !p.cameAsDelta
	if !isCorrected || !p.Form.counts() {
		return true
	}
	if p.count() < 0 {
		m.keepPending(p, slices.Clone(p.Parts))
		return false
	}
	if h := p.native(); h != nil {
		available, rest := runningsum.Available(h)
		p.Parts[0].Native = available
		if rest != nil {
			m.keepPending(p, []part{{Native: rest}})
		}
	}
	return true
}

func (m *mapper) keepPending(p *dataPoint, parts []part) {
	m.Pending.keep(p.streamKey(), parts, m.Clock, p.Lead.Interval)
}

// addPending adds what is pending for a stream to its point, and reports whether there was any.
// It also drops the parts that are NaN, which would spoil a receiver's sum for good.
func (m *mapper) addPending(p *dataPoint) bool {
	if len(p.Parts) > 1 && !p.cameAsDelta {
		p.Parts = slices.DeleteFunc(p.Parts, func(part part) bool { return !part.hasValue() })
	}
	pending, ok := m.Pending.get(p.streamKey(), m.Clock)
	for _, amount := range pending {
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
