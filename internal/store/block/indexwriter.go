package block

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/codec"
)

// table is a section of items and the section of their ends.
type table struct{ items, ends []byte }

func (t *table) endItem() { t.ends = binary.LittleEndian.AppendUint32(t.ends, uint32(len(t.items))) }

// indexWriter builds a block's sections in memory.
type indexWriter struct {
	series      table
	pairNumbers map[labels.Label]uint32
	pairs       []writtenPair
	hashes      []uint64
	metadata    metadataWriter
}

type writtenPair struct {
	labels.Label
	// gaps holds each series of the pair as a uvarint, its distance from the one before.
	gaps        []byte
	last, count uint32
}

func newIndexWriter() indexWriter {
	return indexWriter{pairNumbers: map[labels.Label]uint32{}, metadata: newMetadataWriter()}
}

func (w *indexWriter) add(ls labels.Labels, metadata *metric.Metadata, chunkList span) {
	series := uint32(len(w.hashes))
	w.hashes = append(w.hashes, uint64(KeyOf(ls).hash)<<32|uint64(series))
	item := binary.AppendUvarint(binary.AppendUvarint(w.series.items, chunkList.offset), chunkList.size)
	item = binary.AppendUvarint(item, w.metadata.number(metadata))
	ls.Range(func(l labels.Label) {
		number, ok := w.pairNumbers[l]
		if !ok {
			number, l = uint32(len(w.pairs)), labels.Label{Name: strings.Clone(l.Name), Value: strings.Clone(l.Value)}
			w.pairNumbers[l], w.pairs = number, append(w.pairs, writtenPair{Label: l})
		}
		p := &w.pairs[number]
		p.gaps, p.last, p.count = binary.AppendUvarint(p.gaps, uint64(series-p.last)), series, p.count+1
		item = binary.AppendUvarint(item, uint64(number))
	})
	w.series.items = item
	w.series.endItem()
}

func (w *indexWriter) sections() [sectionCount][]byte {
	var pairs, postings table
	order := make([]uint32, len(w.pairs))
	for i := range w.pairs {
		p := &w.pairs[i]
		order[i] = uint32(i)
		pairs.items, postings.items = codec.AppendText(codec.AppendText(pairs.items, p.Name), p.Value), p.appendPostings(postings.items)
		pairs.endItem()
		postings.endItem()
	}
	slices.SortFunc(order, func(a, b uint32) int {
		return cmp.Or(strings.Compare(w.pairs[a].Name, w.pairs[b].Name), strings.Compare(w.pairs[a].Value, w.pairs[b].Value))
	})
	slices.Sort(w.hashes)
	orderBytes, _ := binary.Append(nil, binary.LittleEndian, order)
	hashBytes, _ := binary.Append(nil, binary.LittleEndian, w.hashes)
	return [...][]byte{
		seriesSection: w.series.items, seriesEnds: w.series.ends,
		pairsSection: pairs.items, pairsEnds: pairs.ends,
		postingsSection: postings.items, postingsEnds: postings.ends,
		pairOrder: orderBytes, hashes: hashBytes, metadataSection: w.metadata.section(),
	}
}

// How the series of a pair are stored.
const (
	postingsGaps = iota
	postingsBitmap
)

func (p *writtenPair) appendPostings(dst []byte) []byte {
	if p.count > smallPostings {
		series := roaring.New()
		readGaps(p.gaps, series.Add)
		series.RunOptimize()
		if bitmap, err := series.ToBytes(); err == nil {
			return append(append(dst, postingsBitmap), bitmap...)
		}
	}
	return append(append(dst, postingsGaps), p.gaps...)
}

func readGaps(gaps []byte, add func(uint32)) {
	var series uint32
	for r := codec.NewReader(gaps); r.Len() > 0; {
		series += uint32(r.Uvarint())
		add(series)
	}
}
