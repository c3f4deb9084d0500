package otlp

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/prometheus/common/model"
	"go.opentelemetry.io/collector/pdata/pcommon"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// A resource's labels are repeated on each of its series, and a point's on each of its buckets,
// so a small request could stand for a vast amount of text.
const (
	maxPointLabelBytes = 16 << 20
	// A request may expand to baseBudget plus budgetFactor times its size.
	baseBudget   = 256 << 20
	budgetFactor = 32
)

var (
	errPointExpands   = fmt.Errorf("the labels of the point's series add up to more than %d MiB", maxPointLabelBytes>>20)
	errRequestExpands = errors.New("the labels of the request's new series are too large for its size; send fewer at once")
)

// describeSeries gives labels and metadata to the current point's rows that have no ref.
func (in *ingestion) describeSeries(s *stream, pointShape otlpmap.Shape) error {
	if in.labelBytes > in.budget {
		return errRequestExpands
	}
	f, err := s.translate(in.naming)
	if err != nil {
		return err
	}
	size := f.contextBytes + len(in.point.attributes)
	if size*len(in.rows) > maxPointLabelBytes {
		return errPointExpands
	}
	in.labelBytes += size * len(in.rows)
	attributes, err := in.baseLabels(s)
	if err != nil {
		return err
	}
	origin := otlpmap.AttributesOrigin(in.point.attributes, attributes, in.naming.labelName, func(label string) (string, bool) {
		return in.base.get(label), !setByPart(label)
	})
	in.described = append(in.described[:0], make([]metric.SeriesRow, len(in.rows))...)
	for i := range in.rows {
		r, series := &in.rows[i], &in.described[i]
		if r.ref != 0 {
			continue
		}
		series.Metadata = f.metadata(s, r.part, pointShape, origin)
		in.pairs = append(in.pairs[:0], in.base...)
		in.naming.setTypeAndUnit(&in.pairs, series.Metadata.Type, f.unit)
		in.pairs.set(model.MetricNameLabel, f.name+r.part.Suffix())
		switch r.part {
		case otlpmap.Bucket:
			in.pairs.set(model.BucketLabel, strconv.FormatFloat(r.bound, 'f', -1, 64))
		case otlpmap.Quantile:
			in.pairs.set(model.QuantileLabel, strconv.FormatFloat(r.bound, 'f', -1, 64))
		}
		if series.Labels, err = push.BuildLabels(&in.builder, in.pairs); err != nil {
			return err
		}
	}
	return nil
}

// setByPart reports whether a label may differ between the series of one point.
func setByPart(label string) bool {
	switch label {
	case model.MetricNameLabel, model.MetricTypeLabel, model.MetricUnitLabel, model.BucketLabel, model.QuantileLabel:
		return true
	default:
		return false
	}
}

// baseLabels sets in.base to the labels that the current point's series share, and returns its
// attributes. The stream is translated.
func (in *ingestion) baseLabels(s *stream) (pcommon.Map, error) {
	attributes, err := decodeAttributes(in.point.attributes)
	if err != nil {
		return attributes, err
	}
	if in.base, err = in.naming.attributeLabels(in.base[:0], attributes, model.MetricNameLabel); err != nil {
		return attributes, err
	}
	in.base.fillIn(s.scope.resource.promoted)
	in.base.override(s.scope.resource.target)
	in.base.override(s.scope.labels)
	return attributes, nil
}

// metadata returns that of one of the family's series. Neighbours that are alike share it.
func (f *family) metadata(s *stream, part otlpmap.Part, pointShape otlpmap.Shape, attributes string) *metric.Metadata {
	last := &f.last[part]
	if last.metadata != nil && last.shape == pointShape && last.metadata.Origin.Attributes == attributes {
		return last.metadata
	}
	m := &metric.Metadata{Family: f.name, Type: f.typ, Unit: f.unit, Help: f.help, Source: metric.OTLP, Origin: metric.Origin{
		Resource: s.scope.resource.origin, Scope: s.scope.origin, Attributes: attributes,
	}}
	if last.metadata != nil && last.shape == pointShape {
		m.Origin.Metric = last.metadata.Origin.Metric
	} else {
		m.Origin.Metric = otlpmap.MetricOrigin(part, pointShape, f.origin)
	}
	if part == otlpmap.Min || part == otlpmap.Max {
		m.Family, m.Type = f.name+part.Suffix(), model.MetricTypeGauge
	}
	last.metadata, last.shape = m, pointShape
	return m
}

// name names a point to its sender: by its metric and, where they can be made, its labels.
func (in *ingestion) name(q *queued) string {
	const longest = 200
	s := q.stream
	name := strconv.Quote(string(s.name[:min(len(s.name), longest)]))
	f, err := s.translate(in.naming)
	if err != nil {
		return name
	}
	if f.name == string(s.name) {
		name = f.name
	} else {
		name += " as " + f.name
	}
	in.point.read(s.pointMessage(), q.message)
	if _, err := in.baseLabels(s); err != nil {
		return name
	}
	in.builder.Reset()
	for _, l := range in.base {
		if l.Value != "" {
			in.builder.Add(l.Name, l.Value)
		}
	}
	return name + in.builder.Labels().String()
}
