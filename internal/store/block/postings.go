package block

import (
	"bytes"
	"encoding/binary"
	"iter"
	"math"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/onset-metrics/onset/internal/store/codec"
)

// How the series of a pair are stored.
const (
	postingsGaps = iota
	postingsBitmap
)

const (
	// smallPostings is the most series of a pair that are listed rather than put in a bitmap.
	smallPostings = 64
	// minPostingsPass is how many postings one pass sorts at least, so that a small block needs few.
	minPostingsPass = 1 << 13
)

// postingsItems yields the series of each pair as they stand in the file. All at once would take four bytes
// for each label of each series, so it goes over the entries several times, each for the pairs that fit in
// room. It uses a pair's element of cursors until it has yielded that pair.
func postingsItems(entries *entryList, cursors, room []uint32) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		clear(cursors)
		for _, e := range entries.all() {
			for _, pair := range e.pairs {
				cursors[pair]++
			}
		}
		var encoder postingsEncoder
		for first := 0; first < len(cursors); {
			// A series can have a label twice, so a pair may outnumber the series.
			if int(cursors[first]) > len(room) {
				room = make([]uint32, cursors[first])
			}
			pass := allot(cursors[first:], min(uint64(len(room)), math.MaxUint32))
			gather(entries, uint32(first), pass, room)
			var from uint32
			for _, to := range pass {
				if !yield(encoder.encode(room[from:to])) {
					return
				}
				from = to
			}
			first += len(pass)
		}
	}
}

// allot turns the counts of as many pairs as fit in some room into the places where their series begin.
func allot(counts []uint32, room uint64) (cursors []uint32) {
	var used uint64
	for i, count := range counts {
		if used+uint64(count) > room {
			return counts[:i]
		}
		counts[i] = uint32(used)
		used += uint64(count)
	}
	return counts
}

// gather puts the series of some consecutive pairs in their places, which moves each cursor to the end.
func gather(entries *entryList, firstPair uint32, cursors, room []uint32) {
	for series, e := range entries.all() {
		for _, pair := range e.pairs {
			if i := uint64(pair - firstPair); i < uint64(len(cursors)) {
				room[cursors[i]] = series
				cursors[i]++
			}
		}
	}
}

type postingsEncoder struct{ item bytes.Buffer }

// encode returns bytes that are valid until the next call.
func (e *postingsEncoder) encode(series []uint32) []byte {
	e.item.Reset()
	if len(series) > smallPostings {
		bitmap := roaring.BitmapOf(series...)
		bitmap.RunOptimize()
		e.item.WriteByte(postingsBitmap)
		_, _ = bitmap.WriteTo(&e.item) // a buffer does not fail
		return e.item.Bytes()
	}
	e.item.Grow(1 + smallPostings*binary.MaxVarintLen32)
	item := append(e.item.AvailableBuffer(), postingsGaps)
	var previous uint32
	for _, s := range series {
		item = binary.AppendUvarint(item, uint64(s-previous))
		previous = s
	}
	return item
}

func readGaps(gaps []byte, add func(uint32)) {
	var series uint32
	for r := codec.NewReader(gaps); r.Len() > 0; {
		series += uint32(r.Uvarint())
		add(series)
	}
}
