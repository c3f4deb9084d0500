package exposition

import (
	"bytes"

	"github.com/prometheus/common/model"
	"google.golang.org/protobuf/encoding/protowire"
)

var openMetricsFamily = familyTags{
	kind: 2<<3 | varint, unit: 3<<3 | delimited, help: 4<<3 | delimited, metric: 5<<3 | delimited,
	types: []model.MetricType{
		model.MetricTypeUnknown, model.MetricTypeGauge, model.MetricTypeCounter, model.MetricTypeStateset,
		model.MetricTypeInfo, model.MetricTypeHistogram, model.MetricTypeGaugeHistogram, model.MetricTypeSummary,
	},
}

// The fields of a MetricPoint.
const (
	pointUnknown = (iota+1)<<3 | delimited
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
		case family.states.seek(1<<3 | delimited):
			found, err = true, s.openMetricsState()
		case family.points.seek(2<<3 | delimited):
			found, err = s.openMetricsPoint()
		case family.states.broken:
			err = errBrokenMessage
		case family.metrics.seek(openMetricsFamily.metric):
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
	set := fields{rest: s.page[s.at:]}
	found := set.seek(1<<3 | delimited)
	if s.Offset, s.at = s.at, len(s.page)-len(set.rest); !found {
		return false, set.err()
	}
	name, found, err := s.openFamily(set.bytes, &openMetricsFamily, nil)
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
	f := fields{rest: family.metrics.bytes}
	for f.seek(labelTag) {
		s.keyBuffer = appendLabel(s.keyBuffer, f.bytes)
	}
	family.points, family.labelsEnd = fields{rest: family.metrics.bytes}, len(s.keyBuffer)
	return f.err()
}

func (s *Scanner) openMetricsPoint() (found bool, err error) {
	var at stamp
	var over int32
	var tag uint64
	var value fields
	f := fields{rest: s.family.points.bytes}
	for f.next() {
		switch f.tag {
		case pointTime:
			at.time, over = f.timestamp()
			at.timed = true
		case pointUnknown, pointGauge, pointCounter, pointHistogram, pointStateSet, pointInfo, pointSummary:
			tag, value = f.tag, fields{rest: f.bytes}
		}
	}
	s.keyBuffer = s.keyBuffer[:s.family.labelsEnd]
	switch tag {
	case 0:
		return false, f.err()
	case pointStateSet:
		value.adopt(&s.family.states)
		s.family.states, s.family.statesStamp = value, at
		return false, f.err()
	case pointInfo:
		for value.seek(labelTag) {
			s.keyBuffer = appendLabel(s.keyBuffer, value.bytes)
		}
		s.addSingle(1, at)
	case pointHistogram, pointSummary:
		err = s.openMetricsComposite(&value, at, over, tag == pointSummary)
	default:
		s.openMetricsSingle(&value, at, over, tag == pointCounter)
	}
	if f.adopt(&value); err == nil {
		err = f.err()
	}
	return true, err
}

// startBefore reads a start, and keeps one that is less than a millisecond before the time apart from it.
func (f *fields) startBefore(at stamp, timeOver int32) int64 {
	start, over := f.timestamp()
	if at.timed && start == at.time && over < timeOver {
		start--
	}
	return max(start, 0)
}

func (s *Scanner) openMetricsSingle(f *fields, at stamp, timeOver int32, counter bool) {
	var value float64
	for f.next() {
		switch f.tag {
		case 1<<3 | fixed64:
			value = f.float()
		case 2<<3 | varint:
			if value = float64(int64(f.number)); counter {
				value = float64(f.number)
			}
		case 3<<3 | delimited:
			at.start = f.startBefore(at, timeOver)
		case 4<<3 | delimited:
			s.Exemplars = append(s.Exemplars, f.exemplar(&openMetricsExemplar, len(s.Values)))
		}
	}
	s.addSingle(value, at)
}

func (s *Scanner) openMetricsComposite(f *fields, at stamp, timeOver int32, summary bool) error {
	p := &s.point
	p.reset()
	switch p.stamp = at; {
	case summary:
		p.flags = shapeQuantiles
	case s.family.kind == model.MetricTypeGaugeHistogram:
		p.flags = shapeGaugeNames
	}
	for f.next() {
		switch f.tag {
		// The wire leaves out a count of 0, but never a sum that is set, and text has both or neither.
		case 1<<3 | fixed64:
			p.sum, p.flags = f.float(), p.flags|shapeSum|shapeCount
		case 2<<3 | varint:
			p.sum, p.flags = float64(int64(f.number)), p.flags|shapeSum|shapeCount
		case 3<<3 | varint:
			p.count, p.flags = float64(f.number), p.flags|shapeCount
		case 4<<3 | delimited:
			p.start = f.startBefore(at, timeOver)
		case 5<<3 | delimited:
			if summary {
				p.readQuantile(f)
			} else {
				p.readBucket(f, &openMetricsExemplar)
			}
			if len(p.parts) > MaxParts {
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
	f := fields{rest: family.states.bytes}
	for f.next() {
		switch f.tag {
		case 1<<3 | varint:
			enabled = float64(min(f.number, 1))
		case 2<<3 | delimited:
			name = f.bytes
		}
	}
	size := 2 + protowire.SizeBytes(len(family.stateLabel)) + protowire.SizeBytes(len(name))
	key := protowire.AppendVarint(append(s.keyBuffer[:family.labelsEnd], labelTag), uint64(size))
	key = protowire.AppendBytes(append(key, 1<<3|delimited), family.stateLabel)
	s.keyBuffer = protowire.AppendBytes(append(key, 2<<3|delimited), name)
	s.addSingle(enabled, family.statesStamp)
	return f.err()
}
