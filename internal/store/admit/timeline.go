package admit

import (
	"slices"
	"sort"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/history"
	"github.com/onset-metrics/onset/internal/store/index"
	"github.com/onset-metrics/onset/internal/store/record"
)

// A timeline keeps timelineSpare samples on each side of the one that it was moved to, and moves again once
// late samples have made it hold maxTimelineSamples. So each late sample costs the same, however long or
// dense its series is.
const timelineSpare, maxTimelineSamples = 96, 256

// timeline is a stretch of one series, read into memory for the late samples of one batch. Pointers that it
// returns are valid until its next call.
type timeline struct {
	writer *writer
	slot   uint32
	// samples is all from one key to another, except void ones. from and to mean nothing until isRead is set.
	samples  []metric.Sample
	from, to metric.Key
	isRead   bool
	// earlier is the last sample with a value before the stretch, and later the first one after it.
	earlier, later neighbour
	// instant is what surrounds the last delta's time.
	instant instant

	// reads counts the calls of history, and inBlocks is set from the third on.
	reads    int
	inBlocks history.History

	// changes are in the log's record, but not yet in the head. All lie within the stretch.
	changes   []metric.Sample
	unsettled *unsettled
	// past is the series' past up to the last sample that was settled here, or nil.
	past *starts.Past
	// added counts the samples that are new, amended those that were settled again, and turnsBack the late
	// ones that lay before the last.
	added, amended, turnsBack int
}

// neighbour is a sample that has been looked for, and may not exist.
type neighbour struct {
	sample          metric.Sample
	isKnown, exists bool
}

func neighbourOf(s metric.Sample, exists bool) neighbour { return neighbour{s, true, exists} }

func (n *neighbour) get() *metric.Sample {
	if !n.exists {
		return nil
	}
	return &n.sample
}

// history returns all that is stored of the series, but for the changes.
func (t *timeline) history() history.History {
	// Most late samples are one of their series in a batch, and need the blocks only once or twice.
	const uncachedReads = 2
	w := t.writer
	t.reads++
	if t.reads <= uncachedReads || len(w.stored().Layers) == 0 {
		return w.history(t.slot)
	}
	if t.inBlocks == nil {
		ls := index.Labels(&w.Head.Index, t.slot, &w.builder)
		t.inBlocks = history.Cached(history.InBlocks(w.stored().Layers, ls), &w.cacheRoom)
	}
	return w.stored().AppendHeadParts(slices.Clip(t.inBlocks), t.slot)
}

func (t *timeline) commit() {
	if len(t.changes) > 0 {
		t.writer.tx.Insert(t.slot, t.changes)
		t.changes = t.changes[:0]
	}
}

func (t *timeline) holds(key metric.Key) bool {
	return t.isRead && !key.Before(t.from) && !t.to.Before(key)
}

// cover makes the timeline hold a key, and returns the index of the first sample that is not before it.
func (t *timeline) cover(key metric.Key) int {
	if !t.holds(key) || len(t.samples) > maxTimelineSamples {
		t.moveTo(key)
	}
	return sort.Search(len(t.samples), func(i int) bool { return !t.samples[i].Key().Before(key) })
}

func (t *timeline) moveTo(key metric.Key) {
	t.commit()
	h := t.history()
	t.from, _ = h.Reach(key)
	t.to, _ = h.ReachAfter(key)
	run := history.BorrowRun()
	defer history.ReturnRun(run)
	h.ReadKeys(run, t.from, t.to)

	at := run.Search(0, key)
	first, end := max(at-timelineSpare, 0), min(at+timelineSpare, run.Len())
	if first > 0 {
		t.from = run.KeyAt(first)
	}
	if end < run.Len() {
		t.to = run.KeyAt(end - 1)
	}
	t.samples = slices.Grow(t.samples[:0], end-first)
	for i := first; i < end; i++ {
		if !run.Flags[i].Has(metric.Void) {
			t.samples = append(t.samples, run.At(i))
		}
	}
	t.isRead, t.earlier, t.later = true, neighbour{}, neighbour{}
}

// find returns the sample with a key, without moving the timeline.
func (t *timeline) find(key metric.Key) (metric.Sample, bool) {
	if t.holds(key) {
		if i := t.cover(key); i < len(t.samples) && t.samples[i].Key() == key {
			return t.samples[i], true
		}
		return metric.Sample{}, false
	}
	run := history.BorrowRun()
	defer history.ReturnRun(run)
	t.history().ReadKeys(run, key, key)
	if run.Len() == 0 || run.Flags[0].Has(metric.Void) {
		return metric.Sample{}, false
	}
	return run.At(0), true
}

// firstAt returns the first sample of a time.
func (t *timeline) firstAt(time int64) (first metric.Sample, found bool) {
	t.forward(metric.FirstKey(time), metric.LastKey(time), func(s *metric.Sample) bool {
		first, found = *s, true
		return false
	})
	return first, found
}

// previous returns the last sample with a value before a time, or nil.
func (t *timeline) previous(time int64) *metric.Sample {
	for i := t.cover(metric.FirstKey(time)) - 1; i >= 0; i-- {
		if t.samples[i].HasValue() {
			return &t.samples[i]
		}
	}
	if !t.earlier.isKnown && t.from != history.First {
		t.earlier = neighbourOf(t.history().Before(t.from))
	}
	return t.earlier.get()
}

// next returns the first sample with a value after a time.
func (t *timeline) next(time int64) (metric.Sample, bool) {
	if time >= t.writer.loaded(t.slot).NewestTime() {
		return metric.Sample{}, false
	}
	for i := t.cover(metric.LastKey(time)); i < len(t.samples); i++ {
		if t.samples[i].HasValue() {
			return t.samples[i], true
		}
	}
	if !t.later.isKnown {
		t.later = neighbourOf(t.history().After(t.to))
	}
	return t.later.sample, t.later.exists
}

// backward yields the samples before a time, from the newest back.
func (t *timeline) backward(time int64, yield func(*metric.Sample) bool) {
	for i := t.cover(metric.FirstKey(time)) - 1; i >= 0; i-- {
		if !yield(&t.samples[i]) {
			return
		}
	}
	t.history().Backward(t.from, yield)
}

// forward yields the samples from one key to another, except void ones.
func (t *timeline) forward(from, to metric.Key, yield func(*metric.Sample) bool) {
	for i := t.cover(from); i < len(t.samples); i++ {
		if to.Before(t.samples[i].Key()) || !yield(&t.samples[i]) {
			return
		}
	}
	if t.to.Before(to) {
		t.history().Forward(t.to, func(s *metric.Sample) bool {
			return !to.Before(s.Key()) && (s.Flags.Has(metric.Void) || yield(s))
		})
	}
}

// place puts a sample among the timeline's own, at the index that cover gave, or takes it out if it is void.
func (t *timeline) place(i int, s *metric.Sample) {
	replaces := i < len(t.samples) && t.samples[i].Key() == s.Key()
	switch {
	case s.Flags.Has(metric.Void):
		t.samples = slices.Delete(t.samples, i, i+1)
	case replaces:
		t.samples[i] = *s
	default:
		t.samples = slices.Insert(t.samples, i, *s)
	}
	t.instant.note(s, replaces)
}

// add stores a settled sample.
func (t *timeline) add(s *metric.Sample) {
	w := t.writer
	t.added++
	if s.HasValue() {
		t.past = nil
	}
	series := w.loaded(t.slot)
	if !series.IsNewest(s.Time) {
		w.batch.Outcome.Counts[metric.Late]++
		t.change(s, nil)
		return
	}
	i := t.cover(s.Key())
	w.appendNewest(t.slot, w.loaded(t.slot), s)
	t.place(i, s)
}

// change stores a late sample, or a new version of one that it replaces.
func (t *timeline) change(s, replaced *metric.Sample) {
	w, op := t.writer, record.Late
	if replaced != nil {
		op = record.Amended
	}
	w.define(t.slot, w.Head.At(t.slot))
	// The neighbours of a delta with a fingerprint have no say in what it adds.
	needsNeighbours := s.HasValue() && (replaced != nil || !s.Flags.Has(metric.Delta) || s.Claim == 0)
	if needsNeighbours && w.Journal.HasFollowers() {
		next := neighbourOf(t.next(s.Time))
		w.log.Neighbours(t.slot, t.previous(s.Time), next.get(), replaced)
	}
	i := t.cover(s.Key())
	w.log.Sample(op, t.slot, s)
	t.changes = append(t.changes, *s)
	t.place(i, s)
}
