package compact

import (
	"context"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/history"
)

// HeadWriter writes the frozen generations of a head as blocks. Nothing may be evicted meanwhile.
type HeadWriter struct {
	Head *head.Head
	Now  time.Time
	// Transient picks the series whose samples stay out of the blocks. It may be nil.
	Transient func(labels.Labels) bool
}

// WriteFrozen adds a block for each day of each frozen generation to a draft.
func (h HeadWriter) WriteFrozen(d *catalog.Draft) error {
	frozen := h.Head.Frozen()
	lineage := block.Lineage{NextSegment: frozen[len(frozen)-1].NextSegment}
	for _, g := range frozen {
		slots := g.Slots()
		h.Head.Index.Sort(slots)
		for _, during := range partitions(g.Days()) {
			if err := d.Write(lineage, func(w *block.Writer) error { return h.writePartition(w, g, slots, during) }); err != nil {
				return err
			}
		}
	}
	return nil
}

// maxFlushedDays is how many days a flush writes as a block each. More go in the widest merge windows.
const maxFlushedDays = 64

func partitions(days []int64) []metric.Period {
	width := int64(head.Day)
	if len(days) > maxFlushedDays {
		width = mergeWindows[len(mergeWindows)-1]
	}
	periods := make([]metric.Period, len(days))
	for i, day := range days {
		from := head.Floor(day, width)
		periods[i] = metric.During(from, from+width-1)
	}
	return slices.Compact(periods)
}

// writePartition writes what a generation has of some series within a period.
func (h HeadWriter) writePartition(w *block.Writer, g *head.Generation, slots []uint32, during metric.Period) error {
	return block.WriteAll(context.Background(), w, slices.Values(slots), func() func(*block.Encoder, uint32) {
		var (
			run   = metric.Run{Arena: new(metric.HistogramArena)}
			ls    []labels.Label
			only  history.HeadPart
			parts = history.History{&only}
		)
		return func(e *block.Encoder, slot uint32) {
			only = history.HeadPart{Snapshot: g.Snapshot(slot), Generation: metric.AllTime()}
			run.Arena.Reset()
			parts.Read(&run, during)
			exemplars := parts.Exemplars(during)
			if run.Len() == 0 && len(exemplars) == 0 {
				return
			}
			ls = h.Head.Index.AppendLabels(ls[:0], slot)
			if h.Transient != nil && h.Transient(labels.New(ls...)) {
				exemplars = nil
				hide(&run, h.Now.Add(-fingerprintAge).UnixMilli())
			}
			e.Samples(&run)
			e.Exemplars(exemplars)
			e.EndInternedSeries(ls, h.Head.MetadataOf(slot))
		}
	})
}
