package codec

import (
	"sort"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/outline"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// Where the edge of a window falls inside a chunk, the chunk is cut there into stretches with summaries of
// their own. That takes little more than its values, where ReadChunk fills five columns for a query to scan.

// fewestInStretch is how many samples must lie between steps for cutting to be quicker than ReadChunk.
const fewestInStretch = 32

// CanCut reports whether ReadCut suits a chunk whose summary a request accepts.
func CanCut(chunk []byte, times Times, s *Summary, request *outline.Request) bool {
	if len(chunk) == 0 || chunk[0]&hasDoubts != 0 || s.Count != times.Samples-1 {
		return false
	}
	if request.Windows > 1 && request.Interval/fewestInStretch < times.meanGap() {
		return false
	}
	if !request.Needs.Has(outline.NeedsTotal) || !s.Traits.Has(outline.IsIrregular) {
		return true
	}
	r := NewReader(chunk[1:])
	_, hasSameFlags := readConstant(&r)
	return s.First.Flags.Has(metric.Delta) && hasSameFlags
}

// ReadCut adds a chunk that CanCut to an outline. It may leave out what lies outside the request's period.
// On error it adds nothing.
func (c *Coder) ReadCut(dst *outline.Outline, times Times, timesColumn, chunk []byte, s *Summary, request *outline.Request) error {
	if times.Samples < 2 || times.Samples > MaxChunkSamples {
		return ErrMalformed
	}
	cut := &c.cut
	cut.Times, cut.summary, cut.needs = times, *s, request.Needs
	timeReader, r := NewReader(timesColumn), NewReader(chunk)
	cut.readTimes(c, &timeReader)
	cut.findStretches(request)

	header := r.Byte()
	cut.flags.read(c, &r, header&hasFlags != 0, times.Samples)
	cut.starts.read(c, &r, header&hasStarts != 0, times.Samples)
	if header&hasClaims != 0 {
		skipInts(&r)
	}
	c.readFloats(&r, resize(&cut.values, times.Samples))
	if timeReader.Err() != nil || r.Err() != nil {
		return ErrMalformed
	}
	for _, stretch := range cut.stretches {
		cut.appendStretch(dst, stretch)
	}
	return nil
}

// cutChunk is the working memory of ReadCut.
type cutChunk struct {
	Times
	summary Summary
	needs   outline.Needs
	// gap is the time between all neighbours. If there is no such, it is 0 and times has the column.
	gap           int64
	times         []int64
	flags, starts intColumn
	values        []float64
	stretches     []indexRange
}

// indexRange is the first and the last sample of a stretch, which may be the same.
type indexRange struct{ first, last int }

// intColumn is a column that is not filled in if it is constant.
type intColumn struct {
	constant int64
	cells    []int64
}

func (col *intColumn) read(c *Coder, r *Reader, isPresent bool, n int) {
	col.constant, col.cells = 0, col.cells[:0]
	if !isPresent {
		return
	}
	if constant, ok := readConstant(r); ok {
		col.constant = constant
		return
	}
	c.ReadInts(r, resize(&col.cells, n))
}

func (col *intColumn) at(i int) int64 {
	if len(col.cells) == 0 {
		return col.constant
	}
	return col.cells[i]
}

func (cut *cutChunk) readTimes(c *Coder, r *Reader) {
	cut.gap = cut.longestGap
	if cut.gap <= 0 || cut.gap*int64(cut.Samples-1) != cut.MaxTime-cut.MinTime {
		cut.gap = 0
		c.ReadInts(r, resize(&cut.times, cut.Samples))
	}
}

func (cut *cutChunk) timeAt(i int) int64 {
	if cut.gap != 0 {
		return cut.MinTime + int64(i)*cut.gap
	}
	return cut.times[i]
}

// countUntil returns how many samples are at or before t.
func (cut *cutChunk) countUntil(t int64) int {
	switch {
	case t < cut.MinTime:
		return 0
	case t >= cut.MaxTime:
		return cut.Samples
	case cut.gap != 0:
		return int((t-cut.MinTime)/cut.gap) + 1
	default:
		return sort.Search(cut.Samples, func(i int) bool { return cut.times[i] > t })
	}
}

func (cut *cutChunk) findStretches(request *outline.Request) {
	cut.stretches = cut.stretches[:0]
	during := request.During
	first, end := 0, cut.countUntil(during.MaxTime)
	if during.MinTime > cut.MinTime {
		first = cut.countUntil(during.MinTime - 1)
	}
	for first < end {
		last := min(cut.countUntil(request.Reach(cut.timeAt(first))), end) - 1
		last = max(last, first)
		cut.stretches = append(cut.stretches, indexRange{first, last})
		first = last + 1
	}
}

func (cut *cutChunk) sampleAt(i int) metric.Sample {
	flags := metric.Flags(cut.flags.at(i))
	start := cut.starts.at(i) + startBase(flags, cut.timeAt(max(i-1, 0)))
	return metric.Sample{Start: start, Time: cut.timeAt(i), Value: cut.values[i], Flags: flags}
}

func (cut *cutChunk) appendStretch(dst *outline.Outline, s indexRange) {
	first := cut.sampleAt(s.first)
	dst.Samples.Append(&first)
	if s.last == s.first {
		return
	}
	last, values := cut.sampleAt(s.last), cut.values[s.first+1:s.last+1]
	summary := outline.Summary{Count: len(values), Traits: cut.summary.Traits}
	if cut.needs.Has(outline.NeedsMin | outline.NeedsMax) {
		summary.Min, summary.Max, _ = extremes(values)
	}
	addsDeltas := cut.needs.Has(outline.NeedsTotal) && first.Flags.Has(metric.Delta)
	if addsDeltas || cut.needs.Has(outline.NeedsSum) {
		summary.Sum = sumOf(values)
	}
	switch {
	case addsDeltas:
		summary.Increment = summary.Sum
	case cut.summary.Restarts == 0:
		summary.Increment = last.Value - first.Value
	case cut.needs.Has(outline.NeedsTotal):
		summary.Total = starts.RegularTotal(cut.values[s.first : s.last+1])
	}
	dst.AppendStretch(&last, &summary)
}
