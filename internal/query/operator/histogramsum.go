package operator

import (
	"errors"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/model/histograms"
	"github.com/onset-metrics/onset/internal/query/column"
	"github.com/onset-metrics/onset/internal/query/kernel"
)

// histogramSums is the part of sums that adds up native histograms.
type histogramSums struct {
	cells[histogramSum]
	// memory has the usual sums of the cells, of which so many are in use. It is kept for the next group.
	memory []*histograms.Sum
	used   int
}

// histogramSum is a group's sum at one step.
type histogramSum struct {
	// usual has the terms until one comes that it refuses. From then on it is nil, and the library adds them to sum.
	usual *histograms.Sum
	// lost is what rounding has taken from sum.
	sum, lost *histogram.FloatHistogram
	count     float64
	// scale is what the terms have been multiplied by. It is 1 unless their sum would have overflowed.
	scale float64
	// input is the first with a histogram.
	input int
	// isMixed is set once there are both exponential and custom buckets.
	isMixed bool
	hints   histograms.Hints
}

// begin makes a cell ready for its first term.
func (h *histogramSums) begin(s *histogramSum, input int) {
	if h.used == len(h.memory) {
		h.memory = append(h.memory, new(histograms.Sum))
	}
	s.usual, s.scale, s.input = h.memory[h.used], 1, input
	s.usual.Reset()
	h.used++
}

func (h *histogramSums) add(a *sums, input int, c *column.Column) {
	cells := h.over(c.First, len(c.Values))
	for i, term := range c.Histograms {
		if term == nil {
			continue
		}
		s := &cells[i]
		if s.count == 0 {
			h.begin(s, input)
		}
		mayOverflow := a.expr.Op == parser.AVG && isHuge(term)
		if s.usual == nil || mayOverflow || !s.usual.Add(term) {
			s.joinByLibrary(a, &histogramSum{sum: term, scale: 1, input: input})
		}
		s.count++
		s.hints = s.hints.With(term.CounterResetHint)
	}
}

func (h *histogramSums) join(a *sums, later *histogramSums) {
	cells := h.over(later.first, len(later.all))
	for i := range later.all {
		s, other := &cells[i], &later.all[i]
		if other.count == 0 {
			continue
		}
		if s.count == 0 {
			h.begin(s, other.input)
		}
		if s.usual == nil || other.usual == nil || !s.usual.Join(other.usual) {
			other.leaveToLibrary()
			s.joinByLibrary(a, other)
		}
		s.count += other.count
		s.hints |= other.hints
	}
}

func (s *histogramSum) leaveToLibrary() {
	if s.usual != nil && !s.usual.IsEmpty() {
		s.sum = histograms.Compact(s.usual.Total(new(histogram.FloatHistogram)))
	}
	s.usual = nil
}

// joinByLibrary leaves the histograms of other as they are.
func (s *histogramSum) joinByLibrary(a *sums, other *histogramSum) {
	s.leaveToLibrary()
	if s.sum == nil {
		s.sum, s.lost, s.scale, s.isMixed = other.sum.Copy(), other.lost, other.scale, other.isMixed
		return
	}
	if !s.isMixed {
		s.addTerm(a, other.sum, other)
	}
	if !s.isMixed && other.lost != nil {
		s.addTerm(a, other.lost, other)
	}
	s.isMixed = s.isMixed || other.isMixed
}

func (s *histogramSum) addTerm(a *sums, term *histogram.FloatHistogram, from *histogramSum) {
	if a.expr.Op == parser.AVG && s.scale == 1 && (from.scale != 1 || isHuge(term) || isHuge(s.sum)) {
		s.scale = hugeScale
		s.sum.Mul(hugeScale)
		if s.lost != nil {
			s.lost.Mul(hugeScale)
		}
	}
	if s.scale != from.scale {
		term = term.Copy().Mul(s.scale / from.scale)
	}
	lost, _, reconciled, err := s.sum.KahanAdd(term, s.lost)
	position := a.expr.Expr.PositionRange()
	if errors.Is(err, histogram.ErrHistogramsIncompatibleSchema) {
		name := a.node.inputs[0].series[from.input].labels.Get(model.MetricNameLabel)
		a.node.annotate(annotations.NewMixedExponentialCustomHistogramsWarning(name, position))
		s.isMixed = true
		return
	}
	check(err)
	s.lost = lost
	if reconciled {
		a.node.annotate(annotations.NewMismatchedCustomBucketsHistogramsInfo(position, annotations.HistogramAgg))
	}
}

func isHuge(h *histogram.FloatHistogram) bool {
	return kernel.IsHuge(h.Count) || kernel.IsHuge(h.Sum) || kernel.IsHuge(h.ZeroCount) ||
		slices.ContainsFunc(h.PositiveBuckets, kernel.IsHuge) || slices.ContainsFunc(h.NegativeBuckets, kernel.IsHuge)
}

func (h *histogramSums) has(step int) bool { return h.all[step-h.first].count > 0 }

// result returns the sum or mean at a step that has histograms, or nil if they do not go together.
func (h *histogramSums) result(a *sums, step int) *histogram.FloatHistogram {
	s := &h.all[step-h.first]
	if s.isMixed {
		return nil
	}
	if s.hints.Collide() {
		a.node.annotate(annotations.NewHistogramCounterResetCollisionWarning(a.expr.Expr.PositionRange(), annotations.HistogramAgg))
	}
	s.leaveToLibrary()
	if a.expr.Op == parser.AVG {
		s.sum.Div(s.count * s.scale)
		if s.lost != nil {
			s.lost.Div(s.count * s.scale)
		}
	}
	if s.lost != nil {
		_, _, _, err := s.sum.Add(s.lost)
		check(err)
	}
	s.sum.CounterResetHint = s.hints.OfSum()
	return s.sum.Compact(0)
}

func (h *histogramSums) reset() {
	clear(h.all)
	h.cells.reset()
	h.used = 0
}

func (h *histogramSums) bytes() (bytes int64) {
	for i := range h.all {
		if sum := h.all[i].sum; sum != nil {
			bytes += 2 * int64(sum.Size())
		}
	}
	for _, usual := range h.memory {
		bytes += int64(usual.Bytes())
	}
	return bytes + 56*int64(cap(h.all))
}
