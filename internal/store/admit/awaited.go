package admit

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/history"
	"github.com/onset-metrics/onset/internal/store/index"
)

// awaited is the series of a selector that were active before a restart, and are only in blocks now. They keep
// their places for as long as a silent series would, or a runaway source that came first would take them all.
// Only the limiter's admit uses it.
type awaited struct {
	hashes map[uint64]bool
	until  time.Time
}

// find returns how many series are awaited, and whether the one with a hash is among them.
func (a *awaited) find(hash uint64, now time.Time) (series int, found bool) {
	if now.After(a.until) {
		a.hashes = nil
	}
	return len(a.hashes), a.hashes[hash]
}

func (a *Admitter) findAwaited(matchers []*labels.Matcher, idleness head.Idleness) awaited {
	now := a.Now()
	silence := now.UnixMilli() - idleness.SilentSince
	until := a.openedAt.Add(time.Duration(silence) * time.Millisecond)
	if a.newestAtOpen == noTime || now.After(until) {
		return awaited{}
	}
	stoppedAt := min(a.newestAtOpen, a.openedAt.UnixMilli())
	lately := metric.During(stoppedAt-silence, stoppedAt)

	stored := history.Open(a.Catalog, a.Head, func() *head.View { return a.Head.OpenLatest(nil) })
	defer stored.Close()
	isAwaited := map[uint64]bool{}
	var builder index.Builder
	for _, l := range slices.Backward(stored.Layers) {
		if !l.Overlaps(lately) {
			continue
		}
		source := l.Block.Index()
		found, err := l.SelectSeries(context.Background(), source, lately, matchers)
		if err != nil {
			continue // The series of a damaged block apply as new ones.
		}
		for series := range roaring.Values(found) {
			ls := index.Labels(source, series, &builder)
			if _, isDecided := isAwaited[ls.Hash()]; !isDecided {
				isAwaited[ls.Hash()] = a.Head.Find(head.NameOf(ls)) == 0 && wasActive(&history.BlockPart{Layer: l, Series: series}, lately)
			}
		}
	}
	maps.DeleteFunc(isAwaited, func(_ uint64, is bool) bool { return !is })
	return awaited{hashes: isAwaited, until: until}
}

// wasActive reports whether a series' last sample up to the end of a period lies within it, and is not stale.
func wasActive(part history.Part, during metric.Period) (isActive bool) {
	history.History{part}.Backward(metric.LastKey(during.MaxTime), func(s *metric.Sample) bool {
		isActive = during.Has(s.Time) && s.HasValue()
		return false
	})
	return isActive
}
