package transfer

import (
	"encoding/binary"
	"math"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/encoding"
	"github.com/prometheus/prometheus/tsdb/record"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/codec"
)

// The first byte of a record in the sorter says what follows.
const (
	floatPayload = iota
	intHistogramPayload
	floatHistogramPayload
	exemplarPayload
)

func appendSamplePayload(dst []byte, s *metric.Sample, line int64) []byte {
	e := encoding.Encbuf{B: dst}
	switch h := s.Histogram; {
	case h.Int != nil:
		e.PutByte(intHistogramPayload)
		record.EncodeHistogram(&e, h.Int)
	case h.Float != nil:
		e.PutByte(floatHistogramPayload)
		record.EncodeFloatHistogram(&e, h.Float)
	default:
		e.B = binary.BigEndian.AppendUint64(append(e.B, floatPayload), math.Float64bits(s.Value))
	}
	dst = binary.AppendVarint(binary.AppendVarint(e.B, s.Start), s.Fingerprint())
	dst = binary.AppendVarint(binary.AppendVarint(dst, int64(s.Flags)), line)
	if s.Doubt != nil {
		dst = appendDoubt(dst, s)
	}
	return dst
}

// appendDoubt encodes a sample's doubt so that it does not depend on how a histogram's buckets are laid out,
// which text does not keep.
func appendDoubt(dst []byte, s *metric.Sample) []byte {
	return codec.AppendDoubt(dst, withoutBuckets(s))
}

func readDoubt(r *codec.Reader, s *metric.Sample) *metric.Doubt {
	return codec.ReadDoubt(r, withoutBuckets(s))
}

func withoutBuckets(s *metric.Sample) *metric.Sample {
	bare := *s
	if !s.Histogram.IsZero() {
		bare.Histogram = metric.Histogram{Int: &histogram.Histogram{}}
	}
	return &bare
}

func readSamplePayload(payload []byte, time int64) (s metric.Sample, line int64, err error) {
	d := encoding.Decbuf{B: payload}
	switch d.Byte() {
	case intHistogramPayload:
		s.Histogram.Int = new(histogram.Histogram)
		record.DecodeHistogram(&d, s.Histogram.Int)
	case floatHistogramPayload:
		s.Histogram.Float = new(histogram.FloatHistogram)
		record.DecodeFloatHistogram(&d, s.Histogram.Float)
	default:
		s.Value = d.Be64Float64()
	}
	s.Time, s.Start, s.Claim, s.Flags = time, d.Varint64(), d.Varint64(), metric.Flags(d.Varint64())
	line = d.Varint64()
	if d.Err() == nil && d.Len() > 0 {
		r := codec.NewReader(d.Get())
		s.Doubt = readDoubt(&r, &s)
		return s, line, r.Err()
	}
	return s, line, d.Err()
}

func appendExemplarPayload(dst []byte, e *exemplar.Exemplar) []byte {
	return codec.AppendExemplar(append(dst, exemplarPayload), e)
}

func readExemplarPayload(payload []byte) (exemplar.Exemplar, error) {
	r := codec.NewReader(payload[1:])
	e := codec.ReadExemplar(&r, new(labels.ScratchBuilder))
	return e, r.Err()
}
