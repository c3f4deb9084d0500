package remotewrite

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/value"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// maxHistogramBytes is the largest encoded native histogram: room for over 100,000 buckets.
const maxHistogramBytes = 1 << 20

var errHistogramTooLarge = fmt.Errorf("the histogram is larger than %d MiB", maxHistogramBytes>>20)

// point is a sample of either version.
type point struct {
	start, time int64
	value       float64
}

func decodeSample(data []byte) (p point, err error) {
	// Fast path: an optional value, then a time and an optional start of this era.
	rest := data
	if len(rest) >= 9 && rest[0] == 1<<3|fixed64 {
		p.value, rest = math.Float64frombits(binary.LittleEndian.Uint64(rest[1:])), rest[9:]
	}
	if len(rest) == 7 || len(rest) == 14 {
		var ok bool
		if p.time, ok = sixByteField(rest, 2<<3|varint); ok && len(rest) == 14 {
			p.start, ok = sixByteField(rest[7:], 3<<3|varint)
		}
		if ok {
			return p, nil
		}
	}

	p = point{}
	r := reader{data: data}
	for r.next() {
		switch r.tag {
		case 1<<3 | fixed64:
			p.value = r.float()
		case 2<<3 | varint:
			p.time = int64(r.value)
		case 3<<3 | varint:
			p.start = int64(r.value)
		default:
			r.skip(1<<1 | 1<<2)
		}
	}
	return p, r.err
}

// sixByteField reads a tag and a varint of six bytes, which all times from 1971 to 2109 are.
func sixByteField(b []byte, tag byte) (int64, bool) {
	_ = b[6]
	x := uint64(binary.LittleEndian.Uint32(b[1:])) | uint64(binary.LittleEndian.Uint16(b[5:]))<<32
	v := x&0x7f | x>>1&(0x7f<<7) | x>>2&(0x7f<<14) | x>>3&(0x7f<<21) | x>>4&(0x7f<<28) | x>>5&(0x7f<<35)
	return int64(v), b[0] == tag && x&0x808080808080 == 0x008080808080
}

// histogramPoint is a native histogram of either version. Its float count decides which half counts.
type histogramPoint struct {
	point
	whole    histogram.Histogram
	fraction histogram.FloatHistogram
	isFloat  bool
}

// decode reads a Histogram message, and returns scratch for reuse.
func (p *histogramPoint) decode(data []byte, scratch []uint64) ([]uint64, error) {
	h, f := &p.whole, &p.fraction
	r := reader{data: data}
	for r.next() {
		switch r.tag {
		case 1<<3 | varint:
			h.Count, p.isFloat = r.value, false
		case 2<<3 | fixed64:
			f.Count, p.isFloat = r.float(), true
		case 3<<3 | fixed64:
			h.Sum = r.float()
		case 4<<3 | varint:
			h.Schema = int32(unzigzag(uint64(uint32(r.value))))
		case 5<<3 | fixed64:
			h.ZeroThreshold = r.float()
		case 6<<3 | varint:
			h.ZeroCount, f.ZeroCount = r.value, 0
		case 7<<3 | fixed64:
			h.ZeroCount, f.ZeroCount = 0, r.float()
		case 8<<3 | sized:
			h.NegativeSpans = appendSpan(h.NegativeSpans, &r)
		case 9<<3 | sized, 9<<3 | varint:
			scratch = r.varints(scratch[:0], math.MaxInt)
			h.NegativeBuckets = appendDeltas(h.NegativeBuckets, scratch)
		case 10<<3 | sized, 10<<3 | fixed64:
			f.NegativeBuckets = r.floats(f.NegativeBuckets)
		case 11<<3 | sized:
			h.PositiveSpans = appendSpan(h.PositiveSpans, &r)
		case 12<<3 | sized, 12<<3 | varint:
			scratch = r.varints(scratch[:0], math.MaxInt)
			h.PositiveBuckets = appendDeltas(h.PositiveBuckets, scratch)
		case 13<<3 | sized, 13<<3 | fixed64:
			f.PositiveBuckets = r.floats(f.PositiveBuckets)
		case 14<<3 | varint:
			if r.value <= uint64(histogram.GaugeType) {
				h.CounterResetHint = histogram.CounterResetHint(r.value)
			}
		case 15<<3 | varint:
			p.time = int64(r.value)
		case 16<<3 | sized, 16<<3 | fixed64:
			h.CustomValues = r.floats(h.CustomValues)
		case 17<<3 | varint:
			p.start = int64(r.value)
		default:
			r.skip(1<<17 - 1)
		}
	}
	return scratch, r.err
}

func appendSpan(spans []histogram.Span, outer *reader) []histogram.Span {
	var span histogram.Span
	r := reader{data: outer.bytes()}
	for r.next() {
		switch r.tag {
		case 1<<3 | varint:
			span.Offset = int32(unzigzag(uint64(uint32(r.value))))
		case 2<<3 | varint:
			span.Length = uint32(r.value)
		default:
			r.skip(1<<1 | 1<<2)
		}
	}
	if r.err != nil {
		outer.fail("a bucket span is damaged")
	}
	return append(spans, span)
}

func appendDeltas(deltas []int64, encoded []uint64) []int64 {
	if deltas == nil && len(encoded) > 0 {
		deltas = make([]int64, 0, len(encoded))
	}
	for _, v := range encoded {
		deltas = append(deltas, unzigzag(v))
	}
	return deltas
}

func (p *histogramPoint) isStale() bool { return value.IsStaleNaN(p.whole.Sum) }

// build returns the histogram, at no finer a resolution than can be stored, or why it is invalid.
func (p *histogramPoint) build() (metric.Histogram, error) {
	w := &p.whole
	var (
		h      metric.Histogram
		reduce func(int32) error
	)
	if p.isFloat {
		f := p.fraction
		f.CounterResetHint, f.Schema, f.ZeroThreshold, f.Sum = w.CounterResetHint, w.Schema, w.ZeroThreshold, w.Sum
		f.NegativeSpans, f.PositiveSpans, f.CustomValues = w.NegativeSpans, w.PositiveSpans, w.CustomValues
		h.Float, reduce = &f, f.ReduceResolution
	} else {
		h.Int = new(*w)
		reduce = h.Int.ReduceResolution
	}
	if w.Schema > histogram.ExponentialSchemaMax && histogram.IsExponentialSchemaReserved(w.Schema) {
		if err := reduce(histogram.ExponentialSchemaMax); err != nil {
			return metric.Histogram{}, err
		}
	}
	return h, h.Validate()
}
