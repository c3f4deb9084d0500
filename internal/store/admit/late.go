package admit

import (
	"cmp"
	"math"
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/head"
)

// These bound the memory of a batch with late samples of many series.
const maxTimelines, maxCachedSamples = 256, 1 << 17

// maxTurnsBack is how often a batch may go back in a series' time before the rest of its samples are sorted.
const maxTurnsBack = 8

// postpone keeps a point for the end of the batch if its series comes in disorder, and reports whether it did.
// In order of time, the followers of all late samples are settled in one pass.
func (w *writer) postpone(rows []arrival) bool {
	if len(w.timelines) == 0 {
		return false
	}
	line := w.timelines[rows[0].slot]
	if line == nil || line.turnsBack < maxTurnsBack || w.rows[rows[0].row].refusal != metric.Ordinary {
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
		w.splitIfDue(len(w.rows))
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
	if w.Head.Previous(slot, series, &last) != nil && last.Time == time && w.timelines[slot] == nil {
		return last, true
	}
	line := w.timeline(slot)
	line.prepare(time)
	return line.firstAt(time)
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
		if len(w.timelines) == 0 {
			w.cacheRoom = maxCachedSamples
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
