package otlpexport

import (
	"cmp"
	"slices"
	"time"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
)

const (
	// longestHold is how long a point waits for its other parts, by the log's clock.
	longestHold = int64(time.Minute / time.Millisecond)
	// maxHeld bounds the memory of waiting points. Past it, the oldest go as they are.
	maxHeld = 1 << 19
)

// shape is what a stream's last point showed: its time, and how many parts to wait for.
type shape struct {
	Time  int64
	Parts int
}

// holding keeps the histograms and summaries of which remote write has delivered only some parts.
// A sender shards by series, so they come in any order, but each series in order of time.
type holding struct {
	// queue is in order of arrival, and the list of each stream in order of time.
	queue    []*heldPoint
	byStream map[streamKey][]*heldPoint
	count    int
}

type heldPoint struct {
	dataPoint
	until    int64
	released bool
}

func (h *holding) search(p *dataPoint) (list []*heldPoint, i int, found bool) {
	list = h.byStream[p.streamKey()]
	i, found = slices.BinarySearchFunc(list, p.Time, func(held *heldPoint, time int64) int { return cmp.Compare(held.Time, time) })
	return list, i, found
}

func (h *holding) insert(p *dataPoint, until int64) {
	held := &heldPoint{dataPoint: *p, until: until}
	held.Parts = slices.Clone(p.Parts)
	if h.byStream == nil {
		h.byStream = map[streamKey][]*heldPoint{}
	}
	list, i, _ := h.search(p)
	h.byStream[p.streamKey()], h.queue = slices.Insert(list, i, held), append(h.queue, held)
	h.count++
}

// gather takes the parts that one record has of a point, and finishes the point once it has them all.
func (m *mapper) gather(p *dataPoint) {
	list, i, found := m.held.search(p)
	known, isKnown := m.Shapes.get(p.streamKey(), m.Clock)
	switch {
	case found:
		list[i].merge(p)
		p = &list[i].dataPoint
	case isKnown && p.Time <= known.Time && !p.Lead.Late:
		// The point has gone without these. The next will wait for more, and if in vain, learn better.
		known.Parts += len(p.Parts)
		m.Shapes.keep(p.streamKey(), known, m.Clock, p.Lead.Interval)
		m.leaveOut(p)
		return
	}
	complete := isKnown && len(p.Parts) >= known.Parts
	if !isKnown && p.looksWhole() {
		// No part says how many buckets there are, so one record or an earlier point has to show it.
		complete = !found && i == 0 || i > 0 && len(p.Parts) == len(list[i-1].Parts)
	}
	switch {
	case complete && found:
		m.release(p.streamKey(), i+1)
	case complete:
		m.release(p.streamKey(), i)
		m.finishGathered(p)
	case !found:
		m.held.insert(p, m.Clock+longestHold)
	}
}

func (p *dataPoint) merge(more *dataPoint) {
	for _, part := range more.Parts {
		p.Parts = put(p.Parts, part)
	}
	p.Exemplars = append(p.Exemplars, more.Exemplars...)
	if more.Lead.Rank > p.Lead.Rank {
		p.Lead, p.Delta = more.Lead, more.Delta
	}
}

func (p *dataPoint) looksWhole() bool {
	_, hasCount := p.value(otlpmap.Count)
	_, hasSum := p.value(otlpmap.Sum)
	return hasCount && hasSum && (p.Form == summaryForm || p.Parts[len(p.Parts)-1].rank() == topBucket)
}

// release finishes the first n of a stream's held points.
func (m *mapper) release(key streamKey, n int) {
	list := m.held.byStream[key]
	for _, held := range list[:n] {
		m.finishGathered(&held.dataPoint)
		*held = heldPoint{released: true}
	}
	m.held.count -= n
	if n == len(list) {
		delete(m.held.byStream, key)
	} else {
		m.held.byStream[key] = list[n:]
	}
}

func (m *mapper) finishGathered(p *dataPoint) {
	if !p.Lead.Late {
		m.Shapes.keep(p.streamKey(), shape{Time: p.Time, Parts: len(p.Parts)}, m.Clock, p.Lead.Interval)
	}
	// The count may yet come, and a bucket that stood in for it would then count twice.
	if p.Lead.Rank < counting && p.Delta {
		m.leaveOut(p)
		return
	}
	m.finish(p)
}

// releaseOverdue finishes the points that have waited long enough.
func (m *mapper) releaseOverdue() {
	for h := &m.held; len(h.queue) > 0; h.queue = h.queue[1:] {
		first := h.queue[0]
		if first.released {
			continue
		}
		if first.until >= m.Clock && h.count <= maxHeld {
			return
		}
		_, i, _ := h.search(&first.dataPoint)
		m.release(first.streamKey(), i+1)
	}
}
