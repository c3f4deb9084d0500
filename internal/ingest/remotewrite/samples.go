package remotewrite

import (
	"encoding/binary"
	"fmt"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/value"

	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/format/provenance"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// maxHistogramBytes is the largest encoded native histogram: room for over 100,000 buckets.
const maxHistogramBytes = 1 << 20

var errHistogramTooLarge = fmt.Errorf("the histogram is larger than %d MiB", maxHistogramBytes>>20)

// sampleMessage is a sample of either version.
type sampleMessage struct {
	start, time int64
	value       float64
	// provenance is the field that another Onset's export adds.
	provenance []byte
}

func decodeSample(data []byte) (p sampleMessage, err error) {
	// Fast path: an optional value, then a time and an optional start of this era.
	var rest []byte
	p.value, rest = protobuf.LeadingFloat(data, 1<<3|protobuf.Fixed64)
	if len(rest) == 7 || len(rest) == 14 {
		var ok bool
		p.time, ok = sixByteField(rest, 2<<3|protobuf.Varint)
		if ok && len(rest) == 14 {
			p.start, ok = sixByteField(rest[7:], 3<<3|protobuf.Varint)
		}
		if ok {
			return p, nil
		}
	}

	p = sampleMessage{}
	r := protobuf.Fields{Rest: data}
	for r.Next() {
		switch r.Tag() {
		case 1<<3 | protobuf.Fixed64:
			p.value = r.Float()
		case 2<<3 | protobuf.Varint:
			p.time = int64(r.Number)
		case 3<<3 | protobuf.Varint:
			p.start = int64(r.Number)
		case provenance.Field<<3 | protobuf.Delimited:
			p.provenance = r.Bytes
		default:
			r.SkipUnknown(1<<1 | 1<<2)
		}
	}
	return p, r.Err
}

// sixByteField reads a tag and a varint of six bytes, which all times from 1971 to 2109 are.
func sixByteField(b []byte, tag byte) (int64, bool) {
	_ = b[6]
	x := uint64(binary.LittleEndian.Uint32(b[1:])) | uint64(binary.LittleEndian.Uint16(b[5:]))<<32
	v := x&0x7f | x>>1&(0x7f<<7) | x>>2&(0x7f<<14) | x>>3&(0x7f<<21) | x>>4&(0x7f<<28) | x>>5&(0x7f<<35)
	return int64(v), b[0] == tag && x&0x808080808080 == 0x008080808080
}

// histogramMessage is a native histogram of either version. Its float count decides which half counts.
type histogramMessage struct {
	sampleMessage
	whole    histogram.Histogram
	fraction histogram.FloatHistogram
	isFloat  bool
}

// decode reads a Histogram message. It uses the memory of the last one's spans and whole counts again.
func (p *histogramMessage) decode(data []byte) error {
	h, f := &p.whole, &p.fraction
	*p = histogramMessage{whole: histogram.Histogram{
		PositiveSpans: h.PositiveSpans[:0], NegativeSpans: h.NegativeSpans[:0],
		PositiveBuckets: h.PositiveBuckets[:0], NegativeBuckets: h.NegativeBuckets[:0],
	}}
	r := protobuf.Fields{Rest: data}
	for r.Next() {
		switch r.Tag() {
		case 1<<3 | protobuf.Varint:
			h.Count, p.isFloat = r.Number, false
		case 2<<3 | protobuf.Fixed64:
			f.Count, p.isFloat = r.Float(), true
		case 3<<3 | protobuf.Fixed64:
			h.Sum = r.Float()
		case 4<<3 | protobuf.Varint:
			h.Schema = r.Sint32()
		case 5<<3 | protobuf.Fixed64:
			h.ZeroThreshold = r.Float()
		case 6<<3 | protobuf.Varint:
			h.ZeroCount, f.ZeroCount = r.Number, 0
		case 7<<3 | protobuf.Fixed64:
			h.ZeroCount, f.ZeroCount = 0, r.Float()
		case 8<<3 | protobuf.Delimited:
			h.NegativeSpans = append(h.NegativeSpans, r.Span())
		case 9<<3 | protobuf.Delimited, 9<<3 | protobuf.Varint:
			h.NegativeBuckets = r.AppendSint64s(h.NegativeBuckets)
		case 10<<3 | protobuf.Delimited, 10<<3 | protobuf.Fixed64:
			f.NegativeBuckets = r.AppendFloats(f.NegativeBuckets)
		case 11<<3 | protobuf.Delimited:
			h.PositiveSpans = append(h.PositiveSpans, r.Span())
		case 12<<3 | protobuf.Delimited, 12<<3 | protobuf.Varint:
			h.PositiveBuckets = r.AppendSint64s(h.PositiveBuckets)
		case 13<<3 | protobuf.Delimited, 13<<3 | protobuf.Fixed64:
			f.PositiveBuckets = r.AppendFloats(f.PositiveBuckets)
		case 14<<3 | protobuf.Varint:
			if r.Number <= uint64(histogram.GaugeType) {
				h.CounterResetHint = histogram.CounterResetHint(r.Number)
			}
		case 15<<3 | protobuf.Varint:
			p.time = int64(r.Number)
		case 16<<3 | protobuf.Delimited, 16<<3 | protobuf.Fixed64:
			h.CustomValues = r.AppendFloats(h.CustomValues)
		case 17<<3 | protobuf.Varint:
			p.start = int64(r.Number)
		case provenance.Field<<3 | protobuf.Delimited:
			p.provenance = r.Bytes
		default:
			r.SkipUnknown(1<<17 - 1)
		}
	}
	return r.Err
}

func (p *histogramMessage) isStale() bool { return value.IsStaleNaN(p.whole.Sum) }

// build returns the histogram, at no finer a resolution than can be stored, or why it is invalid.
func (p *histogramMessage) build(arena *metric.HistogramArena) (metric.Histogram, error) {
	w := &p.whole
	var (
		h      metric.Histogram
		reduce func(int32) error
	)
	if p.isFloat {
		f := p.fraction
		f.CounterResetHint, f.Schema, f.ZeroThreshold, f.Sum = w.CounterResetHint, w.Schema, w.ZeroThreshold, w.Sum
		f.NegativeSpans = append(f.NegativeSpans, w.NegativeSpans...)
		f.PositiveSpans = append(f.PositiveSpans, w.PositiveSpans...)
		f.CustomValues = w.CustomValues
		h.Float, reduce = &f, f.ReduceResolution
	} else {
		h.Int = arena.Copy(w)
		reduce = h.Int.ReduceResolution
	}
	if w.Schema > histogram.ExponentialSchemaMax && histogram.IsExponentialSchemaReserved(w.Schema) {
		if err := reduce(histogram.ExponentialSchemaMax); err != nil {
			return metric.Histogram{}, err
		}
	}
	return h, h.Validate()
}
