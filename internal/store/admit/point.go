package admit

import (
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/history"
)

const (
	// maxShift is how many writers of one series can report in the same millisecond and all be kept.
	maxShift = 64
	// maxSetAside is how many samples in a row a late one looks past for its neighbours.
	maxSetAside = 64
)

// settlement is the samples that are settled together: one counter or native histogram, or the parts of a
// classic histogram or summary at one time. Members and parts have the same order.
type settlement struct {
	writer   *writer
	members  []member
	parts    []starts.Part
	evidence starts.Evidence
}

// member is a part's series, and the memory of the samples that the part points to.
type member struct {
	slot uint32
	// in is the part's row, and stored its sample as it was if it is being settled again.
	in     *arrival
	stored metric.Sample
	// line is nil for a series' newest sample.
	line                  *timeline
	previous, aside, next metric.Sample
}

func (p *settlement) reset(w *writer, size int) {
	if p.writer == nil {
		p.writer, p.evidence.Recall = w, p.recall
	}
	// The parts point into the members, which must therefore not move.
	p.members, p.parts = slices.Grow(p.members[:0], size), slices.Grow(p.parts[:0], size)
}

// add adds a part with its neighbours.
func (p *settlement) add(slot uint32, line *timeline, s *metric.Sample, isCount bool) (*member, *starts.Part) {
	n := len(p.parts)
	p.members, p.parts = p.members[:n+1], p.parts[:n+1]
	m, part := &p.members[n], &p.parts[n]
	*part = starts.Part{}
	part.Sample, part.IsCount = *s, isCount
	m.slot, m.line = slot, line
	if line == nil {
		h := p.writer.Head
		series := h.At(slot)
		part.Previous, part.Past = h.Previous(slot, series, &m.previous), h.Past(slot, series)
	} else {
		m.findNeighbours(part)
		part.Past = line.past
	}
	if part.Past != nil && (part.Previous == nil || part.Past.Through() != part.Previous.Time) {
		part.Past = nil
	}
	return m, part
}

// findNeighbours gives a late part the samples before and after it that count.
func (m *member) findNeighbours(part *starts.Part) {
	time := part.Sample.Time
	for range maxSetAside {
		previous := m.line.previous(time)
		if previous == nil {
			break
		}
		m.previous, part.Previous, time = *previous, &m.previous, previous.Time
		if !starts.SetAside(previous) {
			break
		}
		if part.Aside == nil {
			m.aside, part.Aside = *previous, &m.aside
		}
	}
	time = part.Sample.Time
	for range maxSetAside {
		next, found := m.line.next(time)
		if !found {
			break
		}
		if !starts.SetAside(&next) {
			m.next, part.Next = next, &m.next
			break
		}
		time = next.Time
	}
}

func (p *settlement) recall(part int) *starts.Past {
	m := &p.members[part]
	if m.line == nil {
		return p.writer.recall(m.slot)
	}
	return recall(func(yield func(*metric.Sample) bool) { m.line.backward(p.parts[part].Sample.Time, yield) })
}

// recall reads the past of a series up to its newest sample.
func (w *writer) recall(slot uint32) *starts.Past {
	return recall(func(yield func(*metric.Sample) bool) { w.history(slot).Backward(history.Last, yield) })
}

func recall(backward func(yield func(*metric.Sample) bool)) *starts.Past {
	return starts.Recall(func(yield func(*metric.Sample) bool) {
		valueless := 0
		backward(func(s *metric.Sample) bool {
			if history.Counts(s) {
				return yield(s)
			}
			valueless++
			return valueless <= maxValueless
		})
	})
}

// admitPoint stores rows that have one time, and settles those of counters together.
func (w *writer) admitPoint(rows []arrival) {
	if len(w.timelines) >= maxTimelines {
		w.closeTimelines()
	}
	w.findFreeTime(rows)
	counters := rows[:0]
	for i := range rows {
		in := &rows[i]
		reason := w.check(in)
		switch {
		case reason != metric.Ordinary || in.kind.Has(metric.NoSample):
		case !w.needsSettling(in):
			in.ownHistogram()
			reason = w.admit(in)
		case len(rows) == 1 && w.admitSteadyHistogram(in):
		default:
			in.ownHistogram()
			reason = w.makeRoom(in)
			if reason == metric.Ordinary {
				counters = append(counters, *in)
			}
		}
		if in.kind.Has(metric.Mended) && reason != metric.Repeat && !reason.Refused() {
			w.note(in.row, metric.HistogramMended)
		}
		w.note(in.row, reason)
	}
	if len(counters) > 0 {
		w.settlePoint(counters)
	}
}

// admitSteadyHistogram stores a native histogram that only grew, and reports whether it was one. It
// keeps nothing of the histogram.
func (w *writer) admitSteadyHistogram(in *arrival) bool {
	s, h := &in.sample, w.Head
	if s.Histogram.IsZero() || in.decided != nil || len(w.timelines) > 0 || w.doubtsPlainRises() {
		return false
	}
	series := w.loaded(in.slot)
	var prev metric.Sample
	if !series.IsNewest(s.Time) || h.Past(in.slot, series) != nil || w.tx.BorrowPrevious(in.slot, series, &prev) == nil {
		return false
	}
	if !starts.Continues(prev.Flags, prev.Claim, s.Flags, s.Claim) || starts.Fell(&prev, s) {
		return false
	}
	s.Start, s.Claim, s.Flags = prev.Start, prev.Claim, prev.Flags
	w.logNewest(in.slot, series, s)
	w.tx.AppendAfter(in.slot, series, s, prev.Histogram)
	return true
}

// findFreeTime moves a pushed point to the next millisecond that no other writer of its series has taken.
// Workers that report by the same clock would otherwise lose all but one of their samples. A retry is moved
// in the same way, and so meets its first copy.
func (w *writer) findFreeTime(rows []arrival) {
	in := &rows[0]
	for i := range rows {
		if rows[i].kind.Has(metric.Count) {
			in = &rows[i]
		}
	}
	s := &in.sample
	if !w.needsSettling(in) || w.batch.Source == metric.Scrape || !s.Flags.Has(metric.Weighed) || s.Claim == 0 {
		return
	}
	if w.rows[in.row].refusal != metric.Ordinary || !w.accepted.Has(s.Time) {
		return
	}
	for time := s.Time; time < s.Time+maxShift; time++ {
		var stored metric.Sample
		isTaken := false
		if series := w.loaded(in.slot); !series.IsNewest(time) {
			stored, isTaken = w.storedAt(in.slot, series, time)
		}
		if !isTaken || !starts.IsOtherWriter(&stored, s) {
			for i := range rows {
				rows[i].sample.Time = time
			}
			return
		}
	}
}

// makeRoom settles what must be before a counter's sample is, or says that its time is taken.
func (w *writer) makeRoom(in *arrival) metric.Reason {
	series := w.loaded(in.slot)
	if series.IsNewest(in.sample.Time) {
		w.closeTimeline(in.slot)
	} else if stored, ok := w.storedAt(in.slot, series, in.sample.Time); ok {
		return repeatOrConflict(&stored, &in.sample)
	}
	return metric.Ordinary
}

func (w *writer) settlePoint(rows []arrival) {
	late := w.lateParts(rows)
	p := &w.arriving
	p.reset(w, len(rows))
	for i := range rows {
		in := &rows[i]
		m, part := p.add(in.slot, w.timelines[in.slot], &in.sample, in.kind.Has(metric.Count))
		m.in, part.Decided = in, in.decided
		if w.beginnings != nil {
			part.Beginning = w.beginnings[in.row]
		}
	}
	p.evidence.Page, p.evidence.WasAbsent = w.batch.Page, w.Head.At(rows[0].slot).EndedStale()
	starts.Settle(p.parts, &p.evidence)

	for i := range p.members {
		w.note(p.members[i].in.row, w.storePart(&p.members[i], &p.parts[i]))
	}
	if late != nil {
		w.awaitFollowers(late, p)
	}
}

func (w *writer) storePart(m *member, part *starts.Part) metric.Reason {
	s := &part.Sample
	if part.Reason.Refused() {
		return part.Reason
	}
	series := w.loaded(m.slot)
	if len(w.arriving.parts) > 1 && !series.IsNewest(s.Time) {
		// The point may name a series twice.
		if stored, ok := w.storedAt(m.slot, series, s.Time); ok {
			w.Head.KeepPast(m.slot, series, nil)
			w.timeline(m.slot).past = nil
			return repeatOrConflict(&stored, s)
		}
	}
	if m.line != nil {
		part.Detach()
		m.line.add(s)
		m.line.past = part.Past
		return part.Reason
	}
	w.appendNewest(m.slot, series, s)
	switch h := w.Head; {
	case part.Past == nil || part.Past.IsCalm():
		h.KeepPast(m.slot, series, nil)
	case h.Past(m.slot, series) != part.Past:
		h.KeepPast(m.slot, series, part.Past)
	}
	return part.Reason
}
