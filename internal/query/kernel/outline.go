package kernel

import (
	"math"
	"slices"

	"github.com/prometheus/prometheus/storage"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/outline"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// Chunked is a Columnar series that can spare a query the decoding of some chunks.
type Chunked interface {
	Columnar
	// ReadOutline replaces dst with the requested samples, of which summaries stand for some. If none would,
	// it reads nothing and returns false.
	ReadOutline(dst *outline.Outline, request *outline.Request) bool
	// AppendChunkPeriods adds the periods of the chunks that overlap a period, in order of their first times.
	AppendChunkPeriods(dst []metric.Period, during metric.Period) []metric.Period
}

// shortestOutlined is the length of a window, or of a step, from which summaries are looked for. Below it
// they would hardly ever fit between two edges.
const shortestOutlined = 60 * 60 * 1000

// needsSlope is what Prometheus's counter functions use of a summary. They begin at a window's first sample.
const needsSlope = outline.NeedsTotal | outline.NeedsFirst

// wholeStretch is the step of a sample that adds the increments of all that it stands for.
const wholeStretch starts.Step = math.MaxUint8

// summaryUse is what a function takes from summaries.
type summaryUse struct {
	needs   outline.Needs
	refused outline.Traits
}

// summaryUse reports whether the call can be answered from summaries, and from what in them.
func (c *Call) summaryUse() (summaryUse, bool) {
	function := c.Function
	switch {
	case function.selects:
		return summaryUse{refused: outline.HasStaleMarkers | outline.HasNaNs}, true
	case function.needs == 0:
		return summaryUse{}, false
	case c.Exact && function.onIncrements:
		return summaryUse{needs: outline.NeedsTotal}, true
	case !function.needs.Has(outline.NeedsTotal):
		return summaryUse{needs: function.needs, refused: outline.HasNaNs}, true
	}
	// Prometheus's arithmetic finds the increments of a summary only in regular samples.
	use := summaryUse{needs: function.needs, refused: outline.HasNaNs | outline.HasDoubted | outline.IsIrregular}
	if !c.Exact {
		use.refused |= outline.HasDeltas
	}
	return use, true
}

// stretches are the samples of the run that stand for others too. See package outline.
type stretches struct {
	request outline.Request
	outline outline.Outline
	// indices has the index in the run of each of the outline's stretches.
	indices []int
	// before has, for each index of the run, how many samples those before it stand for. It is empty if
	// there are no stretches.
	before []int
}

func (s *stretches) reset() {
	s.outline.Stretches, s.indices, s.before = s.outline.Stretches[:0], s.indices[:0], s.before[:0]
}

func (s *stretches) exist() bool { return len(s.indices) > 0 }

// samplesIn is how many samples those from one index up to another stand for.
func (e *Evaluator) samplesIn(from, to int) int {
	if before := e.stretches.before; len(before) > 0 {
		return before[to] - before[from]
	}
	return to - from
}

// readOutline reads the windows that end from first to last with summaries, if it can.
func (e *Evaluator) readOutline(series storage.Series, first, last int64) bool {
	s := &e.stretches
	chunked, ok := series.(Chunked)
	if !ok || !e.call.fillRequest(&s.request, first, last) {
		return false
	}
	s.outline.Samples = &e.run
	if chunked.ReadOutline(&s.outline, &s.request) && e.canUseOutline() {
		return true
	}
	s.reset()
	return false
}

func (c *Call) fillRequest(request *outline.Request, first, last int64) bool {
	width, interval := c.width(), c.Grid.Interval
	if c.Function.selects {
		// Only the end of a window matters.
		width = 0
	}
	if width < shortestOutlined && (interval < shortestOutlined || c.Grid.Steps == 1) {
		return false
	}
	use, ok := c.summaryUse()
	during := metric.During(c.ReadsFrom(first), last)
	if !ok || !metric.During(c.Mint, c.Maxt).Contains(during) {
		return false
	}
	if first > c.Grid.Start {
		// The statistics tell apart the samples that were in the window of the step before.
		first -= interval
	}
	interval = max(interval, 1)
	*request = outline.Request{
		During: during, FirstEnd: first, Interval: interval, Width: width, Windows: int((last-first)/interval) + 1,
		Needs: use.needs, Refused: use.refused, LongestCover: c.longestCover(), Huge: HugeSize,
	}
	return minus(first, width) > math.MinInt64
}

// canUseOutline reports whether the samples around the stretches leave the windows to kernels that know them.
func (e *Evaluator) canUseOutline() bool {
	run := &e.run
	if len(run.Histograms) > 0 || slices.ContainsFunc(run.Values[skipOrdinary(run.Values):], IsHuge) {
		return false
	}
	if !e.call.Exact || e.call.Function.onIncrements || !run.AllFlags().Has(metric.Delta) {
		return true
	}
	// A rate of deltas needs the interval of each window's last sample, which only a delta brings with it.
	return !slices.ContainsFunc(e.stretches.outline.Stretches, func(s outline.Stretch) bool { return !s.Traits.Has(outline.HasDeltas) })
}

// placeStretches finds the stretches in the loaded run. Where a function needs one number of each sample,
// a stretch's takes the place of its last value, so that the kernel sees one more sample.
func (e *Evaluator) placeStretches() {
	s, run := &e.stretches, &e.run
	rest, needs := s.outline.Stretches, s.request.Needs
	if len(rest) == 0 {
		return
	}
	s.before = sized(s.before, run.Len()+1)
	samples := 0
	for i, t := range run.Times {
		s.before[i] = samples
		if len(rest) == 0 || rest[0].Time != t {
			samples++
			continue
		}
		stretch := &rest[0]
		switch needs {
		case outline.NeedsMin:
			run.Values[i] = stretch.Min
		case outline.NeedsMax:
			run.Values[i] = stretch.Max
		case outline.NeedsSum:
			run.Values[i] = stretch.Sum
		}
		samples += stretch.Count
		s.indices, rest = append(s.indices, i), rest[1:]
	}
	s.before[run.Len()] = samples
}

// at returns the stretch that sample i stands for. There must be one.
func (s *stretches) at(i int) *outline.Stretch {
	n, _ := slices.BinarySearch(s.indices, i)
	return &s.outline.Stretches[n]
}

// nextUneven returns the first index from one up to another whose stretch does not simply add its rise, or the
// second if there is none.
func (s *stretches) nextUneven(from, to int) int {
	first, _ := slices.BinarySearch(s.indices, from)
	for n := first; n < len(s.indices) && s.indices[n] < to; n++ {
		stretch := &s.outline.Stretches[n]
		if stretch.Restarts > 0 || stretch.Traits.Has(outline.HasDeltas|outline.IsIrregular) {
			return s.indices[n]
		}
	}
	return to
}

// addStretchIncrements lists the uneven stretch at an index among the increments.
func (e *Evaluator) addStretchIncrements(i int) {
	in, stretch := &e.increments, e.stretches.at(i)
	if stretch.Traits.Has(outline.HasDeltas) {
		in.deltas.add(i)
	}
	for range stretch.Restarts {
		in.lives.add(i)
	}
	in.breaks.add(i)
	in.steps = append(in.steps, wholeStretch)
}

// addStretchResets lists those of the regular stretch at an index. Only the sum of their peaks is known.
func (e *Evaluator) addStretchResets(i int) {
	r, stretch := &e.resets, e.stretches.at(i)
	peaks := stretch.Increment - (e.run.Values[i] - e.run.Values[i-1])
	for range stretch.Restarts {
		r.at.add(i)
		r.peaks, peaks = append(r.peaks, peaks), 0
	}
}
