package admit

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/prometheus/prometheus/model/labels"
	"golang.org/x/time/rate"

	"github.com/onset-metrics/onset/internal/budget"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/index"
	"github.com/onset-metrics/onset/internal/store/limits"
)

// limiter decides whether a new series may enter memory. Series that are there are never refused.
type limiter struct {
	head   *head.Head
	limits *limits.Current
	logger *slog.Logger

	// selectors is replaced when the limits change. recounting is held while that is done.
	selectors  atomic.Pointer[[]*selectorCount]
	recounting sync.Mutex
	// growth is only used by admit, of which the head runs one at a time.
	growth growth
	// wasFull is set when a series is refused for want of room that an eviction could make.
	wasFull atomic.Bool

	warnOfLimit, warnOfMemory rate.Sometimes
}

// selectorCount is a limit with the number of active series that count towards it.
type selectorCount struct {
	metric.SelectorLimit
	series  atomic.Int64
	awaited awaited
}

// applicant is what admit needs to know of a new series. Working it out takes no lock.
type applicant struct {
	isEssential bool
	// asksFor is how many series there must be room for. The first new part of a classic histogram or summary
	// asks for all, so that they get in together or not at all, and the others ask for none.
	asksFor int
	// hash is that of the labels, if the series has selectors.
	hash uint64
	// selectors holds the limits that the series matches, and refusedBy the one that is reached.
	selectors []*selectorCount
	refusedBy *selectorCount
	// origin is known only while memory is short.
	origin    origin
	hasOrigin bool
}

func (l *limiter) init(h *head.Head, current *limits.Current, logger *slog.Logger) {
	l.head, l.limits, l.logger = h, current, logger
	l.warnOfLimit.Interval, l.warnOfMemory.Interval = time.Minute, time.Minute
	l.selectors.Store(new([]*selectorCount))
}

func (l *limiter) describe(named *metric.SeriesRow, source metric.Source, asksFor int) applicant {
	a := applicant{isEssential: named.Essential, asksFor: asksFor}
	for _, s := range *l.selectors.Load() {
		if index.Matches(named.Labels, s.Matchers) {
			a.selectors = append(a.selectors, s)
		}
	}
	if len(a.selectors) > 0 {
		a.hash = named.Labels.Hash()
	}
	if asksFor > 0 && l.limits.Memory.Level() >= budget.High {
		a.origin, a.hasOrigin = originOf(named, source), true
		a.origin.bytes *= int64(asksFor)
	}
	return a
}

// admit returns why a series is refused, or counts it.
func (l *limiter) admit(a *applicant, now time.Time) metric.Reason {
	if !a.isEssential {
		if refusal := l.check(a, now); refusal != metric.Ordinary {
			return refusal
		}
	}
	for _, s := range a.selectors {
		s.series.Add(1)
		delete(s.awaited.hashes, a.hash)
	}
	return metric.Ordinary
}

func (l *limiter) check(a *applicant, now time.Time) metric.Reason {
	needed := max(a.asksFor, 1)
	if limit := l.limits.Get().MaxSeries; limit > 0 && l.head.Len()+needed > limit {
		l.wasFull.Store(true)
		return metric.SeriesLimit
	}
	for _, s := range a.selectors {
		others, isAwaited := s.awaited.find(a.hash, now)
		if !isAwaited && int(s.series.Load())+others+needed > s.MaxSeries {
			a.refusedBy = s
			return metric.SeriesLimit
		}
	}
	if a.hasOrigin && !l.growth.admit(a.origin, l.limits.Memory, now) {
		l.wasFull.Store(true)
		return metric.MemoryLimit
	}
	return metric.Ordinary
}

func (l *limiter) logRefusal(a *applicant, reason metric.Reason, ls labels.Labels) {
	switch {
	case reason == metric.MemoryLimit:
		l.warnOfMemory.Do(func() {
			memory := l.limits.Memory
			l.logger.Warn("Memory is nearly full, so new series are refused, first from the source that adds the most; drop a label there, or give the server more memory",
				"series", shown(ls), "used_bytes", memory.Used(), "limit_bytes", memory.Limit())
		})
	case a.refusedBy != nil:
		l.warnOfLimit.Do(func() {
			l.logger.Warn("An entry of onset.series_limits is reached, so its new series are refused",
				"match", a.refusedBy.Selector, "max_series", a.refusedBy.MaxSeries, "series", shown(ls))
		})
	}
}

// Recount counts the active series of each selector's limit anew. That takes in changed limits, and makes
// room for the series that have stopped.
func (a *Admitter) Recount(idleness head.Idleness) {
	l := &a.limiter
	l.recounting.Lock()
	defer l.recounting.Unlock()
	view := l.head.OpenLatest(nil)
	defer view.Close()

	// Series that are created during the count must not be missed, so the counters are in use before it.
	old := *l.selectors.Load()
	var counts []*selectorCount
	for _, limit := range l.limits.Get().SeriesLimits {
		isSame := func(s *selectorCount) bool { return s.Selector == limit.Selector && s.MaxSeries == limit.MaxSeries }
		if i := slices.IndexFunc(old, isSame); i >= 0 {
			counts = append(counts, old[i])
		} else {
			counts = append(counts, &selectorCount{SelectorLimit: limit, awaited: a.findAwaited(limit.Matchers, idleness)})
		}
	}
	l.selectors.Store(&counts)
	for _, s := range counts {
		before, active := s.series.Load(), int64(0)
		slots, _ := index.Select(context.Background(), &l.head.Index, s.Matchers) // only a context that has ended fails
		for slot := range roaring.Values(slots) {
			if !l.head.HasStopped(slot, idleness) {
				active++
			}
		}
		s.series.Add(active - before)
	}
}

// EachSelector calls each with the limits on selectors, and their active series.
func (a *Admitter) EachSelector(each func(limit metric.SelectorLimit, series int64)) {
	for _, s := range *a.limiter.selectors.Load() {
		each(s.SelectorLimit, s.series.Load())
	}
}

// TakeWasFull reports whether a series has been refused for want of room since the last call.
func (a *Admitter) TakeWasFull() bool { return a.limiter.wasFull.Swap(false) }
