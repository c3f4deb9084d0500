package head

import (
	"runtime"
	"slices"

	"github.com/prometheus/prometheus/model/exemplar"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/codec"
	"github.com/onset-metrics/onset/internal/store/paged"
)

// View is the head's generations at one moment. Until it is closed, their series stay in memory and no slot
// is given to another series. It is safe for concurrent use.
type View struct {
	// Generations is in order of age. Periods has the bounds of what the view sees of each.
	Generations []*Generation
	Periods     []metric.Period

	head   *Head
	number uint64
	// writer is the transaction that reads through the view, or nil.
	writer *Tx

	isIsolated bool
	// The view sees the transactions up to lastTx, except those that were running.
	lastTx, seesAllUpTo uint32
	running             []uint32
	// hidden counts, by slot, the samples of the newest generation that it must not see, besides those of
	// each series' last transaction. Each page's lock protects its counts.
	hidden paged.Array[uint32]
}

// OpenView returns a view for a query. It sees all of a scrape or none of it, however long it stays open.
// Late samples and exemplars that arrive meanwhile are not hidden.
func (h *Head) OpenView() *View {
	u := &h.users
	u.mu.Lock()
	defer u.mu.Unlock()
	v := h.addView()
	v.isIsolated, v.lastTx, v.seesAllUpTo = true, u.lastTx, u.lastTx
	if len(u.running) > 0 {
		v.running, v.seesAllUpTo = slices.Clone(u.running), u.running[0]-1
	}
	u.isolated.Store(new(append(slices.Clip(*u.isolated.Load()), v)))
	return v
}

// OpenLatest returns a view that hides nothing. If a transaction is given, a snapshot of one of its own
// series is valid only until it adds a late sample there.
func (h *Head) OpenLatest(writer *Tx) *View {
	h.users.mu.Lock()
	defer h.users.mu.Unlock()
	v := h.addView()
	v.writer = writer
	v.Periods[len(v.Periods)-1] = metric.AllTime()
	return v
}

func (h *Head) addView() *View {
	u := &h.users
	u.lastView++
	v := &View{head: h, number: u.lastView, Generations: h.Generations()}
	for _, g := range v.Generations {
		v.Periods = append(v.Periods, g.Period())
	}
	u.views[v] = struct{}{}
	return v
}

// Close ends the view.
func (v *View) Close() {
	u := &v.head.users
	u.mu.Lock()
	defer u.mu.Unlock()
	delete(u.views, v)
	if v.isIsolated {
		others := slices.DeleteFunc(slices.Clone(*u.isolated.Load()), func(other *View) bool { return other == v })
		u.isolated.Store(&others)
	}
}

func (v *View) newest() *Generation { return v.Generations[len(v.Generations)-1] }

func (v *View) sees(tx uint32) bool {
	return !isLater(tx, v.seesAllUpTo) || !isLater(tx, v.lastTx) && !slices.Contains(v.running, tx)
}

// Overlaps reports whether any generation has something in a period.
func (v *View) Overlaps(during metric.Period) bool {
	return slices.ContainsFunc(v.Periods, func(p metric.Period) bool { return !p.IsEmpty() && p.Overlaps(during) })
}

// Snapshot is what a generation held of a series at one moment. It can be read beside a writer.
type Snapshot struct {
	Stream    Stream
	Late      Late
	exemplars []byte
}

// Prefetch reads what Snapshot will need of some series all at once, so that the waits for memory overlap.
// It takes no lock, which is safe because what it reads is thrown away.
//
//go:norace
func (v *View) Prefetch(slots []uint32) {
	var unused int64
	for _, slot := range slots {
		unused += v.head.At(slot).last.time
		if page := v.newest().pages.Page(slot / pageSize); page != nil && page.streams != nil {
			unused += int64(page.streams[slot%pageSize].chunk)
		}
	}
	runtime.KeepAlive(unused)
}

// Snapshot returns what the view's generation i has of a series.
func (v *View) Snapshot(i int, slot uint32) Snapshot {
	g, h := v.Generations[i], v.head
	page := g.pages.Page(slot / pageSize)
	if page == nil {
		return Snapshot{}
	}
	defer h.lock(slot).Unlock()
	snapshot := page.snapshot(slot)
	if len(snapshot.Late) > 0 && (v.writer == nil || !v.writer.Owns(slot)) {
		page.late[slot].isShared = true
	}
	if snapshot.Stream.IsEmpty() {
		return snapshot
	}
	switch {
	case g == h.Active():
		snapshot.Stream.lastTime = h.At(slot).last.time
	case g == v.newest():
		snapshot.Stream.lastTime = g.Period().MaxTime
	default:
		snapshot.Stream.lastTime = v.Periods[i].MaxTime
	}
	if v.isIsolated {
		snapshot.Stream.hidden = v.hiddenIn(g, slot, &page.streams[slot%pageSize])
	}
	return snapshot
}

func (v *View) hiddenIn(g *Generation, slot uint32, st *stream) (hidden uint32) {
	if v.sees(st.tx) {
		return 0
	}
	if earlier := v.hidden.At(slot); earlier != nil && g == v.newest() {
		hidden = *earlier
	}
	return hidden + uint32(st.fresh)
}

// Snapshot returns all that a frozen generation has of a series. It takes no lock.
func (g *Generation) Snapshot(slot uint32) Snapshot {
	page := g.pages.Page(slot / pageSize)
	if page == nil {
		return Snapshot{}
	}
	snapshot := page.snapshot(slot)
	snapshot.Stream.lastTime = g.contents.period.MaxTime
	return snapshot
}

func (p *generationPage) snapshot(slot uint32) Snapshot {
	if p.streams == nil {
		return Snapshot{}
	}
	snapshot := Snapshot{Stream: p.streamOf(slot), exemplars: p.exemplars[slot]}
	if late := p.late[slot]; late != nil {
		snapshot.Late = late.chunks
	}
	return snapshot
}

// IsEmpty reports whether there are neither samples nor exemplars.
func (s *Snapshot) IsEmpty() bool {
	return s.Stream.IsEmpty() && len(s.Late) == 0 && len(s.exemplars) == 0
}

// Exemplars adds the exemplars of a period to dst.
func (s *Snapshot) Exemplars(dst []exemplar.Exemplar, during metric.Period) []exemplar.Exemplar {
	dst, _ = codec.ReadExemplars(dst, s.exemplars, during.MinTime, during.MaxTime) // the bytes never left memory
	return dst
}
