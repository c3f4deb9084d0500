package codec

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// The first byte of a histogram holds these bits, and between them its counter reset hint.
const (
	floatCounts = 1 << iota
	sameLayout
	hintShift = iota
	// packedCounts came with format 2. It says that whole counts are in groups, and not varints.
	packedCounts = 1 << 7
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

func (l *layout) equal(o layout) bool { return l.sameSpans(&o) && l.sameScale(&o) }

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

func readLayout(r *Reader) (l layout) {
	l.read(r)
	return l
}

// read uses the memory of the layout's slices again.
func (l *layout) read(r *Reader) {
	l.schema, l.zeroThreshold = int32(r.Varint()), readFloatChange(r, 0)
	l.positive, l.negative = readSpansInto(r, l.positive), readSpansInto(r, l.negative)
	l.bounds = allocate(r, l.bounds, r.Count(), 1)
	readFloatCounts(r, nil, l.bounds)
	l.positives, l.negatives = readBucketCount(r), readBucketCount(r)
}

func readBucketCount(r *Reader) int {
	n := r.Uvarint()
	if n > uint64(r.Len())*groupSize {
		r.Fail()
		return 0
	}
	return int(n)
}

func appendSpans(dst []byte, spans []histogram.Span) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(spans)))
	for _, span := range spans {
		dst = binary.AppendUvarint(binary.AppendVarint(dst, int64(span.Offset)), uint64(span.Length))
	}
	return dst
}

func readSpans(r *Reader) []histogram.Span { return readSpansInto(r, nil) }

func readSpansInto(r *Reader, spans []histogram.Span) []histogram.Span {
	n := r.Count()
	if n > cap(spans) {
		spans = r.Arena.Spans(n)
	}
	spans = allocate(r, spans, n, 1)
	for i := range spans {
		spans[i] = histogram.Span{Offset: int32(r.Varint()), Length: uint32(r.Uvarint())}
	}
	return spans
}

// appendHistogram appends all of h but its sum, as the change from prev if that has the same layout.
func appendHistogram(dst []byte, prev, h metric.Histogram) []byte {
	return appendHistogramAs(dst, prev, h, 0)
}

// appendHistogramAs writes whole counts in a form, which is packedCounts or 0. Blocks compress whole bytes
// afterwards, so only tokens gain by packing.
func appendHistogramAs(dst []byte, prev, h metric.Histogram, form byte) []byte {
	var header byte
	if h.Int != nil {
		header = byte(h.Int.CounterResetHint)<<hintShift&^packedCounts | form
	} else {
		header = byte(h.Float.CounterResetHint)<<hintShift&^packedCounts | floatCounts
	}
	l := layoutOf(h)
	if !prev.IsZero() && (prev.Int == nil) == (h.Int == nil) && l.equal(layoutOf(prev)) {
		dst = append(dst, header|sameLayout)
	} else {
		dst, prev = l.append(append(dst, header)), noCounts
	}
	if cur, old := h.Int, prev.Int; cur != nil {
		dst = binary.AppendVarint(binary.AppendVarint(dst, int64(cur.Count-old.Count)), int64(cur.ZeroCount-old.ZeroCount))
		if form == packedCounts {
			return appendPackedCounts(appendPackedCounts(dst, old.PositiveBuckets, cur.PositiveBuckets), old.NegativeBuckets, cur.NegativeBuckets)
		}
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
	isFloat := header&floatCounts != 0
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
	if !isFloat {
		h := r.Arena.New(l.positives, l.negatives)
		h.Sum = sum
		readWhole(r, header, &l, prev.Int, h)
		return metric.Histogram{Int: h}
	}
	old := prev.Float
	h := &histogram.FloatHistogram{
		CounterResetHint: hintOfRow(header), Schema: l.schema, ZeroThreshold: l.zeroThreshold, Sum: sum,
		PositiveSpans: l.positive, NegativeSpans: l.negative, CustomValues: l.bounds,
		Count:           readFloatChange(r, old.Count),
		ZeroCount:       readFloatChange(r, old.ZeroCount),
		PositiveBuckets: allocate[float64](r, nil, l.positives, 1),
		NegativeBuckets: allocate[float64](r, nil, l.negatives, 1),
	}
	readFloatCounts(r, old.PositiveBuckets, h.PositiveBuckets)
	readFloatCounts(r, old.NegativeBuckets, h.NegativeBuckets)
	return metric.Histogram{Float: h}
}

func hintOfRow(header byte) histogram.CounterResetHint {
	return histogram.CounterResetHint(header &^ packedCounts >> hintShift)
}

// readWhole fills in all but the sum of a histogram with whole counts. It uses the memory of its buckets again.
func readWhole(r *Reader, header byte, l *layout, old, h *histogram.Histogram) {
	h.CounterResetHint, h.Schema, h.ZeroThreshold = hintOfRow(header), l.schema, l.zeroThreshold
	h.PositiveSpans, h.NegativeSpans, h.CustomValues = l.positive, l.negative, l.bounds
	h.Count = old.Count + uint64(r.Varint())
	h.ZeroCount = old.ZeroCount + uint64(r.Varint())
	h.PositiveBuckets = allocate(r, h.PositiveBuckets, l.positives, groupSize)
	h.NegativeBuckets = allocate(r, h.NegativeBuckets, l.negatives, groupSize)
	if header&packedCounts != 0 {
		readPackedCounts(r, old.PositiveBuckets, h.PositiveBuckets)
		readPackedCounts(r, old.NegativeBuckets, h.NegativeBuckets)
		return
	}
	readIntCounts(r, old.PositiveBuckets, h.PositiveBuckets)
	readIntCounts(r, old.NegativeBuckets, h.NegativeBuckets)
}

// PackHistogram appends a histogram so that it can be read by itself.
func PackHistogram(dst []byte, h *histogram.Histogram) []byte {
	dst = binary.LittleEndian.AppendUint64(dst, math.Float64bits(h.Sum))
	return appendHistogramAs(dst, metric.Histogram{}, metric.Histogram{Int: h}, packedCounts)
}

// UnpackHistogram reads what PackHistogram wrote, into the memory of another histogram.
func UnpackHistogram(packed []byte, into *histogram.Histogram) {
	r := NewReader(packed)
	into.Sum = math.Float64frombits(r.Uint64())
	header, l := r.Byte(), layoutOf(metric.Histogram{Int: into})
	l.read(&r)
	readWhole(&r, header, &l, noCounts.Int, into)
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

func readIntCounts(r *Reader, old, counts []int64) {
	var previousGrowth int64
	for i := range counts {
		growth := r.Varint()
		counts[i], previousGrowth = at(old, i)+growth-previousGrowth, growth
	}
}

func appendFloatCounts(dst []byte, old, cur []float64) []byte {
	for i, v := range cur {
		dst = appendFloatChange(dst, at(old, i), v)
	}
	return dst
}

func readFloatCounts(r *Reader, old, counts []float64) {
	for i := range counts {
		counts[i] = readFloatChange(r, at(old, i))
	}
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

// allocate makes room for n items, if the reader can hold them at so many a byte. It uses spare if that is
// large enough.
func allocate[T any](r *Reader, spare []T, n, perByte int) []T {
	switch {
	case n > r.Len()*perByte:
		r.Fail()
		return nil
	case n == 0:
		return nil
	case n <= cap(spare):
		return spare[:n]
	default:
		return make([]T, n)
	}
}
