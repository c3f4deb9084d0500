package exposition

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"strconv"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// native gathers a native histogram before it is known whether its counts are whole.
type native struct {
	schema             int32
	zeroThreshold, sum float64
	gauge, fractional  bool

	count, zeroCount           uint64
	floatCount, floatZeroCount float64
	negative, positive         nativeSide
}

type nativeSide struct {
	spans  []histogram.Span
	deltas []int64
	counts []float64
}

func (n *native) histogram() metric.Histogram {
	hint := histogram.UnknownCounterReset
	if n.gauge {
		hint = histogram.GaugeType
	}
	if n.fractional {
		return metric.Histogram{Float: &histogram.FloatHistogram{
			CounterResetHint: hint, Schema: n.schema, ZeroThreshold: n.zeroThreshold, Sum: n.sum,
			Count: n.floatCount, ZeroCount: n.floatZeroCount,
			NegativeSpans: n.negative.spans, NegativeBuckets: n.negative.counts,
			PositiveSpans: n.positive.spans, PositiveBuckets: n.positive.counts,
		}}
	}
	return metric.Histogram{Int: &histogram.Histogram{
		CounterResetHint: hint, Schema: n.schema, ZeroThreshold: n.zeroThreshold, Sum: n.sum,
		Count: n.count, ZeroCount: n.zeroCount,
		NegativeSpans: n.negative.spans, NegativeBuckets: n.negative.deltas,
		PositiveSpans: n.positive.spans, PositiveBuckets: n.positive.deltas,
	}}
}

func (c *composite) nativeHistogram(count, sum float64, gauge bool) (metric.Histogram, error) {
	schema, err := strconv.ParseInt(borrow(c.schema), 10, 32)
	if err != nil || !histogram.IsExponentialSchema(int32(schema)) {
		return metric.Histogram{}, fmt.Errorf("expected a schema from -4 to 8, not %s", quote(c.schema))
	}
	n := native{schema: int32(schema), sum: sum, gauge: gauge, floatCount: count}
	if n.zeroThreshold, err = parseFloat(c.zeroThreshold); err != nil {
		return metric.Histogram{}, fmt.Errorf("zero_threshold: %w", err)
	}
	if n.floatZeroCount, err = parseFloat(c.zeroCount); err != nil {
		return metric.Histogram{}, fmt.Errorf("zero_count: %w", err)
	}
	whole := func(v float64) bool { return v == math.Trunc(v) && v >= 0 && v < 1<<64 }
	n.fractional = !whole(count) || !whole(n.floatZeroCount) ||
		bytes.ContainsAny(c.negative.buckets, ".eE") || bytes.ContainsAny(c.positive.buckets, ".eE")
	n.count, n.zeroCount = uint64(count), uint64(n.floatZeroCount)
	if err = n.negative.readText(c.negative.spans, c.negative.buckets, n.fractional); err != nil {
		return metric.Histogram{}, err
	}
	if err = n.positive.readText(c.positive.spans, c.positive.buckets, n.fractional); err != nil {
		return metric.Histogram{}, err
	}
	h := n.histogram()
	return h, h.Validate()
}

func (s *nativeSide) readText(spans, buckets []byte, fractional bool) error {
	items, err := listOf(spans)
	if err != nil {
		return err
	}
	for item := items.next(); item != nil; item = items.next() {
		first, second := cutPair(item)
		offset, offsetErr := strconv.ParseInt(borrow(first), 10, 32)
		length, lengthErr := strconv.ParseUint(borrow(second), 10, 32)
		if offsetErr != nil || lengthErr != nil {
			return fmt.Errorf("expected a span as offset:length, not %s", quote(item))
		}
		s.spans = append(s.spans, histogram.Span{Offset: int32(offset), Length: uint32(length)})
	}
	if items, err = listOf(buckets); err != nil {
		return err
	}
	var previous int64
	for item := items.next(); item != nil; item = items.next() {
		if fractional {
			count, err := parseFloat(item)
			if err != nil {
				return err
			}
			s.counts = append(s.counts, count)
			continue
		}
		count, err := strconv.ParseInt(borrow(item), 10, 64)
		if err != nil {
			return notANumber(item)
		}
		s.deltas, previous = append(s.deltas, count-previous), count
	}
	return nil
}

// protobufNative returns the native form of a Prometheus Histogram message, if it has one.
func protobufNative(message []byte, gauge bool) (metric.Histogram, error) {
	n := native{gauge: gauge}
	const firstNegative, firstPositive, fieldsOfSide = 9, 12, 3
	f := protobuf.Fields{Rest: message}
	for f.Next() {
		switch f.Tag() {
		case 1<<3 | protobuf.Varint:
			n.count = f.Number
		case 2<<3 | protobuf.Fixed64:
			n.sum = f.Float()
		case 4<<3 | protobuf.Fixed64:
			n.floatCount = f.Float()
		case 5<<3 | protobuf.Varint:
			n.schema = f.Sint32()
		case 6<<3 | protobuf.Fixed64:
			n.zeroThreshold = f.Float()
		case 7<<3 | protobuf.Varint:
			n.zeroCount = f.Number
		case 8<<3 | protobuf.Fixed64:
			n.floatZeroCount = f.Float()
		default:
			switch number := f.Tag() >> 3; {
			case number-firstNegative < fieldsOfSide:
				n.negative.readField(&f, f.Tag()-firstNegative<<3)
			case number-firstPositive < fieldsOfSide:
				n.positive.readField(&f, f.Tag()-firstPositive<<3)
			}
		}
	}
	if f.Err != nil {
		return metric.Histogram{}, f.Err
	}
	if isNative := len(n.negative.spans)+len(n.positive.spans) > 0 || n.zeroThreshold > 0 || n.zeroCount > 0; !isNative {
		return metric.Histogram{}, nil
	}
	n.fractional = n.floatCount > 0 || n.floatZeroCount > 0 || len(n.negative.counts)+len(n.positive.counts) > 0
	if !n.negative.isConsistent(n.fractional) || !n.positive.isConsistent(n.fractional) {
		return metric.Histogram{}, errors.New("the spans of a native histogram do not match its buckets")
	}
	h := n.histogram()
	if h.Int != nil {
		h.Int.Compact(0)
	} else {
		h.Float.Compact(0)
	}
	return h, nil
}

// readField takes a span, deltas or counts, whose tags are renumbered from 0. Lists may be packed.
func (s *nativeSide) readField(f *protobuf.Fields, tag uint64) {
	switch tag {
	case 0<<3 | protobuf.Delimited:
		s.spans = append(s.spans, f.Span())
	case 1<<3 | protobuf.Varint, 1<<3 | protobuf.Delimited:
		s.deltas = f.AppendSint64s(s.deltas)
	case 2<<3 | protobuf.Fixed64, 2<<3 | protobuf.Delimited:
		s.counts = f.AppendFloats(s.counts)
	}
}

func (s *nativeSide) isConsistent(fractional bool) bool {
	buckets := int64(len(s.deltas))
	if fractional {
		buckets = int64(len(s.counts))
	}
	for _, span := range s.spans {
		buckets -= int64(span.Length)
	}
	return buckets == 0
}
