package store

import (
	"slices"
	"sort"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/record"
)

// timelineMargin is how much more than was asked for a timeline reads once it has had to move.
const timelineMargin = 30 * 60_000

// timelineSpare is how many samples of that margin it keeps on each side at first. A batch has many
// timelines at once, and the margin of a dense series holds tens of thousands.
const timelineSpare = 256

// timeline is a stretch of one series, read into memory for the late samples of one batch. Slices and
// pointers that it returns are valid until its next call.
type timeline struct {
	writer *writer
	slot   uint32
	// samples is all that lie within covered, except void ones.
	samples []metric.Sample
	// room is free memory just before samples.
	room    []metric.Sample
	covered period
	isRead  bool
	// narrowed counts the reads of which it kept only a part.
	narrowed int
	// earlier is the last sample with a value before covered, once earlierKnown is set.
	earlier      *metric.Sample
	earlierKnown bool
	// later is likewise the first one after covered.
	later                metric.Sample
	hasLater, laterKnown bool
	// changes are in the log's record, but not yet in the head.
	changes   []metric.Sample
	unsettled *unsettled
	// past is the series' past up to the last sample that was settled here, or nil.
	past *starts.Past
	// amended counts the samples that it has settled again, and turnsBack the late ones that lay before the last.
	amended, turnsBack int
}

func (t *timeline) commit() {
	if len(t.changes) > 0 {
		t.writer.store.insertLate(t.slot, t.changes)
		t.changes = t.changes[:0]
	}
}

// cover makes the timeline hold a period.
func (t *timeline) cover(p period) {
	if t.isRead && t.covered.contains(p) {
		return
	}
	t.commit()
	read := p
	if t.isRead {
		read = period{p.MinTime - timelineMargin, p.MaxTime + timelineMargin}
	}
	run := runs.Get().(*metric.Run)
	defer runs.Put(run)
	t.writer.history(t.slot).read(run, read)
	tidy(run, metric.Void, false)
	t.samples, t.room, t.covered, t.isRead = t.samples[:0], nil, t.narrow(read, p, run.Times), true
	t.earlier, t.earlierKnown, t.laterKnown = nil, false, false
	first, end := run.Between(0, t.covered.MinTime, t.covered.MaxTime)
	for i := first; i < end; i++ {
		t.samples = append(t.samples, run.At(i))
	}
}

// narrow returns the part to keep of a period that was read, whose samples have the given times. It keeps
// four times as many each time, so that a batch that goes through much of a series reads it only a few times.
func (t *timeline) narrow(read, wanted period, times []int64) period {
	spare, kept := timelineSpare<<(2*t.narrowed), read
	first, _ := slices.BinarySearch(times, wanted.MinTime)
	if first > spare {
		kept.MinTime = times[first-spare-1] + 1
	}
	end := sort.Search(len(times), func(i int) bool { return times[i] > wanted.MaxTime })
	if end+spare < len(times) {
		kept.MaxTime = times[end+spare] - 1
	}
	if kept != read {
		t.narrowed++
	}
	return kept
}

// from returns the index of the first sample that is not before a time.
func (t *timeline) from(time int64) int {
	return sort.Search(len(t.samples), func(i int) bool { return t.samples[i].Time >= time })
}

func (t *timeline) during(p period) []metric.Sample {
	t.cover(p)
	return t.samples[t.from(p.MinTime):t.from(p.MaxTime+1)]
}

// previous returns the last sample with a value before a time, or nil.
func (t *timeline) previous(time int64) *metric.Sample {
	t.cover(period{time, time})
	for i := t.from(time) - 1; i >= 0; i-- {
		if t.samples[i].HasValue() {
			return &t.samples[i]
		}
	}
	if !t.earlierKnown {
		if earlier, ok := t.writer.history(t.slot).before(t.covered.MinTime); ok {
			t.earlier = &earlier
		}
		t.earlierKnown = true
	}
	return t.earlier
}

// next returns the first sample with a value after a time.
func (t *timeline) next(time int64) (metric.Sample, bool) {
	newest := t.writer.loaded(t.slot).NewestTime()
	if time >= newest {
		return metric.Sample{}, false
	}
	t.cover(period{time, time})
	for _, s := range t.samples[t.from(time+1):] {
		if s.HasValue() {
			return s, true
		}
	}
	if !t.laterKnown {
		t.later, t.hasLater = t.writer.history(t.slot).after(t.covered.MaxTime, newest)
		t.laterKnown = true
	}
	return t.later, t.hasLater
}

// backward yields the samples before a time, from the newest back.
func (t *timeline) backward(time int64, yield func(*metric.Sample) bool) {
	t.cover(period{time, time})
	for i := t.from(time) - 1; i >= 0; i-- {
		if !yield(&t.samples[i]) {
			return
		}
	}
	t.writer.history(t.slot).backward(t.covered.MinTime, yield)
}

// place puts a sample among the timeline's own, or takes it out if it is void.
func (t *timeline) place(s *metric.Sample) {
	i, replaces := slices.BinarySearchFunc(t.samples, s, func(a metric.Sample, b *metric.Sample) int { return head.Compare(&a, b) })
	switch {
	case s.Flags.Has(metric.Void):
		t.samples = slices.Delete(t.samples, i, i+1)
	case replaces:
		t.samples[i] = *s
	case i < len(t.samples)/2:
		t.growFront()
		copy(t.samples, t.samples[1:i+1])
		t.samples[i] = *s
	default:
		if len(t.samples) == cap(t.samples) {
			t.room = nil
		}
		t.samples = slices.Insert(t.samples, i, *s)
	}
}

// growFront adds a place before the samples, so that a series sent newest first moves nothing.
func (t *timeline) growFront() {
	n := len(t.samples)
	if len(t.room) == 0 {
		t.room = make([]metric.Sample, n, 3*n)
		copy(t.room[n:2*n], t.samples)
	}
	free := len(t.room) - 1
	t.room, t.samples = t.room[:free], t.room[free:free+1+n]
}

// change stores a late sample, or a new version of one that it replaces.
func (t *timeline) change(s, replaced *metric.Sample) {
	w, op := t.writer, record.Late
	if replaced != nil {
		op = record.Amended
	}
	w.define(t.slot, w.store.head.At(t.slot))
	if s.HasValue() && (replaced != nil || !s.Flags.Has(metric.Delta) || s.Claim == 0) && w.store.holds.any() {
		var next *metric.Sample
		if found, ok := t.next(s.Time); ok {
			next = &found
		}
		w.record.Neighbours(t.slot, t.previous(s.Time), next, replaced)
	}
	t.cover(period{s.Time, s.Time})
	w.record.Sample(op, t.slot, s)
	t.changes = append(t.changes, *s)
	t.place(s)
}
