package store

import (
	"context"
	"fmt"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/index"
)

// cursor walks the series of one block in order of labels.
type cursor struct {
	blockPart
	index  *block.Index
	labels labels.Labels
}

func (c *cursor) done() bool { return int64(c.series) >= c.layer.block.Series }

func (c *cursor) read(b *labels.ScratchBuilder) {
	if !c.done() {
		c.labels = index.Labels(c.index, c.series, b)
	}
}

// writeMerged writes the series of some layers. It drops the fingerprints of the deltas before forgetAt.
func writeMerged(ctx context.Context, w *block.Writer, inputs []*layer, forgetAt int64) error {
	var builder labels.ScratchBuilder
	cursors := make([]*cursor, len(inputs))
	for i, l := range inputs {
		cursors[i] = &cursor{blockPart: blockPart{layer: l}, index: l.block.Index()}
		cursors[i].read(&builder)
	}
	var (
		run      metric.Run
		parts    history
		smallest []*cursor
	)
	for {
		// A damaged block must stay as it is until an operator has restored it or accepted the loss.
		for _, l := range inputs {
			if err := l.block.Err(); err != nil {
				return fmt.Errorf("block %s: %w", l.Name, err)
			}
		}
		if smallest = smallestCursors(smallest[:0], cursors); len(smallest) == 0 || ctx.Err() != nil {
			return ctx.Err()
		}
		parts = parts[:0]
		var metadata *metric.Metadata
		for _, c := range smallest {
			parts = append(parts, &c.blockPart)
			if m := c.index.Metadata(c.series); m != nil {
				metadata = m
			}
		}
		bounds := parts.bounds()
		for day := head.Floor(bounds.MinTime, head.Day); day <= bounds.MaxTime; day += head.Day {
			parts.read(&run, period{day, day + head.Day - 1})
			dropHidden(&run, forgetAt)
			forgetFingerprints(&run, forgetAt)
			w.Samples(&run)
		}
		w.Exemplars(parts.exemplars(allTime))
		if err := w.EndSeries(smallest[0].labels, metadata); err != nil {
			return err
		}
		for _, c := range smallest {
			c.series++
			c.read(&builder)
		}
	}
}

// smallestCursors appends those that stand at the smallest labels, in the order of layers.
func smallestCursors(dst, cursors []*cursor) []*cursor {
	for _, c := range cursors {
		if c.done() {
			continue
		}
		order := -1
		if len(dst) > 0 {
			order = labels.Compare(c.labels, dst[0].labels)
		}
		if order < 0 {
			dst = dst[:0]
		}
		if order <= 0 {
			dst = append(dst, c)
		}
	}
	return dst
}

// forgetFingerprints keeps those of deltas that share their millisecond, and of those that were cut,
// which could not be known again otherwise.
func forgetFingerprints(run *metric.Run, until int64) {
	for i, t := range run.Times {
		shared := i > 0 && run.Times[i-1] == t || i+1 < run.Len() && run.Times[i+1] == t
		if t < until && !shared && run.FingerprintAt(i) > 0 && !run.Flags[i].Has(metric.Repaired) {
			run.Claims[i] = 0
		}
	}
}
