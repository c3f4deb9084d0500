package store

import (
	"cmp"
	"math"
	"slices"
	"sort"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/head"
)

// maxTimelines bounds the memory of a batch with late samples of many series.
const maxTimelines = 1024

// maxTurnsBack is how often a batch may go back in a series' time before the rest of its samples are sorted.
const maxTurnsBack = 8

// postpone keeps a point for the end of the batch if its series comes in disorder, and reports whether it did.
// In order of time, the followers of all late samples are settled in one pass.
func (w *writer) postpone(rows []arrival) bool {
	if len(w.timelines) == 0 {
		return false
	}
	line := w.timelines[rows[0].slot]
	if line == nil || line.turnsBack < maxTurnsBack || w.slots[rows[0].row].refusal != metric.Ordinary {
		return false
	}
	for i := range rows {
		if decided := rows[i].decided; decided != nil {
			decided.Reordered = true
		}
	}
	w.postponed = append(w.postponed, slices.Clone(rows))
	return true
}

func (w *writer) admitPostponed() {
	slices.SortStableFunc(w.postponed, func(a, b []arrival) int {
		return cmp.Or(cmp.Compare(a[0].slot, b[0].slot), cmp.Compare(a[0].sample.Time, b[0].sample.Time))
	})
	for _, rows := range w.postponed {
		w.admitPoint(rows)
	}
	w.postponed = nil
}

// admitLate takes a row that needs no settling, and is not after the newest sample of its series.
func (w *writer) admitLate(in *arrival, series *head.Series) metric.Reason {
	s := &in.sample
	if in.kind.Has(metric.OnlyNewest) {
		return metric.Ordinary
	}
	if s.Flags.Has(metric.Delta) {
		return w.timeline(in.slot).insertDelta(in)
	}
	if stored, ok := w.storedAt(in.slot, series, s.Time); ok {
		return repeatOrConflict(&stored, s)
	}
	line := w.timeline(in.slot)
	line.add(s)
	line.awaitFollowers(s)
	return metric.Ordinary
}

// storedAt returns a series' sample at a time that is not after its newest.
func (w *writer) storedAt(slot uint32, series *head.Series, time int64) (metric.Sample, bool) {
	// Pages with their own timestamps repeat the newest sample all the time.
	var last metric.Sample
	if w.store.head.Previous(slot, series, &last) != nil && last.Time == time && w.timelines[slot] == nil {
		return last, true
	}
	line := w.timeline(slot)
	line.prepare(time)
	if stored := line.during(period{time, time}); len(stored) > 0 {
		return stored[0], true
	}
	return metric.Sample{}, false
}

func repeatOrConflict(stored, s *metric.Sample) metric.Reason {
	if stored.SameValue(s) {
		return metric.Repeat
	}
	return metric.Conflict
}

func (w *writer) timeline(slot uint32) *timeline {
	line := w.timelines[slot]
	if line == nil {
		if w.timelines == nil {
			w.timelines = map[uint32]*timeline{}
		}
		line = &timeline{writer: w, slot: slot}
		w.timelines[slot] = line
	}
	return line
}

// closeTimeline brings the head up to date with a series' late samples.
func (w *writer) closeTimeline(slot uint32) {
	if len(w.timelines) == 0 {
		return
	}
	if line := w.timelines[slot]; line != nil {
		w.settleFollowers(line.unsettled, math.MaxInt64)
		delete(w.timelines, slot)
		line.commit()
		w.loaded(slot)
	}
}

func (w *writer) closeTimelines() {
	for slot := range w.timelines {
		w.closeTimeline(slot)
	}
}

// insertDelta adds a delta that is late, or that overlaps others.
func (t *timeline) insertDelta(in *arrival) metric.Reason {
	s := &in.sample
	t.prepare(s.Time)
	siblings := t.during(period{s.Time, s.Time})
	switch {
	case len(siblings) == 0:
	case !siblings[0].Flags.Has(metric.Delta):
		return repeatOrConflict(&siblings[0], s)
	case isRetry(siblings, s), isRetryAcrossPolicies(siblings, in):
		return metric.Repeat
	case !canAdd(&siblings[0], s):
		return metric.Conflict
	}
	if s.Claim == 0 && len(siblings) > 0 {
		// A number below all others tells it apart, and is no fingerprint to IsRetry.
		s.Claim = min(siblings[0].Fingerprint(), 0) - 1
	}

	next, hasNext := t.next(s.Time)
	if starts.HasFixedStart(t.previous(s.Time), s) || hasNext && starts.HasFixedStart(&next, s) {
		reason := starts.DropFixedStart(s)
		t.add(s)
		t.awaitFollowers(s)
		return reason
	}

	from, policy := s.Time, t.writer.overlapPolicy()
	if policy == starts.Interpolate && s.Start != 0 {
		from = min(s.Start, s.Time)
	}
	var neighbours []metric.Sample
	if prev := t.previous(from); prev != nil {
		neighbours = append(neighbours, *prev)
	}
	neighbours = append(neighbours, deciding(t.during(period{from, s.Time}), s, policy)...)
	if hasNext {
		neighbours = append(neighbours, deciding(t.during(period{next.Time, next.Time}), s, policy)...)
	}
	reason := starts.SettleDelta(neighbours, s, policy, in.kind.Has(metric.Part))
	if !reason.Refused() {
		t.add(s)
		t.awaitFollowers(s)
	}
	return reason
}

// isRetryAcrossPolicies finds a delta that was first stored with its other fingerprint, as by format 1.
func isRetryAcrossPolicies(siblings []metric.Sample, in *arrival) bool {
	other := int64(in.otherFingerprint)
	i, found := sort.Find(len(siblings), func(i int) int { return cmp.Compare(other, siblings[i].Fingerprint()) })
	return other != 0 && found && siblings[i].Flags.Has(metric.Weighed) != in.sample.Flags.Has(metric.Weighed)
}

// isRetry reports whether a delta repeats one of those that end with it, which are in order of fingerprint.
func isRetry(siblings []metric.Sample, s *metric.Sample) bool {
	if s.Fingerprint() > 0 {
		from := func(fingerprint int64) int {
			return sort.Search(len(siblings), func(i int) bool { return siblings[i].Fingerprint() >= fingerprint })
		}
		if i := from(s.Fingerprint()); i < len(siblings) && starts.IsRetry(&siblings[i], s) {
			return true
		}
		siblings = siblings[:from(1)]
	}
	for i := range siblings {
		if starts.IsRetry(&siblings[i], s) {
			return true
		}
	}
	return false
}

// deciding returns those of some neighbours that settle a delta. Unless it may be cut, one that
// overlaps it says as much as thousands.
func deciding(neighbours []metric.Sample, s *metric.Sample, policy starts.OverlapPolicy) []metric.Sample {
	switch {
	case len(neighbours) == 0, policy == starts.Interpolate && s.Start != 0:
		return neighbours
	case starts.PointOf(s).HasStart():
		for i := range neighbours {
			if starts.Overlaps(&neighbours[i], s) {
				return neighbours[i : i+1]
			}
		}
	}
	return neighbours[len(neighbours)-1:]
}

// add stores a settled sample.
func (t *timeline) add(s *metric.Sample) {
	w := t.writer
	t.cover(period{s.Time, s.Time})
	if s.HasValue() {
		t.past = nil
	}
	if series := w.loaded(t.slot); series.IsNewest(s.Time) {
		w.appendNewest(t.slot, series, s)
		t.place(s)
		return
	}
	w.batch.Outcome.Counts[metric.Late]++
	t.change(s, nil)
}

// insertLate gives the head late samples and new versions of samples, in the order they were made.
func (s *Store) insertLate(slot uint32, changes []metric.Sample) {
	slices.Reverse(changes)
	slices.SortStableFunc(changes, func(a, b metric.Sample) int { return head.Compare(&a, &b) })
	changes = slices.CompactFunc(changes, func(a, b metric.Sample) bool { return head.Compare(&a, &b) == 0 })
	s.head.KeepPast(slot, nil)
	s.pressure.mostLate = max(s.pressure.mostLate, s.head.Insert(slot, changes))
}
