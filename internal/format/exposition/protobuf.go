package exposition

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/prometheus/common/model"
	"google.golang.org/protobuf/encoding/protowire"
)

// The keys of both protobuf formats are built from strings that each have their length in front:
//
//	series:      name, then the labels as field 1 of a message
//	declaration: "", name, type, unit, help

// protoFamily is the place in a protobuf family.
type protoFamily struct {
	kind model.MetricType
	// name is how the keys of its series begin.
	name    []byte
	metrics fields
	// valueTag is where Prometheus's metrics of this kind have their value.
	valueTag uint64

	// Only OpenMetrics has several points in a metric, and several states in a point.
	points, states fields
	labelsEnd      int
	statesStamp    stamp
	stateLabel     []byte
}

// protobufTypes are in the order of Prometheus's MetricType.
var protobufTypes = []model.MetricType{
	model.MetricTypeCounter, model.MetricTypeGauge, model.MetricTypeSummary,
	model.MetricTypeUnknown, model.MetricTypeHistogram, model.MetricTypeGaugeHistogram,
}

// The fields of Prometheus's Metric that hold a value.
const (
	metricGauge     = 2<<3 | delimited
	metricCounter   = 3<<3 | delimited
	metricSummary   = 4<<3 | delimited
	metricUntyped   = 5<<3 | delimited
	metricHistogram = 7<<3 | delimited
)

var valueTags = map[model.MetricType]uint64{
	model.MetricTypeGauge: metricGauge, model.MetricTypeCounter: metricCounter,
	model.MetricTypeSummary: metricSummary, model.MetricTypeUnknown: metricUntyped,
	model.MetricTypeHistogram: metricHistogram, model.MetricTypeGaugeHistogram: metricHistogram,
}

// familyTags are where a format keeps the fields of a family, whose name is always field 1.
type familyTags struct {
	kind, unit, help, metric uint64
	types                    []model.MetricType
}

var protobufFamily = familyTags{
	help: 2<<3 | delimited, kind: 3<<3 | varint, metric: 4<<3 | delimited, unit: 5<<3 | delimited, types: protobufTypes,
}

// openFamily makes the declaration of a family the current entry, unless it has no metrics.
func (s *Scanner) openFamily(message []byte, tags *familyTags, expect []byte) (name []byte, found bool, err error) {
	var unit, help []byte
	var kind uint64
	f := fields{rest: message}
	metrics := message[:0]
	for before := f.rest; f.next(); before = f.rest {
		switch f.tag {
		case tags.metric:
			if !found {
				metrics, found = before, true
			}
			// The unit comes after the metrics, so they have to be passed over first.
			rest := f.rest
			for end := shortField(rest, tags.metric); end > 0; end = shortField(rest, tags.metric) {
				rest = rest[end:]
			}
			f.rest = rest
		case 1<<3 | delimited:
			name = f.bytes
		case tags.kind:
			kind = f.number
		case tags.unit:
			unit = f.bytes
		case tags.help:
			help = f.bytes
		}
	}
	switch {
	case f.broken || !found:
		return nil, false, f.err()
	case len(name) == 0:
		return nil, false, errors.New("the family has no name")
	case kind >= uint64(len(tags.types)):
		return nil, false, fmt.Errorf("the family %s has the unknown type %d", quote(name), kind)
	}
	s.family.kind, s.family.metrics = tags.types[kind], fields{rest: metrics}
	s.family.name = protowire.AppendBytes(s.family.name[:0], name)
	key := append(append(s.keyBuffer[:0], 0), s.family.name...)
	key = protowire.AppendString(key, string(s.family.kind))
	s.keyBuffer = protowire.AppendBytes(protowire.AppendBytes(key, unit), help)
	s.Key, s.Shape, s.Expected = s.keyBuffer, declaration, bytes.Equal(s.keyBuffer, expect)
	return name, true, nil
}

func (s *Scanner) nextProtobuf(expect []byte) (bool, error) {
	if s.family.metrics.seek(protobufFamily.metric) {
		return true, s.protobufMetric(s.family.metrics.bytes, expect)
	}
	for s.at < len(s.page) {
		s.Offset = s.at
		message, n := protowire.ConsumeBytes(s.page[s.at:])
		if n < 0 {
			return false, errBrokenMessage
		}
		s.at += n
		if _, found, err := s.openFamily(message, &protobufFamily, expect); found || err != nil {
			s.family.valueTag = valueTags[s.family.kind]
			return found, err
		}
	}
	return false, nil
}

func (s *Scanner) protobufMetric(message, expect []byte) error {
	family, f := &s.family, fields{rest: message}
	// The fast path: the labels come first, and are the expected ones.
	labels, expected := bytes.CutPrefix(expect, family.name)
	if expected = expected && bytes.HasPrefix(message, labels); expected {
		f.rest = message[len(labels):]
	} else {
		s.keyBuffer = append(s.keyBuffer[:0], family.name...)
	}

	var at stamp
	var value []byte
	if end := shortField(f.rest, family.valueTag); end > 0 {
		value, f.rest = f.rest[2:end:end], f.rest[end:]
	}
	for len(f.rest) > 0 && f.next() {
		switch f.tag {
		case family.valueTag:
			if value == nil {
				value = slices.Clip(f.bytes)
			} else {
				value = append(value, f.bytes...) // Protobuf merges a message that is given twice.
			}
		case labelTag:
			if expected {
				s.keyBuffer, expected = append(s.keyBuffer[:0], expect...), false
			}
			s.keyBuffer = appendLabel(s.keyBuffer, f.bytes)
		case 6<<3 | varint:
			at.time, at.timed = int64(f.number), f.number != 0
		}
	}
	if s.Key, s.Expected = expect, true; !expected {
		s.Key, s.Expected = s.keyBuffer, bytes.Equal(s.keyBuffer, expect)
	}
	switch {
	case f.broken:
		return errBrokenMessage
	case family.valueTag == metricSummary:
		return s.protobufSummary(value, at)
	case family.valueTag == metricHistogram:
		return s.protobufHistogram(value, at)
	}
	return s.protobufSingle(value, at, family.valueTag == metricCounter)
}
