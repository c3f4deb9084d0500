package history

import (
	"cmp"
	"slices"
	"sync"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
)

// PartChunk is a chunk of a series in some block.
type PartChunk struct {
	block.Chunk
	Part *BlockPart
}

// Period holds the chunk's samples.
func (c *PartChunk) Period() metric.Period { return metric.During(c.MinTime, c.MaxTime) }

// ChunkList lists the chunks of a series in all blocks. It serves one goroutine.
type ChunkList struct {
	// Chunks is in order of their first times.
	Chunks []PartChunk
	found  []block.Chunk
}

// Fill lists the chunks that overlap a period.
func (l *ChunkList) Fill(h History, during metric.Period) {
	l.Chunks = l.Chunks[:0]
	isSorted := true
	for _, part := range h {
		p, inBlock := part.(*BlockPart)
		if !inBlock || !p.Bounds().Overlaps(during) || !p.found() {
			continue
		}
		l.found = p.Layer.Block.ListChunks(l.found[:0], p.Series, during.MinTime, during.MaxTime)
		if len(l.found) > 0 && len(l.Chunks) > 0 && l.found[0].MinTime < l.Chunks[len(l.Chunks)-1].MinTime {
			isSorted = false
		}
		for _, c := range l.found {
			l.Chunks = append(l.Chunks, PartChunk{Chunk: c, Part: p})
		}
	}
	if !isSorted {
		slices.SortFunc(l.Chunks, func(a, b PartChunk) int { return cmp.Compare(a.MinTime, b.MinTime) })
	}
}

// IsAlone reports whether chunk i of a list has nothing deleted, and shares no millisecond with another. The
// earlier chunks end by the given time.
func IsAlone(chunks []PartChunk, i int, earlierEnd int64) bool {
	c := &chunks[i]
	if c.MinTime <= earlierEnd || i+1 < len(chunks) && chunks[i+1].MinTime <= c.MaxTime {
		return false
	}
	return !c.Part.HasDeletion(c.Period())
}

var chunkLists = sync.Pool{New: func() any { return new(ChunkList) }}

func (l *ChunkList) release() {
	// The parts would keep a closed query's layers in memory.
	clear(l.Chunks)
	chunkLists.Put(l)
}

// AppendChunkPeriods adds the periods of the chunks in blocks that overlap a period, in order of their first times.
func (h History) AppendChunkPeriods(dst []metric.Period, during metric.Period) []metric.Period {
	list := chunkLists.Get().(*ChunkList)
	defer list.release()
	list.Fill(h, during)
	for i := range list.Chunks {
		dst = append(dst, list.Chunks[i].Period())
	}
	return dst
}
