package block

import (
	"encoding/binary"
	"math"

	"github.com/prometheus/prometheus/model/exemplar"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/codec"
)

// longestEmptyList is the most bytes in the list of a series that has exemplars and no chunks.
const longestEmptyList = binary.MaxVarintLen32 + 1

// Overlaps reports whether a series may have samples from mint to maxt.
func (b *Block) Overlaps(series uint32, mint, maxt int64) bool {
	defer b.catchFault(panicOnFault())
	if b.liesWithin(mint, maxt) && b.entry(series).chunkList.size > longestEmptyList {
		return true
	}
	for c := range b.chunks(series, mint) {
		if c.MaxTime >= mint {
			return c.MinTime <= maxt
		}
	}
	return false
}

func (b *Block) liesWithin(mint, maxt int64) bool { return mint <= b.MinTime && b.MaxTime <= maxt }

// Reach returns a time from which to read to find a series' last samples before t, if it has any.
func (b *Block) Reach(series uint32, t int64) (from int64, ok bool) {
	defer b.catchFault(panicOnFault())
	from, ok = b.reach(series, t, t)
	if !ok && b.Lossy() {
		// The chunks to which the search led may be the damaged ones.
		return b.reach(series, math.MinInt64, t)
	}
	return from, ok
}

func (b *Block) reach(series uint32, searchFrom, t int64) (from int64, ok bool) {
	for c := range b.chunks(series, searchFrom) {
		if c.MinTime >= t {
			break
		}
		from, ok = c.MinTime, true
	}
	return from, ok
}

// ReachAfter returns a time up to which to read to find a series' first samples after t, if it has any.
func (b *Block) ReachAfter(series uint32, t int64) (until int64, ok bool) {
	defer b.catchFault(panicOnFault())
	for c := range b.chunks(series, t) {
		if c.MaxTime > t {
			return c.MaxTime, true
		}
	}
	return 0, false
}

// Read adds the samples of a series from mint to maxt to dst, except those of damaged chunks.
func (b *Block) Read(series uint32, dst *metric.Run, mint, maxt int64) {
	coder := codec.GetCoder()
	defer coder.Release()
	defer b.catchFault(panicOnFault())
	for c := range b.chunks(series, mint) {
		if c.MinTime > maxt {
			break
		}
		if c.MaxTime < mint {
			continue
		}
		first := dst.Len()
		b.decode(coder, &c, dst)
		dst.Clip(first, mint, maxt)
	}
}

// ListChunks appends those of a series that may have samples from mint to maxt, in order of time.
func (b *Block) ListChunks(dst []Chunk, series uint32, mint, maxt int64) (all []Chunk) {
	all = dst
	defer b.catchFault(panicOnFault())
	for c := range b.chunks(series, mint) {
		if c.MinTime > maxt {
			break
		}
		if c.MaxTime >= mint {
			all = append(all, c)
		}
	}
	if len(all)-len(dst) > fewChunks {
		b.prefetchSummaries(all[len(dst):])
	}
	return all
}

// ReadChunk adds the samples of one of the block's chunks to dst, unless it is damaged.
func (b *Block) ReadChunk(c *Chunk, dst *metric.Run) {
	coder := codec.GetCoder()
	defer coder.Release()
	b.decode(coder, c, dst)
}

func (b *Block) decode(coder *codec.Coder, c *Chunk, dst *metric.Run) {
	// A fault leaves part of a chunk.
	whole := dst.Len()
	defer func() { dst.Truncate(whole) }()
	defer b.catchFault(panicOnFault())
	b.failIf(coder.ReadChunk(dst, c.Samples, b.timesColumn(c), b.bytes(c.columns)), "a chunk")
	whole = dst.Len()
}

// Exemplars returns the exemplars of a series from mint to maxt.
func (b *Block) Exemplars(series uint32, mint, maxt int64) (found []exemplar.Exemplar) {
	defer b.catchFault(panicOnFault())
	list := b.entry(series).chunkList
	r := codec.NewReader(b.bytes(list))
	size := r.Uvarint()
	data, err := unpack(b.bytes(span{offset: list.offset - size, size: size}))
	if err == nil {
		found, err = codec.ReadExemplars(nil, data, mint, maxt)
	}
	b.failIf(err, "the exemplars")
	return found
}
