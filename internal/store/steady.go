package store

import (
	"math"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// writeSteady is the fast path of admitGroup. It stores rows for as long as each is a float that changes
// nothing of its series but the time and the value, and returns the first that it did not. It takes the
// rows of a histogram or summary all or none, and stops at end.
func (w *writer) writeSteady(first, end int) int {
	for end > first && end < w.batch.Len() && w.batch.Kinds[end].Has(metric.Follows) {
		end--
	}
	return w.passSteady(first, end, true)
}

// passSteady returns the first row, from first up to end, that is not steady. If it writes the rows before
// that, it stops before a histogram or summary that is not wholly steady.
func (w *writer) passSteady(first, end int, writes bool) int {
	b, h, segment, batch, accepted := w.batch, w.store.head, w.store.segment, w.store.batch, w.accepted
	kinds, times, values, claims, slots := b.Kinds[:end], b.Times[:end], b.Values[:end], b.Starts[:end], w.slots[:end]
	const neverSteady = metric.Interval | metric.NoSample | metric.Mended
	// Rows come in long runs of one kind, so what the policy makes of it is worked out once a run.
	var (
		lastKind                    = ^metric.Kind(0)
		lastPolicy                  = b.Policy
		flags                       metric.Flags
		isCumulative, ignoresStarts bool
	)
	hasRules := len(w.rules) > 0
	for row := first; row < end; row++ {
		kind, t, v, claim, at := kinds[row], times[row], values[row], claims[row], slots[row]
		if writes && row+1 < end && kinds[row+1].Has(metric.Follows) && !kind.Has(metric.Follows) {
			if until := groupEnd(kinds, row); w.passSteady(row, until, false) < until {
				return row
			}
		}
		if at.refusal != metric.Ordinary || kind.Has(neverSteady) || !accepted.has(t) || math.IsNaN(v) {
			return row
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
			return row
		case !isCumulative:
			if last.Flags != 0 || last.Start != 0 || last.Claim != claim {
				return row
			}
		case b.Source == metric.Verbatim || v < last.Value || !starts.Continues(last.Flags, last.Claim, flags, claim):
			return row
		}
		if writes {
			h.Continue(at.slot, series, t, v, batch)
			w.record.Float(at.slot, last)
		} else if row > first && at.slot == slots[row-1].slot && (t <= times[row-1] || isCumulative && v < values[row-1]) {
			return row
		}
	}
	return end
}
