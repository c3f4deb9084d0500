package store

import (
	"math"

	"github.com/onset-metrics/onset/internal/metric"
	"github.com/onset-metrics/onset/internal/starts"
)

// writeSteady is the fast path of admitGroup. It stores rows for as long as each is a float that changes
// nothing of its series but the time and the value, and returns the first that it did not. It takes the
// rows of a histogram or summary all or none, and stops at end.
func (w *writer) writeSteady(first, end int) int {
	b, h, batch := w.batch, w.store.head, w.store.batch
	for end > first && end < b.Len() && b.Kinds[end].Has(metric.Follows) {
		end--
	}
	times, values, slots := b.Times[:end], b.Values[:end], w.slots[:end]
	for row := first; row < end; {
		// Series are checked a few at a time, so that they are still in the cache when they are written.
		const stretch = 128
		until := groupEnd(b.Kinds[:end], min(row+stretch, end)-1)
		steady := w.steadyUntil(row, until)
		for ; row < steady; row++ {
			slot := slots[row].slot
			series := h.At(slot)
			last := series.Steady(times[row])
			if last == nil || values[row] < last.Value && last.Flags != 0 {
				// The series has several rows in the batch, which are not next to each other.
				return row
			}
			h.Continue(slot, series, times[row], values[row], batch)
			w.record.Float(slot, last)
		}
		if steady < until {
			return steady
		}
	}
	return end
}

// steadyUntil returns the first row, from first up to end, of a group that is not wholly steady.
func (w *writer) steadyUntil(first, end int) int {
	b, h, segment, accepted := w.batch, w.store.head, w.store.segment, w.accepted
	kinds, times, values, claims, slots := b.Kinds[:end], b.Times[:end], b.Values[:end], b.Starts[:end], w.slots[:end]
	const neverSteady = metric.Interval | metric.NoSample | metric.Mended
	// Rows come in long runs of one kind, so what the policy makes of it is worked out once a run.
	var (
		lastKind                    = ^metric.Kind(0)
		lastPolicy                  = b.Policy
		flags                       metric.Flags
		isCumulative, ignoresStarts bool
	)
	group, hasRules := first, len(w.rules) > 0
	for row := first; row < end; row++ {
		kind, t, v, claim, at := kinds[row], times[row], values[row], claims[row], slots[row]
		if !kind.Has(metric.Follows) {
			group = row
		}
		if at.refusal != metric.Ordinary || kind.Has(neverSteady) || !accepted.has(t) || math.IsNaN(v) {
			return group
		}
		policy := lastPolicy
		if hasRules {
			policy = w.policyOfRow(row)
		}
		if kind &^= metric.Follows | metric.Count; kind != lastKind || policy != lastPolicy {
			taken, takenFlags, takenStart := w.byPolicy(policy, kind, 1)
			lastKind, lastPolicy, flags = kind, policy, takenFlags
			isCumulative, ignoresStarts = taken.Has(metric.Cumulative), takenStart == 0
		}
		if ignoresStarts {
			claim = 0
		}
		series := h.At(at.slot)
		last := series.Steady(t)
		switch {
		case last == nil || series.Logged != segment:
			return group
		case !isCumulative:
			if last.Flags != 0 || last.Start != 0 || last.Claim != claim {
				return group
			}
		case b.Source == metric.Verbatim || v < last.Value || !starts.Continues(last.Flags, last.Claim, flags, claim):
			return group
		}
		if row > first && at.slot == slots[row-1].slot && (t <= times[row-1] || isCumulative && v < values[row-1]) {
			return group
		}
	}
	return end
}
