package exposition

import (
	"bytes"
	"strconv"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/schema"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/onset-metrics/onset/internal/format/protobuf"
)

// Series is the key of an entry with values, decoded. Its strings may point into the key.
// One Series can decode key after key.
type Series struct {
	Name string
	// Labels are as the page has them, in its order.
	Labels []labels.Label

	builder labels.ScratchBuilder
}

func (s *Series) add(name, value string) {
	s.Labels = append(s.Labels, labels.Label{Name: name, Value: value})
}

// Parse decodes a key that a Scanner gave.
func (s *Series) Parse(format Format, key []byte) error {
	s.Name, s.Labels = "", s.Labels[:0]
	if format.IsText() {
		return (&lexer{text: key, classic: format == Text}).series(s)
	}
	name, n := protowire.ConsumeBytes(key)
	s.Name = borrow(name)
	return s.addProtobufLabels(key[n:], labelTag)
}

// ParseName is Parse for a caller that needs only the Name.
func (s *Series) ParseName(format Format, key []byte) error {
	if brace := bytes.IndexByte(key, '{'); format.IsText() && brace > 0 && !isBlank(key[0]) {
		key = key[:brace]
	}
	return s.Parse(format, key)
}

func (s *Series) addProtobufLabels(message []byte, tag uint64) error {
	f := protobuf.Fields{Rest: message}
	for f.Seek(tag) {
		if len(s.Labels) == MaxLabels {
			return errTooManyLabels
		}
		var name, value []byte
		label := protobuf.Fields{Rest: f.Bytes}
		for label.Next() {
			switch label.Tag() {
			case 1<<3 | protobuf.Delimited:
				name = label.Bytes
			case 2<<3 | protobuf.Delimited:
				value = label.Bytes
			}
		}
		f.StopOn(label.Err)
		s.add(borrow(name), borrow(value))
	}
	return f.Err
}

// Get returns the value of a label, or "".
func (s *Series) Get(name string) string {
	for _, label := range s.Labels {
		if label.Name == name {
			return label.Value
		}
	}
	return ""
}

func (s *Series) resetBuilder() {
	s.builder.Reset()
	s.builder.SetUnsafeAdd(true)
}

// Sample returns the labels of value i of the entry, as Prometheus names it. They share no memory
// with the key, and are not checked: a name may be invalid or repeated, and a value empty.
func (s *Series) Sample(scope *Scope, shape Shape, i int, typeAndUnit bool) labels.Labels {
	s.resetBuilder()
	role, bound := shape.Part(i)
	meta := schema.Metadata{Name: s.Name}
	switch {
	case role == Bucket:
		meta.Name += "_bucket"
		s.builder.Add(model.BucketLabel, labels.FormatOpenMetricsFloat(bound))
	case role == Quantile:
		s.builder.Add(model.QuantileLabel, labels.FormatOpenMetricsFloat(bound))
	case role == Count && shape.has(shapeGaugeNames):
		meta.Name += "_gcount"
	case role == Sum && shape.has(shapeGaugeNames):
		meta.Name += "_gsum"
	case role == Count:
		meta.Name += "_count"
	case role == Sum:
		meta.Name += "_sum"
	}
	if typeAndUnit {
		meta.Type, meta.Unit = scope.lastType, scope.lastUnit
	}
	meta.AddToLabels(&s.builder)

	var numeric string
	if scope.format.IsText() && (role == Whole || role == NativeHistogram) {
		numeric = BoundLabel(scope.lastType)
	}
	for _, label := range s.Labels {
		if typeAndUnit && !meta.IsEmptyFor(label.Name) {
			continue
		}
		if label.Name == numeric {
			if number, err := strconv.ParseFloat(label.Value, 64); err == nil {
				label.Value = labels.FormatOpenMetricsFloat(number)
			}
		}
		s.builder.Add(label.Name, label.Value)
	}
	s.builder.Sort()
	return s.builder.Labels()
}

// BoundLabel is the label that tells apart the parts of a histogram or of a summary, or else "".
func BoundLabel(kind model.MetricType) string {
	switch kind {
	case model.MetricTypeHistogram:
		return model.BucketLabel
	case model.MetricTypeSummary:
		return model.QuantileLabel
	}
	return ""
}
