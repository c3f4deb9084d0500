package compact

import (
	"cmp"
	"context"
	"fmt"
	"iter"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/history"
	"github.com/onset-metrics/onset/internal/store/index"
)

// cursor walks the series of one block in order of labels.
type cursor struct {
	history.BlockPart
	index  *block.Index
	labels labels.Labels
}

func (c *cursor) done() bool { return int64(c.Series) >= c.Layer.Block.Series }

func (c *cursor) read(b *index.Builder) {
	if !c.done() {
		c.labels = index.Labels(c.index, c.Series, b)
	}
}

// mergedSeries is a series of a merge, with its parts in the order of layers.
type mergedSeries struct {
	labels   labels.Labels
	metadata *metric.Metadata
	parts    []history.BlockPart
}

// writeMerged writes the series of some layers. It drops the fingerprints of the deltas before forgetAt.
func writeMerged(ctx context.Context, w *block.Writer, inputs []*catalog.Layer, forgetAt int64) error {
	err := block.WriteAll(ctx, w, mergeLabels(inputs), func() func(*block.Encoder, mergedSeries) {
		m := &seriesMerger{forgetAt: forgetAt}
		return m.write
	})
	// A damaged block must stay as it is until an operator has restored it or accepted the loss.
	return cmp.Or(firstDamage(inputs), err)
}

func firstDamage(layers []*catalog.Layer) error {
	for _, l := range layers {
		if err := l.Block.Err(); err != nil {
			return fmt.Errorf("block %s: %w", l.Name, err)
		}
	}
	return nil
}

// mergeLabels yields the series of some layers in order of labels, until damage is found in one.
func mergeLabels(inputs []*catalog.Layer) iter.Seq[mergedSeries] {
	return func(yield func(mergedSeries) bool) {
		var builder index.Builder
		cursors := make([]*cursor, len(inputs))
		for i, l := range inputs {
			cursors[i] = &cursor{BlockPart: history.BlockPart{Layer: l}, index: l.Block.Index()}
			cursors[i].read(&builder)
		}
		var smallest []*cursor
		for firstDamage(inputs) == nil {
			smallest = smallestCursors(smallest[:0], cursors)
			if len(smallest) == 0 {
				return
			}
			s := mergedSeries{labels: smallest[0].labels, parts: make([]history.BlockPart, len(smallest))}
			for i, c := range smallest {
				s.parts[i] = c.BlockPart
				s.metadata = cmp.Or(c.index.Metadata(c.Series), s.metadata)
				c.Series++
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
