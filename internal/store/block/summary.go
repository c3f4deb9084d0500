package block

import (
	"errors"
	"math"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/codec"
)

// Summary returns that of one of the block's chunks. If the chunk has none, or is damaged, read it instead.
// A summary knows nothing of tombstones or of other layers.
func (b *Block) Summary(c *Chunk) (summary codec.Summary, ok bool) {
	defer b.catchFault(panicOnFault())
	ok = b.readSummary(&summary, c, b.bytes(c.columns))
	return summary, ok
}

func (b *Block) readSummary(dst *codec.Summary, c *Chunk, columns []byte) (ok bool) {
	r := codec.NewReader(columns)
	*dst, ok = codec.ReadSummary(&r, c.Times)
	b.failIf(r.Err(), "a chunk's summary")
	// Readers rely on the order of times.
	return ok && c.MinTime <= dst.First.Time && dst.First.Time <= dst.Last.Time && dst.Last.Time <= c.MaxTime
}

// CheckSummaries compares those of a series with its samples. A wrong one is damage that costs no sample,
// and writing the samples to a new block mends it.
func (b *Block) CheckSummaries(series uint32, scratch *metric.Run) {
	coder := codec.GetCoder()
	defer coder.Release()
	for _, c := range b.ListChunks(nil, series, math.MinInt64, math.MaxInt64) {
		stored, ok := b.Summary(&c)
		if !ok {
			continue
		}
		scratch.Reset()
		b.ReadChunk(&c, scratch)
		if scratch.Len() == 0 {
			continue
		}
		actual, ok := coder.Summarize(scratch)
		if !ok || !stored.Equal(&actual) {
			b.note(errors.New("a chunk's summary does not match its samples"))
		}
	}
}
