package exposition

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/prometheus/common/model"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/onset-metrics/onset/internal/format/protobuf"
)

// The keys of both protobuf formats are built from strings that each have their length in front:
//
//	series:      name, then the labels as field 1 of a message
//	declaration: "", name, type, unit, help

// labelTag is that of a label in a metric of either protobuf format, and so in a key.
const labelTag = 1<<3 | protobuf.Delimited

// appendLabel adds a label message to a key.
func appendLabel(key, label []byte) []byte { return protobuf.AppendField(key, 1, label) }

// protoFamily is the place in a protobuf family.
type protoFamily struct {
	kind model.MetricType
	// name is how the keys of its series begin.
	name    []byte
	metrics protobuf.Fields
	// valueTag is where Prometheus's metrics of this kind have their value.
	valueTag uint64

	// Only OpenMetrics has several points in a metric, and several states in a point.
	points, states protobuf.Fields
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
	metricGauge     = 2<<3 | protobuf.Delimited
	metricCounter   = 3<<3 | protobuf.Delimited
	metricSummary   = 4<<3 | protobuf.Delimited
	metricUntyped   = 5<<3 | protobuf.Delimited
	metricHistogram = 7<<3 | protobuf.Delimited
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
	help: 2<<3 | protobuf.Delimited, kind: 3<<3 | protobuf.Varint, metric: 4<<3 | protobuf.Delimited, unit: 5<<3 | protobuf.Delimited, types: protobufTypes,
}

// openFamily makes the declaration of a family the current entry, unless it has no metrics.
func (s *Scanner) openFamily(message []byte, tags *familyTags, expect []byte) (name []byte, found bool, err error) {
	var unit, help []byte
	var kind uint64
	f := protobuf.Fields{Rest: message}
	metrics := message[:0]
	for before := f.Rest; f.Next(); before = f.Rest {
		switch f.Tag() {
		case tags.metric:
			if !found {
				metrics, found = before, true
			}
			// The unit comes after the metrics, so they have to be passed over first.
			rest := f.Rest
			for end := protobuf.ShortField(rest, tags.metric); end > 0; end = protobuf.ShortField(rest, tags.metric) {
				rest = rest[end:]
			}
			f.Rest = rest
		case 1<<3 | protobuf.Delimited:
			name = f.Bytes
		case tags.kind:
			kind = f.Number
		case tags.unit:
			unit = f.Bytes
		case tags.help:
			help = f.Bytes
		}
	}
	switch {
	case f.Err != nil || !found:
		return nil, false, f.Err
	case len(name) == 0:
		return nil, false, errors.New("the family has no name")
	case kind >= uint64(len(tags.types)):
		return nil, false, fmt.Errorf("the family %s has the unknown type %d", quote(name), kind)
	}
	s.family.kind, s.family.metrics = tags.types[kind], protobuf.Fields{Rest: metrics}
	s.family.name = protowire.AppendBytes(s.family.name[:0], name)
	key := append(append(s.keyBuffer[:0], 0), s.family.name...)
	key = protowire.AppendString(key, string(s.family.kind))
	s.keyBuffer = protowire.AppendBytes(protowire.AppendBytes(key, unit), help)
	s.Key, s.Shape, s.Expected = s.keyBuffer, declaration, bytes.Equal(s.keyBuffer, expect)
	return name, true, nil
}

func (s *Scanner) nextProtobuf(expect []byte) (bool, error) {
	if s.family.metrics.Seek(protobufFamily.metric) {
		return true, s.protobufMetric(s.family.metrics.Bytes, expect)
	}
	for s.at < len(s.page) {
		s.Offset = s.at
		message, n := protowire.ConsumeBytes(s.page[s.at:])
		if n < 0 {
			return false, fmt.Errorf("%w: the family is cut short", protobuf.ErrMalformed)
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
	family, f := &s.family, protobuf.Fields{Rest: message}
	// The fast path: the labels come first, and are the expected ones.
	labels, expected := bytes.CutPrefix(expect, family.name)
	expected = expected && bytes.HasPrefix(message, labels)
	if expected {
		f.Rest = message[len(labels):]
	} else {
		s.keyBuffer = append(s.keyBuffer[:0], family.name...)
	}

	var at stamp
	var value []byte
	if end := protobuf.ShortField(f.Rest, family.valueTag); end > 0 {
		value, f.Rest = f.Rest[2:end:end], f.Rest[end:]
	}
	for len(f.Rest) > 0 && f.Next() {
		switch f.Tag() {
		case family.valueTag:
			if value == nil {
				value = slices.Clip(f.Bytes)
			} else {
				value = append(value, f.Bytes...) // Protobuf merges a message that is given twice.
			}
		case labelTag:
			if expected {
				s.keyBuffer, expected = append(s.keyBuffer[:0], expect...), false
			}
			s.keyBuffer = appendLabel(s.keyBuffer, f.Bytes)
		case 6<<3 | protobuf.Varint:
			at.time, at.timed = int64(f.Number), f.Number != 0
		}
	}
	s.Key, s.Expected = expect, true
	if !expected {
		s.Key, s.Expected = s.keyBuffer, bytes.Equal(s.keyBuffer, expect)
	}
	switch {
	case f.Err != nil:
		return f.Err
	case family.valueTag == metricSummary:
		return s.protobufSummary(value, at)
	case family.valueTag == metricHistogram:
		return s.protobufHistogram(value, at)
	}
	return s.protobufSingle(value, at, family.valueTag == metricCounter)
}
