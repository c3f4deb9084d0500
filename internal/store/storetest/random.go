// Package storetest makes awkward samples for the tests of the store and its parts.
package storetest

import (
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/value"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// Seeded returns a source of random numbers that repeats for a seed.
func Seeded(seed int) *rand.Rand { return rand.New(rand.NewPCG(uint64(seed), 1)) }

var oddFloats = []float64{
	math.Copysign(0, -1), math.Inf(1), math.Inf(-1), math.NaN(), math.Float64frombits(value.NormalNaN), metric.StaleMarker(),
	math.Float64frombits(0xfff8_0000_dead_beef), math.MaxFloat64, math.SmallestNonzeroFloat64, 1 << 53, -1 << 63, 1<<53 - 1,
}

// Floats returns a source of values of one shape, among them now and then one that is hard to store.
func Floats(r *rand.Rand) func() float64 {
	shape, odd, power := r.IntN(6), r.Float64()*r.Float64()*r.Float64(), math.Pow10(r.IntN(7))
	digits, sum := float64(r.IntN(1e9)), 0.0
	return func() float64 {
		switch {
		case r.Float64() < odd/2:
			return oddFloats[r.IntN(len(oddFloats))]
		case shape == 0:
			return math.Float64frombits(r.Uint64())
		case shape == 1:
			sum += float64(r.IntN(100)) / 100
			return sum
		case shape == 2:
			digits += float64(r.IntN(50) / 49)
		case shape == 3:
			digits += 4096 * float64(r.IntN(2000)-1000)
		case shape == 4:
			digits += float64(r.IntN(30))
		}
		return digits / power
	}
}

// Histograms returns a source of valid histograms whose layout and type change now and then.
func Histograms(r *rand.Rand) func() metric.Histogram {
	var layout histogram.Histogram
	var asFloat, begun bool
	return func() metric.Histogram {
		if !begun || r.IntN(8) == 0 {
			layout, asFloat, begun = randomLayout(r), r.IntN(3) == 0, true
		}
		h := layout.Copy()
		h.CounterResetHint, h.Sum = histogram.CounterResetHint(r.IntN(4)), r.NormFloat64()
		if !h.UsesCustomBuckets() {
			h.ZeroCount = r.Uint64N(1 << r.IntN(60))
		}
		h.Count = h.ZeroCount
		for _, buckets := range [][]int64{h.PositiveBuckets, h.NegativeBuckets} {
			var previous int64
			for i := range buckets {
				count := r.Int64N(1 << r.IntN(20))
				buckets[i], previous, h.Count = count-previous, count, h.Count+uint64(count)
			}
		}
		if asFloat {
			return metric.Histogram{Float: h.ToFloat(nil).Mul(0.3)}
		}
		return metric.Histogram{Int: h}
	}
}

func randomLayout(r *rand.Rand) histogram.Histogram {
	if r.IntN(4) == 0 {
		return histogram.Histogram{
			Schema: histogram.CustomBucketsSchema, CustomValues: []float64{-1, r.Float64(), 2.5},
			PositiveSpans: []histogram.Span{{Length: 4}}, PositiveBuckets: make([]int64, 4),
		}
	}
	side := func() (spans []histogram.Span, buckets []int64) {
		for range r.IntN(3) {
			spans = append(spans, histogram.Span{Offset: r.Int32N(5), Length: 1 + r.Uint32N(4)})
			buckets = append(buckets, make([]int64, spans[len(spans)-1].Length)...)
		}
		return spans, buckets
	}
	h := histogram.Histogram{Schema: r.Int32N(13) - 4, ZeroThreshold: float64(r.IntN(2)) * 1e-9}
	h.PositiveSpans, h.PositiveBuckets = side()
	h.NegativeSpans, h.NegativeBuckets = side()
	return h
}

// Run returns n samples in order of time, with every field in use.
func Run(r *rand.Rand, n int) *metric.Run {
	var run metric.Run
	floats, histograms := Floats(r), Histograms(r)
	histogramShare, unrest, step := float64(r.IntN(5)/3)*r.Float64()*2, r.Float64()*r.Float64()*r.Float64(), 1+r.Int64N(60_000)
	s := metric.Sample{Time: r.Int64N(2e12) - 2e11}
	for range n {
		previous := s.Time
		s.Time += step
		if r.Float64() < unrest {
			s.Time += r.Int64N(1 << r.IntN(30))
		}
		if r.Float64() < unrest || run.Len() == 0 {
			s.Flags = metric.Flags(r.IntN(1 << metric.FlagBits))
			s.Start = []int64{0, s.Time, previous, s.Time - r.Int64N(1e9), int64(r.Uint64())}[r.IntN(5)]
			s.Claim = []int64{0, s.Start, s.Start, int64(r.Uint64())}[r.IntN(4)]
		} else if s.Flags.Has(metric.Delta) {
			s.Start = previous
		}
		s.Value, s.Histogram = floats(), (metric.Histogram{})
		if r.Float64() < histogramShare {
			s.Value, s.Histogram = 0, histograms()
		}
		s.Doubt = nil
		if r.Float64() < unrest {
			s.Doubt = doubt(r, &s, floats, histograms)
		}
		run.Append(&s)
	}
	return &run
}

func doubt(r *rand.Rand, s *metric.Sample, floats func() float64, histograms func() metric.Histogram) *metric.Doubt {
	d := &metric.Doubt{Reason: metric.Reason(1 + r.IntN(int(metric.BucketAppeared))), Reach: float32(r.IntN(2)) * r.Float32()}
	if r.IntN(2) == 0 {
		return d
	}
	d.HasBase, d.Since = true, s.Time-r.Int64N(1e6)
	if s.Histogram.IsZero() {
		d.Base = floats()
	} else {
		d.BaseHistogram = histograms()
	}
	return d
}

// Describe writes out every bit of a sample, so that equal texts mean equal samples.
func Describe(s metric.Sample) string {
	text := fmt.Sprintf("t=%d start=%d claim=%d flags=%b v=%g/%x", s.Time, s.Start, s.Claim, s.Flags, s.Value, math.Float64bits(s.Value))
	// Without their String methods, histograms print all fields.
	type (
		allOfInt   histogram.Histogram
		allOfFloat histogram.FloatHistogram
	)
	if h := s.Histogram; h.Int != nil {
		text += fmt.Sprintf(" int%v", allOfInt(*h.Int))
	} else if h.Float != nil {
		text += fmt.Sprintf(" float%v", allOfFloat(*h.Float))
	}
	if d := s.Doubt; d != nil {
		text += fmt.Sprintf(" doubt=%d reach=%g", d.Reason, d.Reach)
	}
	if base, ok := s.Base(); ok {
		text += " base(" + Describe(base) + ")"
	}
	return text
}

// Difference describes the first way in which two runs differ, or is empty.
func Difference(got, want *metric.Run) string {
	for i := range min(got.Len(), want.Len()) {
		if a, b := Describe(got.At(i)), Describe(want.At(i)); a != b {
			return fmt.Sprintf("sample %d is\n%s, want\n%s", i, a, b)
		}
	}
	if got.Len() != want.Len() {
		return fmt.Sprintf("%d samples, want %d", got.Len(), want.Len())
	}
	return ""
}
