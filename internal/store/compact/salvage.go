package compact

import (
	"context"
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/history"
	"github.com/onset-metrics/onset/internal/store/index"
)

// Exclusion names the samples to leave out of a layer because other layers have them. Its zero value names none.
type Exclusion struct {
	Layers []*catalog.Layer
	// IsHeld reports whether a sample is among those that the layers hold of its series.
	IsHeld func(s *metric.Sample, held *metric.Run) bool
}

// ReadRemains checks and decodes all of a layer, and counts the samples that can be read and are not
// excluded. If w is not nil, it writes them there. Damage is no error: the layer's block records it.
func ReadRemains(ctx context.Context, l *catalog.Layer, except Exclusion, w *block.Writer) (samples int64, err error) {
	l.Block.Check(0, l.Block.Bytes)
	l.Block.AllMetadata()
	var (
		builder   index.Builder
		run, held metric.Run
		src       = l.Block.Index()
	)
	for series := uint32(0); int64(series) < l.Block.Series && ctx.Err() == nil; series++ {
		ls := index.Labels(src, series, &builder)
		if ls.IsEmpty() {
			continue
		}
		own, elsewhere := history.History{&history.BlockPart{Layer: l, Series: series}}, history.InBlocks(except.Layers, ls)
		for day := head.Floor(l.MinTime, head.Day); day <= l.MaxTime; day += head.Day {
			own.Read(&run, metric.During(day, day+head.Day-1))
			elsewhere.Read(&held, metric.During(day, day+head.Day-1))
			except.drop(&run, &held)
			samples += int64(run.Len())
			if w != nil {
				w.Samples(&run)
			}
		}
		exemplars := own.Exemplars(metric.AllTime())
		if w == nil {
			l.Block.CheckSummaries(series, &run)
			continue
		}
		w.Exemplars(exemplars)
		if err := w.EndSeries(ls, src.Metadata(series)); err != nil {
			return samples, err
		}
	}
	return samples, ctx.Err()
}

func (e Exclusion) drop(run, held *metric.Run) {
	if held.Len() == 0 {
		return
	}
	var s metric.Sample
	kept := 0
	for i := range run.Len() {
		s = run.At(i)
		if !e.IsHeld(&s, held) {
			run.Set(kept, &s)
			kept++
		}
	}
	run.Truncate(kept)
}

// HasTime reports whether a run has any sample at the time of another.
func HasTime(s *metric.Sample, held *metric.Run) bool {
	_, found := slices.BinarySearch(held.Times, s.Time)
	return found
}

// HasTwin reports whether a run has a copy of a delta, where a merge has dropped the fingerprint of just
// one of the two. Neither replaces the other, so both would count.
func HasTwin(s *metric.Sample, held *metric.Run) bool {
	first, end := held.Between(0, s.Time, s.Time)
	for i := first; i < end; i++ {
		merged, original := new(held.At(i)), s
		if merged.Fingerprint() != 0 {
			merged, original = original, merged
		}
		if merged.Flags.Has(metric.Delta) && merged.Fingerprint() == 0 && original.Fingerprint() > 0 && starts.IsRetry(merged, original) {
			return true
		}
	}
	return false
}
