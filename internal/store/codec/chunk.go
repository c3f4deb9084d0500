package codec

import (
	"slices"
	"sync"

	"github.com/klauspost/compress/fse"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// MaxChunkSamples is the most samples that a chunk may hold.
const MaxChunkSamples = 1 << 16

// The first byte of a chunk says which columns are there. A missing one is all zeros.
const (
	hasFlags = 1 << iota
	hasStarts
	hasClaims
	hasHistograms
	hasDoubts
	// hasBucketColumns says that the histograms are columns, and not rows.
	hasBucketColumns
	hasSummary
	// mayShrink is set if there are hidden samples or fingerprints, which merges drop in time.
	mayShrink
)

// Coder holds the working memory for chunks and their columns. It serves one goroutine at a time.
type Coder struct {
	compressor, decompressor     fse.Scratch
	dense                        numberCoder
	symbols, histograms, doubts  []byte
	ints, corrections, residuals []int64
	numbers                      []uint64
	floats                       []float64
	buckets                      bucketCoder
	valued                       metric.Run
	cut                          cutChunk
	recentTimes                  recentTimes
}

var coders = sync.Pool{New: func() any { return new(Coder) }}

// GetCoder lends a Coder until its Release.
func GetCoder() *Coder { return coders.Get().(*Coder) }

// Release gives the Coder back.
func (c *Coder) Release() { coders.Put(c) }

// HasHistograms reports whether a chunk has any.
func HasHistograms(chunk []byte) bool { return len(chunk) > 0 && chunk[0]&hasHistograms != 0 }

// MayShrink reports whether a chunk has hidden samples or fingerprints. One of format 1 does not tell.
func MayShrink(chunk []byte) bool { return len(chunk) > 0 && chunk[0]&mayShrink != 0 }

// AppendChunk appends all columns of a run but its times, which series can share, and its summary.
func (c *Coder) AppendChunk(dst []byte, times Times, run *metric.Run) []byte {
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
	sameFlags := metric.IsConstant(run.Flags)
	oneLife := sameFlags && !run.Flags[0].Has(metric.Delta) && metric.IsConstant(run.Starts)
	appendColumn(hasFlags, sameFlags, func(i int) int64 { return int64(run.Flags[i]) })
	appendColumn(hasStarts, oneLife, func(i int) int64 { return run.Starts[i] - startBase(run.Flags[i], run.Times[max(i-1, 0)]) })
	appendColumn(hasClaims, oneLife && metric.IsConstant(run.Claims), func(i int) int64 { return run.Claims[i] - claimBase(run.Flags[i], run.Starts[i]) })
	if len(run.Histograms) > 0 {
		appendColumn(hasHistograms, false, func(i int) int64 {
			if run.Histograms[i].IsZero() {
				return 0
			}
			return 1
		})
	}
	switch {
	case dst[header]&hasHistograms == 0:
		dst = c.appendFloats(dst, run.Values)
	case suitsColumns(run.Histograms):
		dst[header] |= hasBucketColumns
		dst = c.appendBuckets(c.appendSums(dst, run), run)
	default:
		dst = c.appendRows(c.appendSums(dst, run), run)
	}
	if slices.ContainsFunc(run.Doubts, func(d *metric.Doubt) bool { return d != nil }) {
		dst[header] |= hasDoubts
		dst = c.appendDoubts(dst, run)
	}
	allFlags := run.Flags[0]
	if !sameFlags {
		allFlags = run.AllFlags()
	}
	if allFlags.Has(metric.Hidden) || allFlags.Has(metric.Delta) && hasFingerprints(run) {
		dst[header] |= mayShrink
	}
	if summary, ok := c.summarize(run, allFlags); ok {
		dst[header] |= hasSummary
		columns := NewReader(dst[header+1:])
		head := readHead(&columns, dst[header], times)
		dst = appendSummary(dst, summary, &head)
	}
	return dst
}

func hasFingerprints(run *metric.Run) bool {
	for i := range run.Len() {
		if run.FingerprintAt(i) > 0 {
			return true
		}
	}
	return false
}

// appendSums appends the values of a run with histograms, whose sums stand among the floats.
func (c *Coder) appendSums(dst []byte, run *metric.Run) []byte {
	c.floats = append(c.floats[:0], run.Values...)
	for i, h := range run.Histograms {
		if !h.IsZero() {
			c.floats[i] = h.Sum()
		}
	}
	return c.appendFloats(dst, c.floats)
}

// appendRows appends all but the sums of a run's histograms, one after the other.
func (c *Coder) appendRows(dst []byte, run *metric.Run) []byte {
	c.histograms = c.histograms[:0]
	var prev metric.Histogram
	for _, h := range run.Histograms {
		if !h.IsZero() {
			c.histograms, prev = appendHistogram(c.histograms, prev, h), h
		}
	}
	return c.appendSymbols(dst, c.histograms, minEntropyCoded)
}

// ReadChunk adds n samples to dst from a column of times and a chunk. On error dst is as it was.
func (c *Coder) ReadChunk(dst *metric.Run, n int, times, chunk []byte) error {
	if n < 1 || n > MaxChunkSamples {
		return ErrMalformed
	}
	first := dst.Len()
	dst.Grow(n)
	run := dst.Slice(first, first+n)
	r := NewReader(chunk)
	header := r.Byte()
	hasTimes := c.readTimes(times, run.Times)

	var allFlags metric.Flags
	if header&hasFlags == 0 {
		clear(run.Flags)
	} else if flags, ok := readConstant(&r); ok {
		allFlags = metric.Flags(flags)
		Fill(run.Flags, allFlags)
	} else {
		for i, flags := range c.readScratchInts(&r, n) {
			run.Flags[i] = metric.Flags(flags)
			allFlags |= metric.Flags(flags)
		}
	}
	c.readOptionalInts(&r, header&hasStarts != 0, run.Starts)
	if allFlags.Has(metric.Delta) {
		for i := range run.Starts {
			run.Starts[i] += startBase(run.Flags[i], run.Times[max(i-1, 0)])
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
		c.readHistograms(&r, header, dst, first)
	}
	if header&hasDoubts != 0 {
		c.readDoubts(&r, dst, first)
	}
	if !hasTimes || r.Err() != nil {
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

func (c *Coder) readHistograms(r *Reader, header byte, dst *metric.Run, first int) {
	values := dst.Values[first:]
	// The column says which samples are histograms, and is overwritten by their indexes.
	c.ReadInts(r, resize(&c.corrections, len(values)))
	indexes := c.corrections[:0]
	for i, isHistogram := range c.corrections {
		if isHistogram != 0 {
			indexes = append(indexes, int64(i))
		}
	}
	c.readFloats(r, values)
	place := func(h metric.Histogram) {
		i := int(indexes[0])
		indexes = indexes[1:]
		if h.Int != nil {
			h.Int.Sum = values[i]
		} else {
			h.Float.Sum = values[i]
		}
		values[i] = 0
		dst.SetHistogram(first+i, h)
	}
	if header&hasBucketColumns != 0 {
		c.readBuckets(r, len(indexes), dst.Arena, place)
	} else {
		c.readRows(r, len(indexes), dst.Arena, place)
	}
}

// readRows reads what appendRows wrote of so many histograms, and yields each with a sum of 0.
func (c *Coder) readRows(r *Reader, count int, arena *metric.HistogramArena, yield func(metric.Histogram)) {
	rows := NewReader(c.readSymbols(r))
	rows.Arena = arena
	var prev metric.Histogram
	for i := 0; i < count && rows.Err() == nil; i++ {
		prev = readHistogram(&rows, prev, 0)
		yield(prev)
	}
	if rows.Err() != nil {
		r.Fail()
	}
}

// startBase is the likeliest start of a delta, the previous time, so that an unbroken series of them
// pays nothing. Other starts are constant as they are.
func startBase(flags metric.Flags, previousTime int64) int64 {
	if flags&(metric.Delta|metric.Unclaimed) == metric.Delta {
		return previousTime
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
