package exposition

import (
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/format/protobuf"
)

// Exemplar is an exemplar whose labels are not yet decoded.
type Exemplar struct {
	// Of is the place of its sample in the Scanner's Values.
	Of int
	// Labels point into the page, and are for [Series.ExemplarLabels].
	Labels []byte
	Value  float64
	Time   int64
	Timed  bool
}

// exemplarTags are where a protobuf format keeps the fields of an exemplar.
type exemplarTags struct{ label, value, time uint64 }

var (
	protobufExemplar    = exemplarTags{label: 1<<3 | protobuf.Delimited, value: 2<<3 | protobuf.Fixed64, time: 3<<3 | protobuf.Delimited}
	openMetricsExemplar = exemplarTags{value: 1<<3 | protobuf.Fixed64, time: 2<<3 | protobuf.Delimited, label: 3<<3 | protobuf.Delimited}
)

// readExemplar reads the current field as an exemplar.
func readExemplar(f *protobuf.Fields, tags *exemplarTags, of int) Exemplar {
	e, inner := Exemplar{Of: of, Labels: f.Bytes}, protobuf.Fields{Rest: f.Bytes}
	for inner.Next() {
		switch inner.Tag() {
		case tags.value:
			e.Value = inner.Float()
		case tags.time:
			e.Time, _ = readTimestamp(&inner)
			e.Timed = true
		}
	}
	f.StopOn(inner.Err)
	return e
}

// ExemplarLabels decodes the labels of an exemplar, and reports whether they are fit to store.
// It overwrites the series.
func (s *Series) ExemplarLabels(format Format, e *Exemplar) (labels.Labels, bool) {
	s.Name, s.Labels = "", s.Labels[:0]
	var err error
	switch format {
	case Protobuf:
		err = s.addProtobufLabels(e.Labels, protobufExemplar.label)
	case OpenMetricsProtobuf:
		err = s.addProtobufLabels(e.Labels, openMetricsExemplar.label)
	default:
		err = (&lexer{text: e.Labels}).labels(s, false)
	}
	if err != nil || len(e.Labels) > MaxKeyBytes {
		return labels.EmptyLabels(), false
	}
	s.resetBuilder()
	for _, label := range s.Labels {
		s.builder.Add(label.Name, label.Value)
	}
	s.builder.Sort()
	decoded := s.builder.Labels().WithoutEmpty()
	_, twice := decoded.HasDuplicateLabelNames()
	return decoded, !twice && decoded.IsValid(model.UTF8Validation)
}
