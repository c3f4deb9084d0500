package otlpexport

import (
	"slices"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// anchor is the start that was chosen for a life whose own is unknown.
type anchor struct {
	Start int64
	// Offsets is the first point, if that is subtracted from the others.
	Offsets []part
	// Suspended says that another life has begun since, which may prove to be a false zero or another writer's.
	Suspended bool
}

// giveStart gives a cumulative point a start if it lacks one. It returns why the point is not to be
// sent, if it is not.
func (m *mapper) giveStart(p *dataPoint) (skipped string) {
	l, key := &p.Lead, p.streamKey()
	if m.subtracts {
		l.Provenance = metric.Provenance{} // It is of values with nothing subtracted.
	}
	a, anchored := m.Anchors.get(key, m.Clock)
	hasStart := l.Start != 0 && l.Start < p.Time
	if anchored && a.Suspended && hasStart && l.Start != a.Start {
		anchored = false
	}
	// A receiver weighs a dip or a change of writer as the store did, provided that the start stays.
	goesOn := l.Step == starts.Rise || l.Step == starts.Resumption || l.Step == starts.Nothing && l.Doubted && l.Start != p.Time
	changesWriter := goesOn && l.Step != starts.Rise && hasStart && l.Start != a.Start && l.Start != l.PreviousStart
	if anchored && changesWriter && !l.Late {
		m.suspend(key, a, l)
		anchored = false
	}
	switch {
	case l.Late && anchored && p.Time > a.Start && l.Start <= a.Start && l.Step != starts.Birth:
		if l.Doubted && a.Offsets != nil {
			return lateWithoutStart
		}
	case l.Late && hasStart:
		return ""
	case l.Late && l.Provenance.Flags != 0:
		// Another Onset needs the sample to weigh those after it. To other receivers this start says "unknown".
		l.Start = p.Time
		return ""
	case l.Late:
		return lateWithoutStart
	case l.Step == starts.Birth && l.Since == l.Start:
		if kept, ok := m.Anchors.get(key, m.Clock); ok {
			m.suspend(key, kept, l)
		}
		return ""
	case l.Step == starts.Birth:
		// The value fell in a series that is stored with no starts.
		a = anchor{Start: min(l.Since+1, p.Time-1)}
	case goesOn && l.Step != starts.Rise && anchored && a.Offsets != nil:
		// Less its offsets, a dip would look like a restart. So the stream begins again, from what it adds.
		if offsets := basesOf(p); offsets != nil {
			a = anchor{Start: p.Time - max(l.Interval-1, 1), Offsets: offsets}
			break
		}
		m.Anchors.keep(key, anchor{Start: p.Time, Offsets: slices.Clone(p.Parts)}, m.Clock, l.Interval)
		return subtracted
	case goesOn && anchored:
	case goesOn && hasStart, p.stale || !p.hasValue():
		return ""
	case m.subtracts:
		m.Anchors.keep(key, anchor{Start: p.Time, Offsets: slices.Clone(p.Parts)}, m.Clock, l.Interval)
		return subtracted
	default:
		a = anchor{Start: p.Time}
	}
	l.Start = a.Start
	if a.Offsets != nil && !p.stale {
		a.subtractFrom(p)
	}
	m.Anchors.keep(key, a, m.Clock, l.Interval)
	return ""
}

// suspend keeps an anchor for the case that its life goes on after all.
func (m *mapper) suspend(key streamKey, a anchor, l *lead) {
	if !a.Suspended {
		a.Suspended = true
		m.Anchors.keep(key, a, m.Clock, l.Interval)
	}
}

// basesOf returns what each part of a point rose from, or nil if its count continues no earlier sample.
func basesOf(p *dataPoint) (bases []part) {
	if p.Lead.Step != starts.Resumption {
		return nil
	}
	for _, own := range p.Parts {
		if own.base != nil {
			bases = append(bases, *own.base)
		}
	}
	return bases
}

func (a *anchor) subtractFrom(p *dataPoint) {
	p.Parts = slices.DeleteFunc(p.Parts, func(part part) bool { return part.Part == otlpmap.Min || part.Part == otlpmap.Max })
	for i := range p.Parts {
		part := &p.Parts[i]
		if part.Part == otlpmap.Quantile || !part.hasValue() {
			continue
		}
		offset := find(a.Offsets, *part)
		if offset == nil || !offset.hasValue() {
			// The first point lacked this part, so it counts from here.
			a.Offsets = put(a.Offsets, *part)
			offset = find(a.Offsets, *part)
		}
		part.add(offset, -1)
	}
}
