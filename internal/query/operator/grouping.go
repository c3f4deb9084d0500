package operator

import (
	"bytes"
	"fmt"
	"hash/maphash"
	"math/bits"
	"slices"
	"sync/atomic"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/schema"
)

// grouping is the labels that decide which series belong together: those of by and on, or all but those of
// without and ignoring.
type grouping struct {
	// names are sorted.
	names     []string
	isWithout bool
}

// metadataLabels are those of schema.IsMetadataLabel, in order.
var metadataLabels = []string{model.MetricNameLabel, model.MetricTypeLabel, model.MetricUnitLabel}

func newGrouping(names []string, isWithout bool) grouping {
	names = slices.Clone(names)
	if isWithout {
		names = append(names, metadataLabels...)
	}
	slices.Sort(names)
	return grouping{names: slices.Compact(names), isWithout: isWithout}
}

func (g grouping) String() string { return fmt.Sprintf("%q %v", g.names, g.isWithout) }

func (g grouping) has(name string) bool { return slices.Contains(g.names, name) != g.isWithout }

// refines reports whether series that differ in the labels of another grouping differ in this one's too.
func (g grouping) refines(other grouping) bool {
	if !other.isWithout {
		return !slices.ContainsFunc(other.names, func(name string) bool { return !g.has(name) })
	}
	return g.isWithout && !slices.ContainsFunc(g.names, other.has)
}

func (g grouping) bytes(ls labels.Labels, buffer []byte) []byte {
	if g.isWithout {
		return ls.BytesWithoutLabels(buffer, g.names...)
	}
	return ls.BytesWithLabels(buffer, g.names...)
}

// of returns the grouping's labels of a series.
func (g grouping) of(ls labels.Labels, b *labels.ScratchBuilder) labels.Labels {
	b.Reset()
	ls.Range(func(l labels.Label) {
		if g.has(l.Name) {
			b.Add(l.Name, l.Value)
		}
	})
	return b.Labels()
}

// key stands for some labels. At 128 bits, with seeds that nobody knows, two never have the same.
type key [2]uint64

var keySeeds = [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}

// keys returns the key of what pick takes from each series.
func (e *evaluation) keys(all []series, pick func(labels.Labels, []byte) []byte) []key {
	keys := make([]key, len(all))
	e.inBatches(len(all), labelBatch, func(_ *worker, from, to int) {
		var buffer []byte
		for i := from; i < to; i++ {
			buffer = pick(all[i].labels, buffer)
			keys[i] = key{maphash.Bytes(keySeeds[0], buffer), maphash.Bytes(keySeeds[1], buffer)}
		}
	})
	return keys
}

// groups are the series that have the same key, in the order of their first members.
type groups struct {
	members [][]int32
	// groupOf has the group of each series, and keys the key of each group.
	groupOf []int32
	keys    []key
	// slots is a hash table with linear probing. A slot holds a group's number plus 1, or 0. It is several times
	// as quick as a map, as the keys are hashes already and their number has a bound.
	slots []int32
}

// slot returns that of a key, or the empty one where it belongs.
func (g *groups) slot(k key) *int32 {
	for i := k[0]; ; i++ {
		slot := &g.slots[i&uint64(len(g.slots)-1)]
		if *slot == 0 || g.keys[*slot-1] == k {
			return slot
		}
	}
}

// find returns the group of a key, or -1.
func (g *groups) find(k key) int32 { return *g.slot(k) - 1 }

func groupsOf(keys []key) *groups {
	g := &groups{groupOf: make([]int32, len(keys)), slots: make([]int32, 1<<bits.Len(uint(len(keys)+len(keys)/2)))}
	var sizes []int32
	for i, k := range keys {
		slot := g.slot(k)
		if *slot == 0 {
			g.keys, sizes = append(g.keys, k), append(sizes, 0)
			*slot = int32(len(sizes))
		}
		g.groupOf[i] = *slot - 1
		sizes[*slot-1]++
	}
	room := make([]int32, len(keys))
	g.members = make([][]int32, len(sizes))
	for group, size := range sizes {
		g.members[group], room = room[:0:size], room[size:]
	}
	for i, group := range g.groupOf {
		g.members[group] = append(g.members[group], int32(i))
	}
	return g
}

// relabel returns series with new labels, and charges for them. Each batch of series gets a function of its own,
// which may have working memory.
func (e *evaluation) relabel(n int, newFunction func() func(i int) series) []series {
	all := make([]series, n)
	e.inBatches(n, labelBatch, func(_ *worker, from, to int) {
		function := newFunction()
		var size int64
		for i := from; i < to; i++ {
			all[i] = function(i)
			size += int64(all[i].labels.ByteSize())
			// A label can be made megabytes long, so a batch may be too much.
			if size > 1<<16 || i == to-1 {
				e.charge(size)
				size = 0
			}
		}
	})
	return all
}

// withoutNames returns the series as they are after an operator that changes what they measure.
func (n *node) withoutNames(all []series) []series {
	nameless := make([]series, len(all))
	if n.e.DelaysNameRemoval {
		for i, s := range all {
			nameless[i] = series{labels: s.labels, dropsName: true}
		}
		return nameless
	}
	var differ atomic.Bool
	n.e.inBatches(len(all), labelBatch, func(_ *worker, from, to int) {
		for i := from; i < to; i++ {
			nameless[i].labels = all[i].labels.DropReserved(schema.IsMetadataLabel)
		}
		// Each batch takes in the last series of the one before.
		if !areOfOneMetric(all[max(from-1, 0):to]) {
			differ.Store(true)
		}
	})
	n.mayClash = n.mayClash || differ.Load()
	return nameless
}

func areOfOneMetric(all []series) bool {
	if len(all) < 2 {
		return true
	}
	first := all[0].labels.BytesWithLabels(nil, metadataLabels...)
	var buffer []byte
	return !slices.ContainsFunc(all[1:], func(s series) bool {
		buffer = s.labels.BytesWithLabels(buffer, metadataLabels...)
		return !bytes.Equal(buffer, first)
	})
}
