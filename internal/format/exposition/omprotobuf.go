package exposition

import (
	"bytes"
	"cmp"

	"github.com/prometheus/common/model"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/onset-metrics/onset/internal/format/protobuf"
)

var openMetricsFamily = familyTags{
	kind: 2<<3 | protobuf.Varint, unit: 3<<3 | protobuf.Delimited, help: 4<<3 | protobuf.Delimited, metric: 5<<3 | protobuf.Delimited,
	types: []model.MetricType{
		model.MetricTypeUnknown, model.MetricTypeGauge, model.MetricTypeCounter, model.MetricTypeStateset,
		model.MetricTypeInfo, model.MetricTypeHistogram, model.MetricTypeGaugeHistogram, model.MetricTypeSummary,
	},
}

// The fields of a MetricPoint.
const (
	pointUnknown = (iota+1)<<3 | protobuf.Delimited
	pointGauge
	pointCounter
	pointHistogram
	pointStateSet
	pointInfo
	pointSummary
	pointTime
)

// nextOpenMetricsProtobuf gives the series that the same MetricSet has in OpenMetrics 1.0 text.
func (s *Scanner) nextOpenMetricsProtobuf(expect []byte) (found bool, err error) {
	family := &s.family
	for !found && err == nil {
		switch {
		case family.states.Seek(1<<3 | protobuf.Delimited):
			found, err = true, s.openMetricsState()
		case family.points.Seek(2<<3 | protobuf.Delimited):
			found, err = s.openMetricsPoint()
		case family.states.Err != nil:
			err = family.states.Err
		case family.metrics.Seek(openMetricsFamily.metric):
			err = s.openMetricsLabels()
		case s.at == len(s.page):
			return false, nil
		default:
			found, err = s.openMetricsFamily()
		}
	}
	s.Key, s.Expected = s.keyBuffer, bytes.Equal(s.keyBuffer, expect)
	return found, err
}

func (s *Scanner) openMetricsFamily() (bool, error) {
	set := protobuf.Fields{Rest: s.page[s.at:]}
	found := set.Seek(1<<3 | protobuf.Delimited)
	s.Offset, s.at = s.at, len(s.page)-len(set.Rest)
	if !found {
		return false, set.Err
	}
	name, found, err := s.openFamily(set.Bytes, &openMetricsFamily, nil)
	s.family.stateLabel = name
	if suffix := wholeSuffix(s.family.kind); found && !bytes.HasSuffix(name, []byte(suffix)) {
		key := protowire.AppendVarint(s.family.name[:0], uint64(len(name)+len(suffix)))
		s.family.name = append(append(key, name...), suffix...)
	}
	return found, err
}

// openMetricsLabels begins a metric, and leaves its key in keyBuffer.
func (s *Scanner) openMetricsLabels() error {
	family := &s.family
	s.keyBuffer = append(s.keyBuffer[:0], family.name...)
	f := protobuf.Fields{Rest: family.metrics.Bytes}
	for f.Seek(labelTag) {
		s.keyBuffer = appendLabel(s.keyBuffer, f.Bytes)
	}
	family.points, family.labelsEnd = protobuf.Fields{Rest: family.metrics.Bytes}, len(s.keyBuffer)
	return f.Err
}

func (s *Scanner) openMetricsPoint() (found bool, err error) {
	var at stamp
	var over int32
	var tag uint64
	var value protobuf.Fields
	f := protobuf.Fields{Rest: s.family.points.Bytes}
	for f.Next() {
		switch f.Tag() {
		case pointTime:
			at.time, over = readTimestamp(&f)
			at.timed = true
		case pointUnknown, pointGauge, pointCounter, pointHistogram, pointStateSet, pointInfo, pointSummary:
			tag, value = f.Tag(), protobuf.Fields{Rest: f.Bytes}
		}
	}
	s.keyBuffer = s.keyBuffer[:s.family.labelsEnd]
	switch tag {
	case 0:
		return false, f.Err
	case pointStateSet:
		value.StopOn(s.family.states.Err)
		s.family.states, s.family.statesStamp = value, at
		return false, f.Err
	case pointInfo:
		for value.Seek(labelTag) {
			s.keyBuffer = appendLabel(s.keyBuffer, value.Bytes)
		}
		s.addSingle(1, at)
	case pointHistogram, pointSummary:
		err = s.openMetricsComposite(&value, at, over, tag == pointSummary)
	default:
		s.openMetricsSingle(&value, at, over, tag == pointCounter)
	}
	return true, cmp.Or(err, f.Err, value.Err)
}

func (s *Scanner) openMetricsSingle(f *protobuf.Fields, at stamp, timeOver int32, counter bool) {
	var value float64
	for f.Next() {
		switch f.Tag() {
		case 1<<3 | protobuf.Fixed64:
			value = f.Float()
		case 2<<3 | protobuf.Varint:
			value = float64(int64(f.Number))
			if counter {
				value = float64(f.Number)
			}
		case 3<<3 | protobuf.Delimited:
			at.start = readStartBefore(f, at, timeOver)
		case 4<<3 | protobuf.Delimited:
			s.Exemplars = append(s.Exemplars, readExemplar(f, &openMetricsExemplar, len(s.Values)))
		}
	}
	s.addSingle(value, at)
}

func (s *Scanner) openMetricsComposite(f *protobuf.Fields, at stamp, timeOver int32, summary bool) error {
	p := &s.point
	p.reset()
	p.stamp = at
	switch {
	case summary:
		p.flags = shapeQuantiles
	case s.family.kind == model.MetricTypeGaugeHistogram:
		p.flags = shapeGaugeNames
	}
	for f.Next() {
		switch f.Tag() {
		// The wire leaves out a count of 0, but never a sum that is set, and text has both or neither.
		case 1<<3 | protobuf.Fixed64:
			p.Sum, p.flags = f.Float(), p.flags|shapeSum|shapeCount
		case 2<<3 | protobuf.Varint:
			p.Sum, p.flags = float64(int64(f.Number)), p.flags|shapeSum|shapeCount
		case 3<<3 | protobuf.Varint:
			p.Count, p.flags = float64(f.Number), p.flags|shapeCount
		case 4<<3 | protobuf.Delimited:
			p.start = readStartBefore(f, at, timeOver)
		case 5<<3 | protobuf.Delimited:
			if summary {
				p.readQuantile(f)
			} else {
				p.readBucket(f, &openMetricsExemplar)
			}
			if len(p.Buckets) > MaxParts {
				return errTooManyParts
			}
		}
	}
	s.addPoint()
	return nil
}

// openMetricsState makes a series of one state, with the family's name as its label.
func (s *Scanner) openMetricsState() error {
	family := &s.family
	var enabled float64
	var name []byte
	f := protobuf.Fields{Rest: family.states.Bytes}
	for f.Next() {
		switch f.Tag() {
		case 1<<3 | protobuf.Varint:
			enabled = float64(min(f.Number, 1))
		case 2<<3 | protobuf.Delimited:
			name = f.Bytes
		}
	}
	key, label := protobuf.BeginField(s.keyBuffer[:family.labelsEnd], 1)
	key = protobuf.AppendField(key, 1, family.stateLabel)
	key = protobuf.AppendField(key, 2, name)
	s.keyBuffer = protobuf.EndField(key, label)
	s.addSingle(enabled, family.statesStamp)
	return f.Err
}
