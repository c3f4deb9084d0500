package store

import (
	"context"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/metric"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/index"
)

// readRemains checks and decodes all of a layer, and counts the samples that can be read. It leaves out
// the times at which any of some other layers has a sample of the series. If w is not nil, it writes
// the samples there. Damage is no error: the layer's block records it.
func readRemains(ctx context.Context, l *layer, except []*layer, w *block.Writer) (samples int64, err error) {
	l.block.Check(0, l.block.Bytes)
	l.block.AllMetadata()
	var (
		builder   labels.ScratchBuilder
		run, held metric.Run
		src       = l.block.Index()
		others    = view{layers: except}
	)
	for series := uint32(0); int64(series) < l.block.Series && ctx.Err() == nil; series++ {
		ls := index.Labels(src, series, &builder)
		if ls.IsEmpty() {
			continue
		}
		own, elsewhere := history{&blockPart{layer: l, series: series}}, others.blockParts(ls)
		for day := head.Floor(l.MinTime, head.Day); day <= l.MaxTime; day += head.Day {
			own.read(&run, period{day, day + head.Day - 1})
			elsewhere.read(&held, period{day, day + head.Day - 1})
			dropTimes(&run, held.Times)
			samples += int64(run.Len())
			if w != nil {
				w.Samples(&run)
			}
		}
		exemplars := own.exemplars(allTime)
		if w == nil {
			continue
		}
		w.Exemplars(exemplars)
		if err := w.EndSeries(ls, src.Metadata(series)); err != nil {
			return samples, err
		}
	}
	return samples, ctx.Err()
}

// dropTimes takes the samples at some times, which are in order, out of a run.
func dropTimes(run *metric.Run, times []int64) {
	if len(times) == 0 {
		return
	}
	kept := 0
	for i := range run.Len() {
		if _, found := slices.BinarySearch(times, run.Times[i]); !found {
			s := run.At(i)
			run.Set(kept, &s)
			kept++
		}
	}
	run.Truncate(kept)
}
