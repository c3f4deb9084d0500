package store

import (
	"cmp"
	"context"
	"fmt"
	"iter"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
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

// mergedSeries is a series of a merge, with its parts in the order of layers.
type mergedSeries struct {
	labels   labels.Labels
	metadata *metric.Metadata
	parts    []blockPart
}

// writeMerged writes the series of some layers. It drops the fingerprints of the deltas before forgetAt.
func writeMerged(ctx context.Context, w *block.Writer, inputs []*layer, forgetAt int64) error {
	err := block.WriteAll(ctx, w, mergeLabels(inputs), func() func(*block.Encoder, mergedSeries) {
		m := &seriesMerger{forgetAt: forgetAt}
		return m.write
	})
	// A damaged block must stay as it is until an operator has restored it or accepted the loss.
	return cmp.Or(firstDamage(inputs), err)
}

func firstDamage(layers []*layer) error {
	for _, l := range layers {
		if err := l.block.Err(); err != nil {
			return fmt.Errorf("block %s: %w", l.Name, err)
		}
	}
	return nil
}

// mergeLabels yields the series of some layers in order of labels, until damage is found in one.
func mergeLabels(inputs []*layer) iter.Seq[mergedSeries] {
	return func(yield func(mergedSeries) bool) {
		var builder labels.ScratchBuilder
		cursors := make([]*cursor, len(inputs))
		for i, l := range inputs {
			cursors[i] = &cursor{blockPart: blockPart{layer: l}, index: l.block.Index()}
			cursors[i].read(&builder)
		}
		var smallest []*cursor
		for firstDamage(inputs) == nil {
			smallest = smallestCursors(smallest[:0], cursors)
			if len(smallest) == 0 {
				return
			}
			s := mergedSeries{labels: smallest[0].labels, parts: make([]blockPart, len(smallest))}
			for i, c := range smallest {
				s.parts[i] = c.blockPart
				s.metadata = cmp.Or(c.index.Metadata(c.series), s.metadata)
				c.series++
				c.read(&builder)
			}
			if !yield(s) {
				return
			}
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
