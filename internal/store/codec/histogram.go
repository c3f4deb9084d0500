package codec

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// The first byte of a histogram holds these bits, and above them its counter reset hint.
const (
	floatCounts = 1 << iota
	sameLayout
	hintShift = iota
)

// layout is all of a histogram but its counts and sum.
type layout struct {
	schema             int32
	zeroThreshold      float64
	positive, negative []histogram.Span
	bounds             []float64
	// The numbers of buckets are kept apart from the spans so that no histogram is unencodable.
	positives, negatives int
}

func layoutOf(h metric.Histogram) layout {
	if i := h.Int; i != nil {
		return layout{i.Schema, i.ZeroThreshold, i.PositiveSpans, i.NegativeSpans, i.CustomValues, len(i.PositiveBuckets), len(i.NegativeBuckets)}
	}
	f := h.Float
	return layout{f.Schema, f.ZeroThreshold, f.PositiveSpans, f.NegativeSpans, f.CustomValues, len(f.PositiveBuckets), len(f.NegativeBuckets)}
}

func sameBits(a, b float64) bool { return math.Float64bits(a) == math.Float64bits(b) }

func (l *layout) equal(o layout) bool { return l.sameScale(&o) && l.sameSpans(&o) }

// sameScale reports whether the buckets of both have the same bounds for the same index.
func (l *layout) sameScale(o *layout) bool {
	return l.schema == o.schema && sameBits(l.zeroThreshold, o.zeroThreshold) && slices.EqualFunc(l.bounds, o.bounds, sameBits)
}

func (l *layout) sameSpans(o *layout) bool {
	return l.positives == o.positives && l.negatives == o.negatives &&
		slices.Equal(l.positive, o.positive) && slices.Equal(l.negative, o.negative)
}

func (l *layout) append(dst []byte) []byte {
	dst = appendFloatChange(binary.AppendVarint(dst, int64(l.schema)), 0, l.zeroThreshold)
	dst = appendSpans(appendSpans(dst, l.positive), l.negative)
	dst = appendFloatCounts(binary.AppendUvarint(dst, uint64(len(l.bounds))), nil, l.bounds)
	return binary.AppendUvarint(binary.AppendUvarint(dst, uint64(l.positives)), uint64(l.negatives))
}

func readLayout(r *Reader) layout {
	l := layout{schema: int32(r.Varint()), zeroThreshold: readFloatChange(r, 0)}
	l.positive, l.negative = readSpans(r), readSpans(r)
	l.bounds = readFloatCounts(r, nil, r.Count())
	l.positives, l.negatives = r.Count(), r.Count()
	return l
}

func appendSpans(dst []byte, spans []histogram.Span) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(spans)))
	for _, span := range spans {
		dst = binary.AppendUvarint(binary.AppendVarint(dst, int64(span.Offset)), uint64(span.Length))
	}
	return dst
}

func readSpans(r *Reader) []histogram.Span {
	spans := allocate[histogram.Span](r, r.Count())
	for i := range spans {
		spans[i] = histogram.Span{Offset: int32(r.Varint()), Length: uint32(r.Uvarint())}
	}
	return spans
}

// appendHistogram appends all of h but its sum, as the change from prev if that has the same layout.
func appendHistogram(dst []byte, prev, h metric.Histogram) []byte {
	var header byte
	if h.Int != nil {
		header = byte(h.Int.CounterResetHint) << hintShift
	} else {
		header = byte(h.Float.CounterResetHint)<<hintShift | floatCounts
	}
	l := layoutOf(h)
	if !prev.IsZero() && (prev.Int == nil) == (h.Int == nil) && l.equal(layoutOf(prev)) {
		dst = append(dst, header|sameLayout)
	} else {
		dst, prev = l.append(append(dst, header)), noCounts
	}
	if cur, old := h.Int, prev.Int; cur != nil {
		dst = binary.AppendVarint(binary.AppendVarint(dst, int64(cur.Count-old.Count)), int64(cur.ZeroCount-old.ZeroCount))
		return appendIntCounts(appendIntCounts(dst, old.PositiveBuckets, cur.PositiveBuckets), old.NegativeBuckets, cur.NegativeBuckets)
	}
	cur, old := h.Float, prev.Float
	dst = appendFloatChange(appendFloatChange(dst, old.Count, cur.Count), old.ZeroCount, cur.ZeroCount)
	return appendFloatCounts(appendFloatCounts(dst, old.PositiveBuckets, cur.PositiveBuckets), old.NegativeBuckets, cur.NegativeBuckets)
}

// noCounts is what a histogram with a new layout is compared with.
var noCounts = metric.Histogram{Int: &histogram.Histogram{}, Float: &histogram.FloatHistogram{}}

func readHistogram(r *Reader, prev metric.Histogram, sum float64) metric.Histogram {
	header := r.Byte()
	hint, isFloat := histogram.CounterResetHint(header>>hintShift), header&floatCounts != 0
	var l layout
	switch {
	case header&sameLayout == 0:
		l, prev = readLayout(r), noCounts
	case prev.IsZero() || isFloat != (prev.Int == nil):
		r.Fail()
		prev = noCounts
	default:
		l = layoutOf(prev)
	}
	if old := prev.Int; !isFloat {
		return metric.Histogram{Int: &histogram.Histogram{
			CounterResetHint: hint, Schema: l.schema, ZeroThreshold: l.zeroThreshold, Sum: sum,
			PositiveSpans: l.positive, NegativeSpans: l.negative, CustomValues: l.bounds,
			Count:           old.Count + uint64(r.Varint()),
			ZeroCount:       old.ZeroCount + uint64(r.Varint()),
			PositiveBuckets: readIntCounts(r, old.PositiveBuckets, l.positives),
			NegativeBuckets: readIntCounts(r, old.NegativeBuckets, l.negatives),
		}}
	}
	old := prev.Float
	return metric.Histogram{Float: &histogram.FloatHistogram{
		CounterResetHint: hint, Schema: l.schema, ZeroThreshold: l.zeroThreshold, Sum: sum,
		PositiveSpans: l.positive, NegativeSpans: l.negative, CustomValues: l.bounds,
		Count:           readFloatChange(r, old.Count),
		ZeroCount:       readFloatChange(r, old.ZeroCount),
		PositiveBuckets: readFloatCounts(r, old.PositiveBuckets, l.positives),
		NegativeBuckets: readFloatCounts(r, old.NegativeBuckets, l.negatives),
	}}
}

// appendIntCounts appends how much each bucket grew. Both slices hold the differences between
// neighbouring buckets, and old may be empty.
func appendIntCounts(dst []byte, old, cur []int64) []byte {
	var growth int64
	for i, n := range cur {
		growth += n - at(old, i)
		dst = binary.AppendVarint(dst, growth)
	}
	return dst
}

func readIntCounts(r *Reader, old []int64, n int) []int64 {
	counts := allocate[int64](r, n)
	var previousGrowth int64
	for i := range counts {
		growth := r.Varint()
		counts[i], previousGrowth = at(old, i)+growth-previousGrowth, growth
	}
	return counts
}

func appendFloatCounts(dst []byte, old, cur []float64) []byte {
	for i, v := range cur {
		dst = appendFloatChange(dst, at(old, i), v)
	}
	return dst
}

func readFloatCounts(r *Reader, old []float64, n int) []float64 {
	counts := allocate[float64](r, n)
	for i := range counts {
		counts[i] = readFloatChange(r, at(old, i))
	}
	return counts
}

// appendFloatChange appends the bits that differ, reversed so that a short fraction is a small number.
func appendFloatChange(dst []byte, old, cur float64) []byte {
	return binary.AppendUvarint(dst, bits.Reverse64(math.Float64bits(old)^math.Float64bits(cur)))
}

func readFloatChange(r *Reader, old float64) float64 {
	return math.Float64frombits(math.Float64bits(old) ^ bits.Reverse64(r.Uvarint()))
}

func at[T int64 | float64](counts []T, i int) T {
	if i < len(counts) {
		return counts[i]
	}
	return 0
}

// allocate makes room for n items of at least a byte each, if the reader can hold them.
func allocate[T any](r *Reader, n int) []T {
	if n > r.Len() {
		r.Fail()
		return nil
	}
	if n == 0 {
		return nil
	}
	return make([]T, n)
}
