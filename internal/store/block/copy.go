package block

import "github.com/onset-metrics/onset/internal/store/codec"

// Condition is what a merge needs to know to choose between copying a chunk and encoding it anew.
type Condition struct {
	// Final is set if the chunk is of this format, and has no hidden samples or fingerprints to drop.
	Final bool
	// Fullness is its share of the samples, or of the time, that a chunk may have.
	Fullness float64
}

// Condition returns that of one of the block's chunks.
func (b *Block) Condition(c *Chunk) Condition {
	defer b.catchFault(panicOnFault())
	columns := b.bytes(c.columns)
	size := chunkSize{samples: c.Samples, bytes: len(columns), duration: c.MaxTime - c.MinTime}
	return Condition{
		Final:    columns != nil && !b.isFormat1 && !codec.MayShrink(columns),
		Fullness: size.fullness(codec.HasHistograms(columns)),
	}
}

// Copy adds a Final chunk of another block to the current series, without decoding it. As after a read,
// check that block's Err. If it is set, what the encoder holds must not be kept.
func (e *Encoder) Copy(from *Block, c *Chunk) {
	defer from.catchFault(panicOnFault())
	timesAt, dataAt := len(e.times), len(e.data)
	e.times = append(e.times, from.bytes(c.times)...)
	e.data = append(e.data, from.bytes(c.columns)...)
	e.endChunk(c.Times, timesAt, dataAt)
}
