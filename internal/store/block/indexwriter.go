package block

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"
	"strings"
	"unsafe"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/codec"
)

// indexWriter collects a block's index, and at the end writes it. It decides the peak memory of a flush, so
// it keeps only the distinct pairs and a few bytes for each series, and works out all else as it writes.
type indexWriter struct {
	names    numbering[string]
	pairs    numbering[pairKey]
	entries  entryList
	metadata metadataWriter
	current  seriesEntry
}

type pairKey struct {
	value string
	name  uint32
}

func (w *indexWriter) label(pair uint32) labels.Label {
	key := w.pairs.key(pair)
	return labels.Label{Name: w.names.key(key.name), Value: key.value}
}

func compareLabels(a, b labels.Label) int {
	if a.Name != b.Name {
		return strings.Compare(a.Name, b.Name)
	}
	return strings.Compare(a.Value, b.Value)
}

// add takes the next series. Unless its labels are interned, it copies the text that it keeps.
func (w *indexWriter) add(ls []labels.Label, interned bool, metadata *metric.Metadata, chunkList span) error {
	if max(w.entries.length+1, w.pairs.len()+uint64(len(ls))) >= math.MaxUint32 {
		return errors.New("a block cannot have 4 billion series or label pairs")
	}
	previous := w.entries.last.pairs
	order := 0
	e := &w.current
	e.chunkList, e.metadata, e.pairs = chunkList, w.metadata.number(metadata), e.pairs[:0]
	for i, l := range ls {
		if i < len(previous) {
			before := w.label(previous[i])
			if before == l {
				e.pairs = append(e.pairs, previous[i])
				continue
			}
			if order == 0 {
				order = compareLabels(before, l)
			}
		}
		e.pairs = append(e.pairs, w.pairNumber(l, interned))
	}
	if w.entries.length > 0 && cmp.Or(order, len(previous)-len(ls)) >= 0 {
		return fmt.Errorf("series %s is out of order", labels.New(ls...))
	}
	w.entries.add(e)
	return nil
}

func (w *indexWriter) pairNumber(l labels.Label, interned bool) uint32 {
	name, isNew := w.names.number(l.Name)
	if isNew {
		*w.names.keys.at(uint64(name)) = strings.Clone(l.Name)
	}
	pair, isNew := w.pairs.number(pairKey{name: name, value: l.Value})
	if isNew && !interned {
		// The value is part of one string with all labels of its series.
		w.pairs.keys.at(uint64(pair)).value = strings.Clone(l.Value)
	}
	return pair
}

// write writes the sections, and returns where each begins.
func (w *indexWriter) write(out *output) (offsets [sectionCount]uint64) {
	// The sections take turns with this memory: eight bytes a series, and four a pair.
	words := make([]uint64, w.entries.length+minPostingsPass/2)
	halves := unsafe.Slice((*uint32)(unsafe.Pointer(&words[0])), 2*len(words))
	perPair := make([]uint32, w.pairs.len())

	offsets[seriesSection], offsets[seriesEnds] = writeTable(out, halves[:w.entries.length], w.seriesItems)
	offsets[pairsSection], offsets[pairsEnds] = writeTable(out, perPair, w.pairItems)
	offsets[postingsSection], offsets[postingsEnds] = writeTable(out, perPair, postingsItems(&w.entries, perPair, halves))
	offsets[pairOrder] = out.offset()
	w.writePairOrder(out, perPair)
	offsets[hashes] = out.offset()
	w.writeHashes(out, words[:w.entries.length])
	offsets[metadataSection] = out.offset()
	w.metadata.write(out)
	return offsets
}

// maxNarrowTable is the largest section whose ends have four bytes. Tests lower it.
var maxNarrowTable uint64 = math.MaxUint32

// writeTable writes a section of items and the section of their ends, and returns where both begin.
// It sets each of sizes once that item is written.
func writeTable(out *output, sizes []uint32, items iter.Seq[[]byte]) (itemsAt, endsAt uint64) {
	itemsAt = out.offset()
	next := 0
	for item := range items {
		out.write(item)
		sizes[next] = uint32(len(item))
		next++
	}
	endsAt = out.offset()
	width := 4
	if endsAt-itemsAt > maxNarrowTable {
		width = 8
	}
	var end uint64
	for _, size := range sizes {
		end += uint64(size)
		out.writeNumber(end, width)
	}
	return itemsAt, endsAt
}

func (w *indexWriter) seriesItems(yield func([]byte) bool) {
	var item []byte
	for _, e := range w.entries.all() {
		item = e.append(item[:0])
		if !yield(item) {
			return
		}
	}
}

func (w *indexWriter) pairItems(yield func([]byte) bool) {
	var item []byte
	for pair := range uint32(w.pairs.len()) {
		item = appendLabel(item[:0], w.label(pair))
		if !yield(item) {
			return
		}
	}
}

func appendLabel(dst []byte, l labels.Label) []byte {
	return codec.AppendText(codec.AppendText(dst, l.Name), l.Value)
}

func (w *indexWriter) writePairOrder(out *output, order []uint32) {
	for i := range order {
		order[i] = uint32(i)
	}
	slices.SortFunc(order, func(a, b uint32) int { return compareLabels(w.label(a), w.label(b)) })
	for _, pair := range order {
		out.writeNumber(uint64(pair), 4)
	}
}

func (w *indexWriter) writeHashes(out *output, cells []uint64) {
	var encoded []byte
	for series, e := range w.entries.all() {
		encoded = encoded[:0]
		for _, pair := range e.pairs {
			encoded = appendLabel(encoded, w.label(pair))
		}
		cells[series] = uint64(hashOf(encoded))<<32 | uint64(series)
	}
	slices.Sort(cells)
	for _, cell := range cells {
		out.writeNumber(cell, 8)
	}
}
