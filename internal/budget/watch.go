package budget

import (
	"context"
	"runtime"
	"runtime/metrics"
	"slices"
	"sync"
	"time"
)

const (
	watchInterval = 50 * time.Millisecond
	// The heap is measured again once this percentage of the limit has been charged.
	remeasurePercent = 4
	// At a raised level it is also measured after this long, since memory may have been freed.
	remeasureHighAfter, remeasureTightAfter = 15 * time.Second, 2 * time.Second
	// Collections that only measure take at most one part in so many of the time.
	remeasureRest = 10
	// worthCollecting is how much freed memory is collected at once.
	worthCollecting = 16 << 20
	// The heap is crowded above crowdedPercent of the limit, if garbagePercent of the limit can be freed.
	crowdedPercent, garbagePercent = 75, 10
)

// Watch returns the budget of this process. Until the context ends, it follows Go's soft memory limit and
// what the garbage collector finds in use.
func Watch(ctx context.Context) *Budget {
	w := newWatcher()
	go w.run(ctx)
	return w.budget
}

func newWatcher() *watcher {
	w := &watcher{budget: new(Budget), samples: make([]metrics.Sample, len(watchedMetrics))}
	for i, name := range watchedMetrics {
		w.samples[i].Name = name
	}
	w.budget.watcher = w
	w.poll()
	return w
}

// The indexes of watchedMetrics.
const (
	softLimit = iota
	collections
	liveHeap
	stacks
	metadata
	unusedInSpans
)

var watchedMetrics = [...]string{
	softLimit:     "/gc/gomemlimit:bytes",
	collections:   "/gc/cycles/total:gc-cycles",
	liveHeap:      "/gc/heap/live:bytes",
	stacks:        "/memory/classes/heap/stacks:bytes",
	metadata:      "/memory/classes/metadata/other:bytes",
	unusedInSpans: "/memory/classes/heap/unused:bytes",
}

type watcher struct {
	// mu is held by whoever measures.
	mu      sync.Mutex
	budget  *Budget
	samples []metrics.Sample
	// collections is the number of them at the last poll, and charged what had been charged by then.
	collections, charged int64
	measuredAt           time.Time
	// freed is what was freed during the last tick.
	freed int64
	// restUntil is the earliest time for the next collection that only measures.
	restUntil time.Time
	// settled is all the charges that collections have since measured.
	settled   int64
	uncharged recentLow
	// queried is the most that queries held in each of the latest polls, which cover about one collection.
	queried [time.Second / watchInterval]int64
	polls   int
	// isBlurred says that queries held much memory during the last collection.
	isBlurred bool
	// clear is the last measurement that was not blurred.
	clear int64
}

func (w *watcher) run(ctx context.Context) {
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		w.tick()
	}
}

func (w *watcher) tick() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.poll()
	// Freed memory may be held a moment longer, so it is collected only on the next tick.
	wasFreed := w.freed > worthCollecting
	w.freed = w.budget.freed.Swap(0)
	if wasFreed || w.isInDoubt() && time.Now().After(w.restUntil) {
		w.remeasure()
	}
}

// Collect frees the garbage, and measures what is left.
func (b *Budget) Collect() {
	if b == nil || b.watcher == nil {
		return
	}
	b.watcher.mu.Lock()
	defer b.watcher.mu.Unlock()
	b.watcher.poll()
	b.watcher.remeasure()
}

// collectIfCrowded frees the garbage if there is much of it and the heap is near the limit. Queries can
// allocate faster than the collector frees, and the limit is soft, so they wait for this before they grow.
func (b *Budget) collectIfCrowded() {
	if b.watcher == nil || !b.isCrowded() {
		return
	}
	b.watcher.mu.Lock()
	defer b.watcher.mu.Unlock()
	if b.isCrowded() {
		b.watcher.poll()
		b.watcher.remeasure()
	}
}

func (b *Budget) isCrowded() bool {
	objects := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(objects)
	heap := int64(objects[0].Value.Uint64())
	garbage := heap - b.Used() - b.Querying()
	return heap > b.Share(crowdedPercent) && garbage > b.Share(garbagePercent)
}

func (w *watcher) poll() {
	metrics.Read(w.samples)
	value := func(i int) int64 { return int64(w.samples[i].Value.Uint64()) }
	b := w.budget
	b.limit.Store(value(softLimit))
	w.polls++
	w.queried[w.polls%len(w.queried)] = b.accounts.peak.Swap(b.Querying())
	if value(collections) != w.collections {
		w.collections, w.measuredAt = value(collections), time.Now()
		// Free places within spans are mostly filled again soon, so they count half.
		b.measured.Store(w.withoutQueries(value(liveHeap) + value(stacks) + value(metadata) + value(unusedInSpans)/2))
		// What was charged since the last poll may have come after the collection.
		b.charged.Add(-w.charged)
		w.settled += w.charged
		uncharged := b.measured.Load() - w.settled
		b.passing.Store(uncharged - w.uncharged.add(uncharged, w.measuredAt))
	}
	w.charged = b.charged.Load()
}

// withoutQueries takes the queries out of a measurement, so that they never make the store refuse series.
// What they held while the collector ran is known only roughly. Within that range, the last estimate stands.
func (w *watcher) withoutQueries(measured int64) int64 {
	b := w.budget
	now := b.Querying()
	most := max(now, slices.Max(w.queried[:]))
	w.isBlurred = most > b.Share(remeasurePercent)
	estimate := b.measured.Load() + w.charged
	estimate = max(0, min(max(estimate, measured-most), measured-now))
	if !w.isBlurred {
		w.clear = estimate
	}
	// Queries may have been granted memory that they have yet to take, which must not hide the store's.
	return max(estimate, min(w.clear, measured, b.Share(highPercent)))
}

// isInDoubt reports whether the store may be acting on an estimate that is out of date.
func (w *watcher) isInDoubt() bool {
	b := w.budget
	if w.isBlurred && time.Since(w.measuredAt) > remeasureTightAfter {
		return true
	}
	after := remeasureTightAfter
	switch b.Level() {
	case Relaxed:
		return false
	case High:
		after = remeasureHighAfter
	}
	return w.charged > b.Share(remeasurePercent) || time.Since(w.measuredAt) > after
}

func (w *watcher) remeasure() {
	began := time.Now()
	runtime.GC()
	w.restUntil = time.Now().Add(remeasureRest * time.Since(began))
	w.poll()
}
