package admit

import (
	"math"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// A row is steady if it is a float that changes nothing of its series but the time and the value. Nearly all
// rows are, and they need no settling.

// steadyAtOnce bounds a run of steady rows, so that their series stay in the cache between the two passes.
const steadyAtOnce = 512

// writeSteady stores the steady rows from first on, up to end, and returns the first that it did not. It takes
// the rows of a histogram or summary all or none.
func (w *writer) writeSteady(first, end int) int {
	b := w.batch
	w.describeUntil(end)
	end = w.steadyUntil(first, end)
	for end > first && end < b.Len() && b.Kinds[end].Has(metric.Follows) {
		end--
	}
	rows, kinds, times, values := w.rows[:end], b.Kinds[:end], b.Times[:end], b.Values[:end]
	row := first
	for ; row < end; row++ {
		at, time, v := rows[row], times[row], values[row]
		series := at.series
		// An earlier row of this run may have been of the same series.
		if time <= series.NewestTime() || v < series.Value() && kinds[row].Has(metric.Cumulative) {
			break
		}
		w.tx.Continue(at.slot, series, time, v)
		w.log.Float(at.slot, series.Start(), series.Claim(), series.Flags(), time, v)
	}
	w.tx.Unlock()
	return row
}

// steadyUntil returns the first row, from first up to end, that is not steady. It defines the series of the
// others in the log.
func (w *writer) steadyUntil(first, end int) int {
	const neverSteady = metric.Interval | metric.NoSample | metric.Mended
	b, accepted, segment := w.batch, w.accepted, w.log.segment
	rows, kinds, times, values, claims := w.rows[:end], b.Kinds[:end], b.Times[:end], b.Values[:end], b.Starts[:end]
	// Rows come in long runs of one kind, so what the policy makes of it is worked out once a run.
	var (
		lastKind                    = ^metric.Kind(0)
		lastPolicy                  = b.Policy
		flags                       metric.Flags
		isCumulative, ignoresStarts bool
	)
	for row := first; row < end; row++ {
		at, time, v, claim := rows[row], times[row], values[row], claims[row]
		kind := kinds[row] &^ (metric.Follows | metric.Count)
		if at.refusal != metric.Ordinary || kind.Has(neverSteady) || !accepted.Has(time) || math.IsNaN(v) {
			return row
		}
		series := at.series
		if !series.IsSteady() {
			return row
		}
		policy := lastPolicy
		if w.policies != nil {
			policy = w.policyOfRow(row)
		}
		if kind != lastKind || policy != lastPolicy {
			taken, takenFlags, takenStart := w.byPolicy(policy, kind, 1)
			lastKind, lastPolicy, flags = kind, policy, takenFlags
			isCumulative, ignoresStarts = taken.Has(metric.Cumulative), takenStart == 0
		}
		if ignoresStarts {
			claim = 0
		}

		lastTime, lastValue := series.NewestTime(), series.Value()
		if row > first && series == rows[row-1].series {
			lastTime, lastValue = times[row-1], values[row-1]
		}
		switch {
		case time <= lastTime:
			return row
		case !isCumulative:
			if series.Flags() != 0 || series.Start() != 0 || series.Claim() != claim {
				return row
			}
		case b.Source == metric.Verbatim || v < lastValue || !starts.Continues(series.Flags(), series.Claim(), flags, claim):
			return row
		}
		if series.Logged != segment {
			w.redefine(at.slot, series)
		}
	}
	return end
}
