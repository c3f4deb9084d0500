package codec

import (
	"encoding/binary"
	"slices"
	"sync"

	"github.com/klauspost/compress/fse"

	"github.com/onset-metrics/onset/internal/model/metric"
)

const (
	// MaxChunkSamples is the most samples that a chunk may hold.
	MaxChunkSamples = 1 << 16
	// maxHistogramBytes is far above a chunk of the largest histograms that a receiver takes.
	maxHistogramBytes = 1 << 28
)

// The first byte of a chunk says which columns are there. A missing one is all zeros.
const (
	hasFlags = 1 << iota
	hasStarts
	hasClaims
	hasHistograms
	hasDoubts
)

// Coder holds the working memory for chunks and their columns. It serves one goroutine at a time.
type Coder struct {
	compressor, decompressor     fse.Scratch
	dense                        numberCoder
	symbols, histograms, doubts  []byte
	ints, corrections, residuals []int64
	numbers                      []uint64
	floats                       []float64
}

var coders = sync.Pool{New: func() any { return new(Coder) }}

// GetCoder lends a Coder until its Release.
func GetCoder() *Coder { return coders.Get().(*Coder) }

// Release gives the Coder back.
func (c *Coder) Release() { coders.Put(c) }

// AppendChunk appends all columns of a run but its times, which series can share.
func (c *Coder) AppendChunk(dst []byte, run *metric.Run) []byte {
	header := len(dst)
	dst = append(dst, 0)
	appendColumn := func(bit byte, constant bool, cell func(i int) int64) {
		column := resize(&c.ints, run.Len())
		if constant {
			column = column[:1]
		}
		var anySet int64
		for i := range column {
			column[i] = cell(i)
			anySet |= column[i]
		}
		if anySet != 0 {
			dst = c.AppendInts(dst, column)
			dst[header] |= bit
		}
	}
	sameFlags := isConstant(run.Flags)
	oneLife := sameFlags && !run.Flags[0].Has(metric.Delta) && isConstant(run.Starts)
	appendColumn(hasFlags, sameFlags, func(i int) int64 { return int64(run.Flags[i]) })
	appendColumn(hasStarts, oneLife, func(i int) int64 { return run.Starts[i] - startBase(run, i) })
	appendColumn(hasClaims, oneLife && isConstant(run.Claims), func(i int) int64 { return run.Claims[i] - claimBase(run.Flags[i], run.Starts[i]) })
	if len(run.Histograms) > 0 {
		appendColumn(hasHistograms, false, func(i int) int64 {
			if run.Histograms[i].IsZero() {
				return 0
			}
			return 1
		})
	}
	if dst[header]&hasHistograms == 0 {
		dst = c.appendFloats(dst, run.Values)
	} else {
		dst = c.appendHistograms(dst, run)
	}
	if slices.ContainsFunc(run.Doubts, func(d *metric.Doubt) bool { return d != nil }) {
		dst[header] |= hasDoubts
		dst = c.appendDoubts(dst, run)
	}
	return dst
}

// appendHistograms appends the values of a run with histograms, whose sums stand among the floats.
func (c *Coder) appendHistograms(dst []byte, run *metric.Run) []byte {
	c.floats, c.histograms = append(c.floats[:0], run.Values...), c.histograms[:0]
	var prev metric.Histogram
	for i, h := range run.Histograms {
		if !h.IsZero() {
			c.floats[i], c.histograms, prev = h.Sum(), appendHistogram(c.histograms, prev, h), h
		}
	}
	dst = binary.AppendUvarint(c.appendFloats(dst, c.floats), uint64(len(c.histograms)))
	return c.appendSymbols(dst, c.histograms)
}

// ReadChunk adds n samples to dst from a column of times and a chunk. On error dst is as it was.
func (c *Coder) ReadChunk(dst *metric.Run, n int, times, chunk []byte) error {
	if n < 1 || n > MaxChunkSamples {
		return ErrMalformed
	}
	first := dst.Len()
	dst.Grow(n)
	run := dst.Slice(first, first+n)
	timeReader, r := NewReader(times), NewReader(chunk)
	c.ReadInts(&timeReader, run.Times)

	header := r.Byte()
	var allFlags metric.Flags
	if header&hasFlags == 0 {
		clear(run.Flags)
	} else if flags, ok := readConstant(&r); ok {
		allFlags = metric.Flags(flags)
		fill(run.Flags, allFlags)
	} else {
		for i, flags := range c.readScratchInts(&r, n) {
			run.Flags[i] = metric.Flags(flags)
			allFlags |= metric.Flags(flags)
		}
	}
	c.readOptionalInts(&r, header&hasStarts != 0, run.Starts)
	if allFlags.Has(metric.Delta) {
		for i := range run.Starts {
			run.Starts[i] += startBase(&run, i)
		}
	}
	if header&hasClaims == 0 && !allFlags.Has(metric.Delta) {
		copy(run.Claims, run.Starts)
	} else {
		c.readOptionalInts(&r, header&hasClaims != 0, run.Claims)
		for i := range run.Claims {
			run.Claims[i] += claimBase(run.Flags[i], run.Starts[i])
		}
	}
	if header&hasHistograms == 0 {
		c.readFloats(&r, run.Values)
	} else {
		c.readHistograms(&r, dst, first)
	}
	if header&hasDoubts != 0 {
		c.readDoubts(&r, dst, first)
	}
	if timeReader.Err() != nil || r.Err() != nil {
		dst.Truncate(first)
		return ErrMalformed
	}
	return nil
}

func (c *Coder) readOptionalInts(r *Reader, present bool, column []int64) {
	if present {
		c.ReadInts(r, column)
	} else {
		clear(column)
	}
}

func (c *Coder) readHistograms(r *Reader, dst *metric.Run, first int) {
	values := dst.Values[first:]
	isHistogram := resize(&c.corrections, len(values))
	c.ReadInts(r, isHistogram)
	c.readFloats(r, values)
	size := r.Uvarint()
	if size > maxHistogramBytes {
		r.Fail()
		return
	}
	rows := NewReader(c.readSymbols(r, int(size)))
	var prev metric.Histogram
	for i := 0; i < len(values) && rows.Err() == nil; i++ {
		if isHistogram[i] != 0 {
			prev = readHistogram(&rows, prev, values[i])
			values[i] = 0
			dst.SetHistogram(first+i, prev)
		}
	}
	if rows.Err() != nil {
		r.Fail()
	}
}

// startBase is the likeliest start of a delta, the previous time, so that an unbroken series of them
// pays nothing. Other starts are constant as they are.
func startBase(run *metric.Run, i int) int64 {
	if run.Flags[i]&(metric.Delta|metric.Unclaimed) == metric.Delta {
		return run.Times[max(i-1, 0)]
	}
	return 0
}

// claimBase is the likeliest claim: the start, unless the claim is a delta's fingerprint.
func claimBase(flags metric.Flags, start int64) int64 {
	if flags.Has(metric.Delta) {
		return 0
	}
	return start
}
