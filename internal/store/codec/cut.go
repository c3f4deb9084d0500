package codec

import (
	"cmp"
	"sort"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/outline"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// Where the edge of a window falls inside a chunk, the chunk is cut there into stretches with summaries of
// their own. That takes little more than its values, where ReadChunk fills five columns for a query to scan.
// Often it takes only those up to the last edge, as the rest is the chunk's summary less what came before.

// fewestInStretch is how many samples must lie between steps for cutting to be quicker than ReadChunk.
const fewestInStretch = 32

// shortestPrefix is the fewest cells that can be read of a column, whose first few stand apart.
const shortestPrefix = maxOrder + 1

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
	if times.Samples < shortestPrefix || times.Samples > MaxChunkSamples || times.MaxTime-times.MinTime <= 0 {
		return ErrMalformed
	}
	cut := &c.cut
	// The column may lie in a mapping, which the Coder outlives.
	defer func() { cut.scheduled = jitteredTimes{} }()
	cut.Times, cut.summary, cut.needs = times, *s, request.Needs
	if !cut.readTimes(c, timesColumn, lastEdge(times, request)) {
		return ErrMalformed
	}
	cut.findStretches(request)
	if len(cut.stretches) == 0 {
		return nil
	}

	r := NewReader(chunk)
	header := r.Byte()
	cut.flags.read(c, &r, header&hasFlags != 0, times.Samples)
	cut.starts.read(c, &r, header&hasStarts != 0, times.Samples)
	if header&hasClaims != 0 {
		skipInts(&r)
	}
	cut.addsExactly = isWholeColumn(r) && max(-s.Min, s.Max)*float64(times.Samples) < maxExactInt
	if !cut.readValues(c, r) {
		return ErrMalformed
	}
	for _, stretch := range cut.stretches {
		cut.appendStretch(dst, stretch)
	}
	return nil
}

// lastEdge returns the time after which a chunk is one stretch, or is not wanted.
func lastEdge(times Times, request *outline.Request) int64 {
	during := request.During
	if during.MaxTime < times.MaxTime {
		return during.MaxTime
	}
	return max(request.LastEdgeBefore(times.MaxTime), during.MinTime, times.MinTime)
}

// cutChunk is the working memory of ReadCut.
type cutChunk struct {
	Times
	summary Summary
	needs   outline.Needs
	// scheduled has the times if they are even or jittered. Otherwise times has them, at least up to the first
	// sample after the last edge.
	scheduled     jitteredTimes
	times         []int64
	flags, starts intColumn
	stretches     []indexRange
	// values may end within the last stretch, after its first sample. restSum is then the sum of its others.
	values  []float64
	restSum float64
	// addsExactly is set if the values are whole, and so small that no sum of them is rounded.
	addsExactly bool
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

func (cut *cutChunk) readTimes(c *Coder, column []byte, lastEdge int64) (ok bool) {
	cut.times = cut.times[:0]
	if cut.longestGap*int64(cut.Samples-1) == cut.MaxTime-cut.MinTime {
		cut.scheduled = jitteredTimes{schedule: schedule{earliest: cut.MinTime, step: cut.longestGap}}
		return true
	}
	if len(column) > 0 && column[0] == jitteredHeader {
		r := NewReader(column[1:])
		cut.scheduled = readJittered(&r, cut.Samples)
		return r.Err() == nil
	}
	read := func(n int) bool {
		r := NewReader(column)
		r.takesPrefixes = n < cut.Samples
		c.ReadInts(&r, resize(&cut.times, n))
		return r.Err() == nil
	}
	// Nearly even times put the edge within a few samples of this guess.
	const slack = 4
	guess := min(uint64(lastEdge-cut.MinTime)/uint64(max(cut.meanGap(), 1)), uint64(cut.Samples)) + slack
	if guess < uint64(cut.Samples) && read(int(guess)) && cut.times[guess-1] > lastEdge {
		return true
	}
	return read(cut.Samples)
}

// readValues reads as few as will do for the stretches.
func (cut *cutChunk) readValues(c *Coder, column Reader) (ok bool) {
	read := func(n int) bool {
		r := column
		n = max(n, shortestPrefix)
		r.takesPrefixes = n < cut.Samples
		c.readFloats(&r, resize(&cut.values, n))
		return r.Err() == nil
	}
	s, last := &cut.summary, cut.stretches[len(cut.stretches)-1]
	if last.last < cut.Samples-1 || last.first == last.last {
		return read(last.last + 1)
	}
	if cut.needs.Has(outline.NeedsMin|outline.NeedsMax) || cut.needs.Has(outline.NeedsTotal) && s.Restarts > 0 {
		return read(cut.Samples)
	}
	if !cut.addsValues() {
		return read(last.first + 1)
	}
	// A difference of sums keeps its digits only if it is a fair share of them, and all terms have one sign.
	const share = 16
	if s.Min < 0 || cut.Samples-last.first < 2*cut.Samples/share {
		return read(cut.Samples)
	}
	if !read(last.first + 1) {
		return false
	}
	cut.restSum = s.Sum - cut.sumOf(cut.values[1:last.first+1])
	return cut.restSum >= s.Sum/share || read(cut.Samples)
}

// isWholeColumn reports whether a column of floats has the exponent 0 and no corrections.
func isWholeColumn(column Reader) bool { return column.Byte() == 0 }

func (cut *cutChunk) sumOf(values []float64) float64 {
	if !cut.addsExactly {
		return sumOf(values)
	}
	var sum float64
	for ; len(values) >= 4; values = values[4:] {
		sum += (values[0] + values[1]) + (values[2] + values[3])
	}
	return sum + sumOf(values)
}

// addsValues reports whether the sum of a stretch is needed, for itself or as the increment of deltas.
func (cut *cutChunk) addsValues() bool {
	return cut.needs.Has(outline.NeedsSum) || cut.needs.Has(outline.NeedsTotal) && cut.summary.Traits.Has(outline.HasDeltas)
}

func (cut *cutChunk) timeAt(i int) int64 {
	if len(cut.times) == 0 {
		return cut.scheduled.at(i)
	}
	return cut.times[i]
}

// knownTimes is how many samples timeAt can be asked for.
func (cut *cutChunk) knownTimes() int { return cmp.Or(len(cut.times), cut.Samples) }

// countUntil returns how many samples are at or before t.
func (cut *cutChunk) countUntil(t int64) int {
	switch {
	case t < cut.MinTime:
		return 0
	case t >= cut.MaxTime:
		return cut.Samples
	default:
		return sort.Search(cut.knownTimes(), func(i int) bool { return cut.timeAt(i) > t })
	}
}

func (cut *cutChunk) findStretches(request *outline.Request) {
	cut.stretches = cut.stretches[:0]
	during := request.During
	first, end := 0, cut.countUntil(during.MaxTime)
	if during.MinTime > cut.MinTime {
		first = cut.countUntil(during.MinTime - 1)
	}
	// Times that are not what their header says could lead beyond those that were read.
	for first < min(end, cut.knownTimes()) {
		last := min(cut.countUntil(request.Reach(cut.timeAt(first))), end) - 1
		last = max(last, first)
		cut.stretches = append(cut.stretches, indexRange{first, last})
		first = last + 1
	}
}

func (cut *cutChunk) sampleAt(i int) metric.Sample {
	if i == cut.Samples-1 {
		return cut.summary.Last
	}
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
	last := cut.sampleAt(s.last)
	summary := outline.Summary{Count: s.last - s.first, Traits: cut.summary.Traits}
	if cut.needs.Has(outline.NeedsMin | outline.NeedsMax) {
		summary.Min, summary.Max, _ = extremes(cut.values[s.first+1 : s.last+1])
	}
	if cut.addsValues() {
		summary.Sum = cut.restSum
		if s.last < len(cut.values) {
			summary.Sum = cut.sumOf(cut.values[s.first+1 : s.last+1])
		}
	}
	switch {
	case !cut.needs.Has(outline.NeedsTotal):
	case summary.Traits.Has(outline.HasDeltas):
		summary.Increment = summary.Sum
	case cut.summary.Restarts == 0:
		summary.Increment = last.Value - first.Value
	default:
		summary.Total = starts.RegularTotal(cut.values[s.first : s.last+1])
	}
	dst.AppendStretch(&last, &summary)
}
