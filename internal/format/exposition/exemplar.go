package exposition

import (
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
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
	protobufExemplar    = exemplarTags{label: 1<<3 | delimited, value: 2<<3 | fixed64, time: 3<<3 | delimited}
	openMetricsExemplar = exemplarTags{value: 1<<3 | fixed64, time: 2<<3 | delimited, label: 3<<3 | delimited}
)

// exemplar reads the current field as an exemplar.
func (f *fields) exemplar(tags *exemplarTags, of int) Exemplar {
	e, inner := Exemplar{Of: of, Labels: f.bytes}, fields{rest: f.bytes}
	for inner.next() {
		switch inner.tag {
		case tags.value:
			e.Value = inner.float()
		case tags.time:
			e.Time, _ = inner.timestamp()
			e.Timed = true
		}
	}
	f.adopt(&inner)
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
