package compact

import (
	"cmp"
	"slices"
	"time"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/limits"
)

// Blocks are merged within aligned windows of these widths, each a multiple of the one before.
var mergeWindows = []int64{head.Day, 8 * head.Day, 32 * head.Day}

const (
	// stragglers is how long after its end a window is still taken to be filling.
	stragglers   = int64(3 * time.Hour / time.Millisecond)
	minMergeSpan = int64(2 * time.Hour / time.Millisecond)
)

// mergeBounds is what one merge may take on.
type mergeBounds struct {
	span, bytes, cheapBytes, memory int64
	inputs                          int
}

func (m *Merger) mergeBounds(set limits.Limits) mergeBounds {
	b := mergeBounds{span: mergeWindows[len(mergeWindows)-1], bytes: m.Limits.Sizes.MaxMergeBytes, cheapBytes: m.Limits.Sizes.CheapMerge, inputs: m.Limits.Sizes.MaxMergeInputs}
	if set.RetentionTime > 0 {
		b.span = max(minMergeSpan, set.RetentionTime.Milliseconds()/limits.RetentionShare)
	}
	if set.RetentionBytes > 0 {
		b.bytes = min(b.bytes, set.RetentionBytes/limits.RetentionShare)
	}
	// A merge that filled the disk would stop the log, and cost the followers their backlog.
	if free, known := m.Limits.FreeSpace(); known {
		b.bytes = min(b.bytes, free/2)
	}
	// A merge should not make the store refuse series. Small ones must go on even so, or blocks would pile up.
	const leastPercent, mostPercent = 10, 60
	memory := m.Limits.Memory
	b.memory = max(memory.Share(leastPercent), memory.Share(mostPercent)-memory.Used())
	return b
}

func mergeMemory(layers []*catalog.Layer) int64 {
	blocks := make([]*block.Block, len(layers))
	for i, l := range layers {
		blocks[i] = l.Block.Block
	}
	return block.MergeMemory(blocks)
}

// planMerge returns the layers to merge next, in their order, or none.
//
// It merges only the newest layers that touch a window, with none between them left out, so the later
// of two versions of a sample stays the later. And it rewrites a large block only once the others
// amount to a fair share of it, so a trickle of late samples costs little.
func planMerge(layers []*catalog.Layer, bounds mergeBounds, now int64) []*catalog.Layer {
	for _, width := range mergeWindows {
		if width > head.Day && width > bounds.span {
			break
		}
		planned := map[int64]bool{}
		for _, l := range slices.Backward(layers) {
			from := head.Floor(l.MinTime, width)
			window := metric.During(from, from+width-1)
			isFilling := window.MaxTime+stragglers > now
			if planned[from] || isFilling && width > head.Day {
				continue
			}
			planned[from] = true
			if inputs := worthMerging(newestWithin(layers, window, bounds), isFilling, bounds); inputs != nil {
				return inputs
			}
		}
	}
	return nil
}

// newestWithin returns the newest layers that overlap a window, as far back as they can be one block.
func newestWithin(layers []*catalog.Layer, window metric.Period, bounds mergeBounds) []*catalog.Layer {
	var found []*catalog.Layer
	var span metric.Period
	var bytes int64
	for _, l := range slices.Backward(layers) {
		if !l.Overlaps(window) {
			continue
		}
		if len(found) == 0 {
			span = l.Period
		}
		span, bytes = span.Union(l.Period), bytes+l.Block.Bytes
		if !window.Contains(span) || span.MaxTime-span.MinTime > bounds.span || bytes > bounds.bytes || l.Block.Err() != nil || len(found) == bounds.inputs {
			break
		}
		found = append(found, l)
	}
	slices.Reverse(found)
	return found
}

// worthMerging drops the oldest candidates until the largest no longer dwarfs the rest, and the
// merge fits in memory.
func worthMerging(candidates []*catalog.Layer, isFilling bool, bounds mergeBounds) []*catalog.Layer {
	fewest, ratio := 2, int64(8)
	if isFilling {
		fewest, ratio = 4, 1
	}
	for ; len(candidates) >= fewest; candidates = candidates[1:] {
		largest := slices.MaxFunc(candidates, func(a, b *catalog.Layer) int { return cmp.Compare(a.Block.Bytes, b.Block.Bytes) }).Block.Bytes
		isWorthIt := largest <= max(bounds.cheapBytes, ratio*(catalog.TotalBytes(candidates)-largest))
		if isWorthIt && mergeMemory(candidates) <= bounds.memory {
			return candidates
		}
	}
	return nil
}
