package compact

import (
	"cmp"
	"math"
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/history"
	"github.com/onset-metrics/onset/internal/store/limits"
)

// applyRetention removes whole blocks, those that end first first. It needs the lock.
func (m *Merger) applyRetention(set limits.Limits) error {
	held := m.Catalog.HoldLayers()
	defer catalog.Release(held)
	layers := slices.SortedStableFunc(slices.Values(held), func(a, b *catalog.Layer) int { return cmp.Compare(a.MaxTime, b.MaxTime) })

	horizon, excess := m.retentionHorizon(set), int64(0)
	if set.RetentionBytes > 0 {
		// What is kept only for followers has a limit of its own, so an outage costs no blocks.
		log := m.Journal.Bytes(m.Catalog.Manifest().FirstSegment)
		// Log beyond two generations' worth means that flushes fail. Removing history would not mend that.
		log = min(log, 2*m.Journal.FlushBytes(), set.RetentionBytes/2)
		excess = catalog.TotalBytes(layers) + log - set.RetentionBytes
	}
	var expired []*catalog.Layer
	for _, l := range layers {
		if l.MaxTime >= horizon && excess <= 0 {
			break
		}
		expired, excess = append(expired, l), excess-l.Block.Bytes
	}
	if len(expired) == 0 {
		return nil
	}
	removedUntil := expired[len(expired)-1].MaxTime
	err := m.Catalog.Commit(func(next *catalog.Manifest) {
		next.Blocks, next.Imported = catalog.WithoutLayers(next.Blocks, expired), nil
		next.Damaged = slices.DeleteFunc(next.Damaged, func(d catalog.DamagedEntry) bool { return d.MaxTime <= removedUntil && !next.HasBlock(d.Name) })
	}, nil)
	if err == nil {
		m.Expired.Add(float64(len(expired)))
		m.Logger.Info("Removed blocks beyond retention", "blocks", len(expired), "until", metric.FormatTime(removedUntil))
	}
	return err
}

// retentionHorizon counts back from the newest sample when that is before the present, so that
// neither a clock that jumps nor opening an old backup removes data.
func (m *Merger) retentionHorizon(set limits.Limits) int64 {
	stored := history.Stored(m.Catalog, m.Head)
	if set.RetentionTime <= 0 || stored.MinTime > stored.MaxTime {
		return math.MinInt64
	}
	return min(m.Now().UnixMilli(), stored.MaxTime) - set.RetentionTime.Milliseconds()
}
