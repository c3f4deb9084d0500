package exposition

import (
	"github.com/prometheus/common/model"

	"github.com/onset-metrics/onset/internal/format/protobuf"
)

func (s *Scanner) protobufSingle(message []byte, at stamp, counter bool) error {
	value, rest := protobuf.LeadingFloat(message, 1<<3|protobuf.Fixed64)
	f := protobuf.Fields{Rest: rest}
	if end := protobuf.ShortField(rest, 3<<3|protobuf.Delimited); end > 0 && counter {
		f.Bytes, f.Rest = rest[2:end], rest[end:]
		at.start = readStart(&f)
	}
	for len(f.Rest) > 0 && f.Next() {
		switch {
		case f.Tag() == 1<<3|protobuf.Fixed64:
			value = f.Float()
		case f.Tag() == 3<<3|protobuf.Delimited && counter:
			at.start = readStart(&f)
		case f.Tag() == 2<<3|protobuf.Delimited && counter:
			s.Exemplars = append(s.Exemplars, readExemplar(&f, &protobufExemplar, len(s.Values)))
		}
	}
	s.addSingle(value, at)
	return f.Err
}

// startProtobufPoint begins a histogram or summary. Prometheus reads a missing count or sum as 0.
func (s *Scanner) startProtobufPoint(at stamp) *scannedPoint {
	p := &s.point
	p.reset()
	p.stamp = at
	if !s.options.TextNames {
		p.flags = shapeCount | shapeSum
	}
	return p
}

func (s *Scanner) protobufSummary(message []byte, at stamp) error {
	p, f := s.startProtobufPoint(at), protobuf.Fields{Rest: message}
	p.flags |= shapeQuantiles
	for f.Next() {
		switch f.Tag() {
		case 1<<3 | protobuf.Varint:
			p.Count, p.flags = float64(f.Number), p.flags|shapeCount
		case 2<<3 | protobuf.Fixed64:
			p.Sum, p.flags = f.Float(), p.flags|shapeSum
		case 3<<3 | protobuf.Delimited:
			p.readQuantile(&f)
			if len(p.Buckets) > MaxParts {
				return errTooManyParts
			}
		case 4<<3 | protobuf.Delimited:
			p.start = readStart(&f)
		}
	}
	s.addPoint()
	return f.Err
}

func (s *Scanner) protobufHistogram(message []byte, at stamp) (err error) {
	p, f := s.startProtobufPoint(at), protobuf.Fields{Rest: message}
	gauge := s.family.kind == model.MetricTypeGaugeHistogram
	if gauge && s.options.TextNames {
		p.flags |= shapeGaugeNames
	}
	var floatCount float64
	var mayBeNative bool
	for f.Next() {
		switch f.Tag() {
		case 1<<3 | protobuf.Varint:
			p.Count, p.flags = float64(f.Number), p.flags|shapeCount
		case 4<<3 | protobuf.Fixed64:
			floatCount, p.flags = f.Float(), p.flags|shapeCount
		case 2<<3 | protobuf.Fixed64:
			p.Sum, p.flags = f.Float(), p.flags|shapeSum
		case 3<<3 | protobuf.Delimited:
			p.readBucket(&f, &protobufExemplar)
			if len(p.Buckets) > MaxParts {
				return errTooManyParts
			}
		case 15<<3 | protobuf.Delimited:
			p.start = readStart(&f)
		case 16<<3 | protobuf.Delimited:
			p.exemplars = append(p.exemplars, readExemplar(&f, &protobufExemplar, ofWhole))
		default:
			mayBeNative = true
		}
	}
	if floatCount != 0 {
		p.Count = floatCount
	}
	if mayBeNative && s.options.NativeHistograms {
		if p.native, err = protobufNative(message, gauge); err != nil {
			return err
		}
	}
	s.addPoint()
	return f.Err
}

// readQuantile takes the current field as a quantile of either format.
func (p *scannedPoint) readQuantile(outer *protobuf.Fields) {
	var quantile, value float64
	f := protobuf.Fields{Rest: outer.Bytes}
	for f.Next() {
		switch f.Tag() {
		case 1<<3 | protobuf.Fixed64:
			quantile = f.Float()
		case 2<<3 | protobuf.Fixed64:
			value = f.Float()
		}
	}
	outer.StopOn(f.Err)
	p.Buckets.Append(quantile, value)
}

// readBucket takes the current field as a bucket of either format.
func (p *scannedPoint) readBucket(outer *protobuf.Fields, exemplar *exemplarTags) {
	count, rest := protobuf.LeadingVarint(outer.Bytes, 1<<3|protobuf.Varint)
	bound, rest := protobuf.LeadingFloat(rest, 2<<3|protobuf.Fixed64)
	value := float64(count)
	if len(rest) == 0 {
		p.Buckets.Append(bound, value)
		return
	}
	var floatCount float64
	f := protobuf.Fields{Rest: rest}
	for f.Next() {
		switch f.Tag() {
		case 1<<3 | protobuf.Varint:
			value = float64(f.Number)
		case 2<<3 | protobuf.Fixed64:
			bound = f.Float()
		case 3<<3 | protobuf.Delimited:
			p.exemplars = append(p.exemplars, readExemplar(&f, exemplar, len(p.Buckets)))
		case 4<<3 | protobuf.Fixed64:
			floatCount = f.Float()
		}
	}
	if floatCount != 0 {
		value = floatCount
	}
	outer.StopOn(f.Err)
	p.Buckets.Append(bound, value)
}
