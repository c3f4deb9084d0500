package head

import (
	"bytes"
	"slices"
	"sort"
	"sync"

	"github.com/onset-metrics/onset/internal/model/metric"
)

const (
	// lateChunkSamples bounds what is decoded and encoded again for one late sample.
	lateChunkSamples = 48
	// These are the memory of a late chunk besides its tokens, and of a series' list of them.
	lateChunkBytes, lateListBytes = 72, 64
)

// lateChunk is some samples as tokens. It never changes.
type lateChunk struct {
	first, last metric.Key
	tokens      []byte
}

// Late is the samples of one series in one generation that were not its newest when they came, in order.
// They replace samples of the stream, and of older generations and blocks.
type Late []*lateChunk

type lateSamples struct {
	chunks Late
	// isShared is set while a reader may have the slice, which must then be copied to be changed.
	isShared bool
}

// from returns the index of the first chunk that does not end before a key.
func (l Late) from(key metric.Key) int {
	return sort.Search(len(l), func(i int) bool { return !l[i].last.Before(key) })
}

// Overlaps reports whether there may be samples in a period.
func (l Late) Overlaps(during metric.Period) bool {
	i := l.from(metric.FirstKey(during.MinTime))
	return i < len(l) && l[i].first.Time <= during.MaxTime
}

// Reach returns a key from which to read to find the last samples before another, if there are any.
func (l Late) Reach(key metric.Key) (metric.Key, bool) {
	i := sort.Search(len(l), func(i int) bool { return !l[i].first.Before(key) })
	if i == 0 {
		return metric.Key{}, false
	}
	return l[i-1].first, true
}

// ReachAfter returns a key up to which to read to find the first samples after another, if there are any.
func (l Late) ReachAfter(key metric.Key) (metric.Key, bool) {
	i := sort.Search(len(l), func(i int) bool { return key.Before(l[i].last) })
	if i == len(l) {
		return metric.Key{}, false
	}
	return l[i].last, true
}

// Read adds the samples from one key to another, both included, to dst.
func (l Late) Read(dst *metric.Run, from, to metric.Key) {
	first := dst.Len()
	for i := l.from(from); i < len(l) && !to.Before(l[i].first); i++ {
		l[i].read(dst)
	}
	dst.ClipKeys(first, from, to)
}

func (c *lateChunk) read(dst *metric.Run) {
	last := lastSample{time: c.first.Time}
	last.readAll(c.tokens, dst)
}

// Insert adds samples that are not the newest of their series, or new versions of samples. Of several with
// one key the last counts. It sorts the slice.
func (tx *Tx) Insert(slot uint32, samples []metric.Sample) {
	samples = newestVersions(samples)
	h := tx.head
	s := h.At(slot)
	h.KeepPast(slot, s, nil)
	if !s.HasValue() || samples[len(samples)-1].Time >= h.valueTime(slot, s) {
		s.private &^= loaded
	}
	for i := range samples {
		tx.cover(samples[i].Time)
	}
	late := tx.lateSamplesOf(slot)
	// Going backwards leaves the places of the earlier chunks as they are.
	for len(samples) > 0 {
		at := min(late.chunks.from(samples[len(samples)-1].Key()), max(len(late.chunks)-1, 0))
		first := 0
		if at > 0 {
			first = sort.Search(len(samples), func(i int) bool { return late.chunks[at-1].last.Before(samples[i].Key()) })
		}
		tx.mergeInto(slot, late, at, samples[first:])
		samples = samples[:first]
	}
	tx.added.mostLate = max(tx.added.mostLate, int64(len(late.chunks)))
}

func newestVersions(samples []metric.Sample) []metric.Sample {
	byKey := func(a, b metric.Sample) int { return a.Key().Compare(b.Key()) }
	slices.SortStableFunc(samples, byKey)
	kept := samples[:0]
	for i := range samples {
		if i+1 == len(samples) || samples[i].Key() != samples[i+1].Key() {
			kept = append(kept, samples[i])
		}
	}
	return kept
}

func (tx *Tx) lateSamplesOf(slot uint32) *lateSamples {
	page := tx.lockPage(slot)
	defer tx.Unlock()
	if page.late == nil {
		page.late = map[uint32]*lateSamples{}
	}
	if page.late[slot] == nil {
		page.late[slot] = &lateSamples{}
		tx.added.bytes += lateListBytes
	}
	return page.late[slot]
}

var lateRuns = sync.Pool{New: func() any { return new(metric.Run) }}

// mergeInto replaces the chunk at an index, if there is one, by chunks that also have some more samples.
func (tx *Tx) mergeInto(slot uint32, late *lateSamples, at int, samples []metric.Sample) {
	run := lateRuns.Get().(*metric.Run)
	defer lateRuns.Put(run)
	run.Reset()
	end := min(at+1, len(late.chunks))
	for _, old := range late.chunks[at:end] {
		old.read(run)
		tx.added.bytes -= lateChunkBytes + int64(len(old.tokens))
	}
	older := run.Len()
	for i := range samples {
		run.Append(&samples[i])
	}
	run.Overlay(older)

	pieces := make(Late, (run.Len()+lateChunkSamples-1)/lateChunkSamples)
	for i := range pieces {
		pieces[i] = tx.encodeLate(run, i*run.Len()/len(pieces), (i+1)*run.Len()/len(pieces))
	}
	defer tx.head.lock(slot).Unlock()
	if late.isShared {
		late.chunks, late.isShared = slices.Clone(late.chunks), false
	}
	late.chunks = slices.Replace(late.chunks, at, end, pieces...)
}

func (tx *Tx) encodeLate(run *metric.Run, from, to int) *lateChunk {
	last := lastSample{time: run.Times[from]}
	var previous metric.Histogram
	tx.token = tx.token[:0]
	for i := from; i < to; i++ {
		s := run.At(i)
		tx.token = last.append(tx.token, &s, previous)
		if s.HasValue() {
			previous = s.Histogram
		}
	}
	tx.added.bytes += lateChunkBytes + int64(len(tx.token))
	return &lateChunk{first: run.KeyAt(from), last: run.KeyAt(to - 1), tokens: bytes.Clone(tx.token)}
}
