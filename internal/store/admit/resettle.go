package admit

import (
	"math"
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/history"
)

// maxAmended bounds how many samples one late arrival can change.
const maxAmended = 4096

// A batch changes samples of a series to no effect on counts only in proportion to those that it adds. The
// others keep an older guess at the start of their life.
const spareAmended, amendedForEach = 64, 4

// unsettled marks a late point whose followers were settled without it. The timelines of its parts share it.
type unsettled struct {
	after int64
	parts []latePart
	// unchanged counts the followers in a row that came out as they were.
	unchanged int
}

type latePart struct {
	line    *timeline
	isCount bool
}

// lateParts returns those of a point's rows that are late, or nil. It first settles the followers of any
// earlier point that had other parts.
func (w *writer) lateParts(rows []arrival) []latePart {
	if len(w.timelines) == 0 {
		return nil
	}
	var parts []latePart
	seen := map[*timeline]bool{}
	for i := range rows {
		if line := w.timelines[rows[i].slot]; line != nil && !seen[line] {
			seen[line] = true
			parts = append(parts, latePart{line, rows[i].kind.Has(metric.Count)})
		}
	}
	var compared *unsettled
	for _, part := range parts {
		if u := part.line.unsettled; u != nil && u != compared {
			compared = u
			if !slices.Equal(u.parts, parts) {
				w.settleFollowers(u, math.MaxInt64)
			}
		}
	}
	return parts
}

// awaitFollowers notes that the samples after a late point must be settled again.
func (w *writer) awaitFollowers(parts []latePart, p *settlement) {
	u := &unsettled{after: p.parts[0].Sample.Time, parts: parts}
	for _, part := range parts {
		part.line.unsettled = u
	}
	// The new point may show that one before it was set aside for nothing.
	for i := range p.parts {
		if part := &p.parts[i]; part.Aside != nil && !starts.SetAside(&part.Sample) {
			u.after = part.Previous.Time
			w.settleFollowers(u, math.MaxInt64)
			return
		}
	}
}

// awaitFollowers is that of the writer, for a late sample that was not settled itself.
func (t *timeline) awaitFollowers(s *metric.Sample) {
	if !s.HasValue() {
		return
	}
	if u := t.unsettled; u != nil && len(u.parts) > 1 {
		t.writer.settleFollowers(u, math.MaxInt64)
	}
	t.unsettled = &unsettled{after: s.Time, parts: []latePart{{line: t}}}
}

// prepare settles what must be before a sample is added at a time. While late samples come in order, the
// followers are settled only up to the next one, and so only once.
func (t *timeline) prepare(time int64) {
	switch u := t.unsettled; {
	case u == nil || time == u.after:
	case time < u.after:
		t.turnsBack++
		t.writer.settleFollowers(u, math.MaxInt64)
	default:
		t.writer.settleFollowers(u, time)
	}
}

// settleFollowers settles the points after a late one and before a limit again, until enough come out as
// they were. A late sample has a say in the pace of the next starts.Recent. What lies beyond the limit stays
// marked as unsettled.
func (w *writer) settleFollowers(u *unsettled, limit int64) {
	if u == nil {
		return
	}
	for range maxAmended {
		time := u.nextTime()
		if time >= limit && time != math.MaxInt64 {
			return
		}
		p := w.pointAt(u, time)
		if len(p.parts) == 0 {
			break
		}
		u.after = time
		starts.Settle(p.parts, &p.evidence)
		if w.amend(p) {
			u.unchanged = 0
			continue
		}
		u.unchanged++
		isDoubted := func(part latePart) bool { return !part.line.isPlainAfter(time, starts.Recent-u.unchanged) }
		if flags := p.parts[0].Sample.Flags; !flags.Has(metric.Weighed) || flags.Has(metric.Delta) || !slices.ContainsFunc(u.parts, isDoubted) {
			break
		}
	}
	for _, part := range u.parts {
		part.line.unsettled = nil
	}
}

// nextTime is that of the first sample that is not yet settled again, or math.MaxInt64.
func (u *unsettled) nextTime() int64 {
	time := int64(math.MaxInt64)
	for _, part := range u.parts {
		if next, ok := part.line.next(u.after); ok {
			time = min(time, next.Time)
		}
	}
	return time
}

// pointAt gathers the next samples, which have the given time, as they arrived. It leaves out those that no
// earlier one affects.
func (w *writer) pointAt(u *unsettled, time int64) *settlement {
	p := &w.resettling
	p.reset(w, len(u.parts))
	for _, late := range u.parts {
		stored, ok := late.line.next(u.after)
		if !ok || stored.Time != time {
			continue
		}
		arrived, depends := starts.Unsettle(&stored)
		if !depends {
			continue
		}
		m, part := p.add(late.line.slot, late.line, &arrived, late.isCount)
		m.stored = stored
		// Alone, a part keeps the word that another fell, unless late samples have shown that restart since.
		if len(u.parts) > 1 || part.Previous != nil && part.Previous.Start >= stored.Start {
			part.Sample.Flags &^= metric.PartFell
		}
		// Only a sample that was late can be too high for its place.
		if !starts.SetAside(&stored) {
			part.Next = nil
		}
	}
	if len(p.parts) > 0 {
		p.evidence.Stored = &p.members[max(starts.Leader(p.parts), 0)].stored
	}
	return p
}

// amend stores those of a point's parts that came out otherwise than before, and reports whether any did.
func (w *writer) amend(p *settlement) (changed bool) {
	for i := range p.parts {
		m, part := &p.members[i], &p.parts[i]
		s, line := &part.Sample, m.line
		line.past = part.Past
		switch {
		case part.Previous == nil:
			continue // It is still the first of its series.
		case part.Reason.Refused():
			*s = m.stored
			s.Flags |= metric.Void
			w.batch.Outcome.Counts[metric.Overlap]++
		case starts.SettledAlike(&m.stored, s):
			continue
		case line.amended >= spareAmended+amendedForEach*line.added && starts.CountsAlike(part.Previous, &m.stored, s):
			line.past = nil
			continue
		}
		part.Detach()
		line.change(s, &m.stored)
		line.amended++
		changed = true
	}
	return changed
}

// isPlainAfter reports whether the next n samples after the one at a time are all plain rises, which no pace affects.
func (t *timeline) isPlainAfter(time int64, n int) bool {
	if n <= 0 {
		return true
	}
	var prev metric.Sample
	isPlain, hasPrev := true, false
	t.forward(metric.FirstKey(time), history.Last, func(s *metric.Sample) bool {
		if !s.HasValue() {
			return true
		}
		isPlain = !hasPrev || starts.IsPlainRise(&prev, s)
		prev, hasPrev = *s, true
		n--
		return isPlain && n >= 0
	})
	return isPlain
}
