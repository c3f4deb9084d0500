package block

import (
	"iter"

	"github.com/prometheus/prometheus/model/exemplar"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/codec"
)

// chunks yields the chunks of a series in order of time, except those whose times cannot be read.
func (b *Block) chunks(series uint32) iter.Seq[chunk] {
	return func(yield func(chunk) bool) {
		list := b.entry(series).chunkList
		r := codec.NewReader(b.bytes(list))
		end := list.offset - r.Uvarint()
		for range r.Count() {
			c := chunk{times: span{offset: r.Uvarint(), size: r.Uvarint()}, columns: span{offset: end - r.Uvarint(), size: r.Uvarint()}}
			times := codec.NewReader(b.bytes(c.times))
			c.samples, c.minTime = int(times.Uvarint()), times.Varint()
			c.maxTime = c.minTime + times.Varint()
			c.times = span{offset: c.times.offset + c.times.size - uint64(times.Len()), size: uint64(times.Len())}
			b.failIf(times.Err(), "a list of chunks")
			if times.Err() == nil && r.Err() == nil && !yield(c) {
				return
			}
		}
		b.failIf(r.Err(), "a list of chunks")
	}
}

// Overlaps reports whether a series may have samples from mint to maxt.
func (b *Block) Overlaps(series uint32, mint, maxt int64) bool {
	defer b.catchFault(panicOnFault())
	for c := range b.chunks(series) {
		if c.maxTime >= mint {
			return c.minTime <= maxt
		}
	}
	return false
}

// Reach returns a time from which to read to find a series' last samples before t, if it has any.
func (b *Block) Reach(series uint32, t int64) (from int64, ok bool) {
	defer b.catchFault(panicOnFault())
	for c := range b.chunks(series) {
		if c.minTime >= t {
			break
		}
		from, ok = c.minTime, true
	}
	return from, ok
}

// ReachAfter returns a time up to which to read to find a series' first samples after t, if it has any.
func (b *Block) ReachAfter(series uint32, t int64) (until int64, ok bool) {
	defer b.catchFault(panicOnFault())
	for c := range b.chunks(series) {
		if c.maxTime > t {
			return c.maxTime, true
		}
	}
	return 0, false
}

// Read adds the samples of a series from mint to maxt to dst, except those of damaged chunks.
func (b *Block) Read(series uint32, dst *metric.Run, mint, maxt int64) {
	coder, whole := codec.GetCoder(), dst.Len()
	defer func() {
		coder.Release()
		// A fault leaves part of a chunk.
		dst.Truncate(whole)
	}()
	defer b.catchFault(panicOnFault())
	for c := range b.chunks(series) {
		if c.minTime > maxt {
			break
		}
		if c.maxTime < mint {
			continue
		}
		b.failIf(coder.ReadChunk(dst, c.samples, b.bytes(c.times), b.bytes(c.columns)), "a chunk")
		dst.Clip(whole, mint, maxt)
		whole = dst.Len()
	}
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
