package exposition

import "github.com/prometheus/common/model"

func (s *Scanner) protobufSingle(message []byte, at stamp, counter bool) error {
	value, rest := leadingFloat(message, 1<<3|fixed64)
	f := fields{rest: rest}
	if end := shortField(rest, 3<<3|delimited); end > 0 && counter {
		f.bytes, f.rest = rest[2:end], rest[end:]
		at.start = f.start()
	}
	for len(f.rest) > 0 && f.next() {
		switch {
		case f.tag == 1<<3|fixed64:
			value = f.float()
		case f.tag == 3<<3|delimited && counter:
			at.start = f.start()
		case f.tag == 2<<3|delimited && counter:
			s.Exemplars = append(s.Exemplars, f.exemplar(&protobufExemplar, len(s.Values)))
		}
	}
	s.addSingle(value, at)
	return f.err()
}

// startProtobufPoint begins a histogram or summary. Prometheus reads a missing count or sum as 0.
func (s *Scanner) startProtobufPoint(at stamp) *point {
	p := &s.point
	p.reset()
	if p.stamp = at; !s.options.TextNames {
		p.flags = shapeCount | shapeSum
	}
	return p
}

func (s *Scanner) protobufSummary(message []byte, at stamp) error {
	p, f := s.startProtobufPoint(at), fields{rest: message}
	p.flags |= shapeQuantiles
	for f.next() {
		switch f.tag {
		case 1<<3 | varint:
			p.count, p.flags = float64(f.number), p.flags|shapeCount
		case 2<<3 | fixed64:
			p.sum, p.flags = f.float(), p.flags|shapeSum
		case 3<<3 | delimited:
			if p.readQuantile(&f); len(p.parts) > MaxParts {
				return errTooManyParts
			}
		case 4<<3 | delimited:
			p.start = f.start()
		}
	}
	s.addPoint()
	return f.err()
}

func (s *Scanner) protobufHistogram(message []byte, at stamp) (err error) {
	p, f := s.startProtobufPoint(at), fields{rest: message}
	gauge := s.family.kind == model.MetricTypeGaugeHistogram
	if gauge && s.options.TextNames {
		p.flags |= shapeGaugeNames
	}
	var floatCount float64
	var mayBeNative bool
	for f.next() {
		switch f.tag {
		case 1<<3 | varint:
			p.count, p.flags = float64(f.number), p.flags|shapeCount
		case 4<<3 | fixed64:
			floatCount, p.flags = f.float(), p.flags|shapeCount
		case 2<<3 | fixed64:
			p.sum, p.flags = f.float(), p.flags|shapeSum
		case 3<<3 | delimited:
			if p.readBucket(&f, &protobufExemplar); len(p.parts) > MaxParts {
				return errTooManyParts
			}
		case 15<<3 | delimited:
			p.start = f.start()
		case 16<<3 | delimited:
			p.exemplars = append(p.exemplars, f.exemplar(&protobufExemplar, ofWhole))
		default:
			mayBeNative = true
		}
	}
	if floatCount != 0 {
		p.count = floatCount
	}
	if mayBeNative && s.options.NativeHistograms {
		if p.native, err = protobufNative(message, gauge); err != nil {
			return err
		}
	}
	s.addPoint()
	return f.err()
}

// readQuantile takes the current field as a quantile of either format.
func (p *point) readQuantile(outer *fields) {
	var quantile part
	f := fields{rest: outer.bytes}
	for f.next() {
		switch f.tag {
		case 1<<3 | fixed64:
			quantile.bound = f.float()
		case 2<<3 | fixed64:
			quantile.value = f.float()
		}
	}
	outer.adopt(&f)
	p.parts = append(p.parts, quantile)
}

// readBucket takes the current field as a bucket of either format.
func (p *point) readBucket(outer *fields, exemplar *exemplarTags) {
	count, rest := leadingVarint(outer.bytes, 1<<3|varint)
	bound, rest := leadingFloat(rest, 2<<3|fixed64)
	bucket := part{bound, float64(count)}
	if len(rest) == 0 {
		p.parts = append(p.parts, bucket)
		return
	}
	var floatCount float64
	f := fields{rest: rest}
	for f.next() {
		switch f.tag {
		case 1<<3 | varint:
			bucket.value = float64(f.number)
		case 2<<3 | fixed64:
			bucket.bound = f.float()
		case 3<<3 | delimited:
			p.exemplars = append(p.exemplars, f.exemplar(exemplar, len(p.parts)))
		case 4<<3 | fixed64:
			floatCount = f.float()
		}
	}
	if floatCount != 0 {
		bucket.value = floatCount
	}
	outer.adopt(&f)
	p.parts = append(p.parts, bucket)
}
