package block

import (
	"math"
	"runtime"
)

// A long query reads a few bytes of each of many chunks, and would wait for memory at each in turn. A loop that
// only touches them first lets the processor fetch many at once.

// fewChunks is how many are not worth that.
const fewChunks = 4

// touch returns a byte of the file, which means nothing. It keeps away from pages that may be damaged.
func (b *Block) touch(offset uint64) byte {
	if offset >= uint64(len(b.data)) || !b.checked.has(offset/pageSize) {
		return 0
	}
	return b.data[offset]
}

// prefetchTimes touches the headers of the times of the group that a reader stands before. Its result, and not
// being inlined, keep the compiler from dropping the loads.
//
//go:noinline
func (b *Block) prefetchTimes(r listReader) (touched byte) {
	var offsets [groupChunks]uint64
	count := min(r.count-r.next, groupChunks)
	for i := range count {
		times, _ := r.read()
		offsets[i] = times.offset
	}
	for _, offset := range offsets[:count] {
		touched |= b.touch(offset)
	}
	return touched
}

// prefetchSummaries touches both ends of some chunks, which is where their summaries are read from.
//
//go:noinline
func (b *Block) prefetchSummaries(chunks []Chunk) (touched byte) {
	for i := range chunks {
		at := chunks[i].columns
		touched |= b.touch(at.offset) | b.touch(at.offset+at.size-1)
	}
	return touched
}

// PrefetchSeries touches what Overlaps and an Index will need of some series.
func (b *Block) PrefetchSeries(series []uint32, mint, maxt int64) {
	defer b.catchFault(panicOnFault())
	var touched byte
	for _, s := range series {
		if item := b.item(seriesSection, s); len(item) > 0 {
			touched |= item[0]
		}
	}
	if !b.liesWithin(mint, maxt) {
		for _, s := range series {
			touched |= b.touch(b.entry(s).chunkList.offset)
		}
	}
	runtime.KeepAlive(touched)
}

// Place is a series in a block.
type Place struct {
	Block  *Block
	Series uint32
	// list is working memory.
	list span
}

// Prefetch touches what reading some series begins with: their entries, lists of chunks, last chunks and first times.
func Prefetch(places []Place) {
	// The read that follows meets the same fault, and reports it.
	defer ignoreFault(panicOnFault())
	var touched byte
	for _, p := range places {
		touched |= p.Block.touch(p.Block.sections[seriesEnds].offset + 4*uint64(p.Series))
	}
	for _, p := range places {
		if item := p.Block.item(seriesSection, p.Series); len(item) > 0 {
			touched |= item[0]
		}
	}
	const cacheLine, chunkLines = 64, 6
	for i := range places {
		p := &places[i]
		p.list = p.Block.entry(p.Series).chunkList
		for line := range uint64(chunkLines) {
			touched |= p.Block.touch(p.list.offset - line*cacheLine)
		}
	}
	for _, p := range places {
		r := p.Block.openList(p.list, math.MinInt64)
		if r.count > 0 && !p.Block.isFormat1 {
			times, _ := r.read()
			touched |= p.Block.touch(times.offset) | p.Block.touch(times.offset+times.size/2) | p.Block.touch(times.offset+times.size-1)
		}
	}
	runtime.KeepAlive(touched)
}
