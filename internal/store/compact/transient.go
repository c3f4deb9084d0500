package compact

import (
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/history"
)

// hide keeps of a run only what later samples are counted against, and that out of readers' sight.
func hide(run *metric.Run, retriedSince int64) {
	for i := range run.Flags {
		run.Flags[i] |= metric.Hidden
	}
	dropHidden(run, retriedSince)
}

// dropHidden drops the hidden samples, except those that later ones are weighed against, deltas that may yet
// be retried, doubted samples, and both ends of each life. A retry of a dropped sample falls between those
// ends, and so adds nothing.
func dropHidden(run *metric.Run, retriedSince int64) {
	if !slices.ContainsFunc(run.Flags, func(f metric.Flags) bool { return f.Has(metric.Hidden) }) {
		return
	}
	var (
		next    metric.Sample
		hasNext bool
		horizon starts.Horizon
	)
	inHorizon, kept := true, run.Len()
	for i := run.Len() - 1; i >= 0; i-- {
		s := run.At(i)
		needed := !s.Flags.Has(metric.Hidden) || s.Flags.Has(metric.Void) || s.Flags.Has(metric.Delta) && s.Time >= retriedSince
		if history.Counts(&s) {
			isDelta, isWeighed := s.Flags.Has(metric.Delta), s.Flags.Has(metric.Weighed)
			inHorizon = inHorizon && isWeighed && !isDelta && horizon.Needs(&s)
			isCumulative := (starts.PointOf(&s).Counts() || isWeighed) && !isDelta
			isEdge := s.Start != next.Start || beginsLife(run, i) || s.Doubt != nil || next.Doubt != nil
			needed = needed || !hasNext || inHorizon || isCumulative && isEdge
			next, hasNext = s, true
		}
		if needed {
			kept--
			run.Set(kept, &s)
		}
	}
	run.Delete(0, kept)
}

// beginsLife reports whether no earlier sample of the run is known to be of the same life as sample i.
func beginsLife(run *metric.Run, i int) bool {
	for j := i - 1; j >= 0; j-- {
		if s := run.At(j); history.Counts(&s) {
			return s.Start != run.Starts[i]
		}
	}
	return true
}
