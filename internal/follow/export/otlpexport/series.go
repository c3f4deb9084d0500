package otlpexport

import (
	"encoding/binary"
	"unique"

	"github.com/cespare/xxhash/v2"
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// form is the kind of an OTLP point. It is saved.
type form uint8

const (
	// anyForm leaves the choice to each sample.
	anyForm form = iota
	gaugeForm
	upDownForm
	counterForm
	explicitForm
	exponentialForm
	summaryForm
)

// stream is the encoded fields that all points of one OTLP time series share.
type stream struct {
	resource, scope, metric header
	// attributes are shared like the headers, since the targets of a job have the same.
	attributes unique.Handle[string]
	// id leaves out the description, metadata, schema URLs and order of attributes. It is saved.
	id uint64
}

func newStream(resource, scope []byte, m pmetric.Metric, attributes pcommon.Map) stream {
	s := stream{resource: headerOf(resource), scope: headerOf(scope), attributes: unique.Make(string(encodeAttributes(attributes)))}
	s.metric = headerOf(encodeMetric(func(dst pmetric.Metric) {
		dst.SetName(m.Name())
		dst.SetUnit(m.Unit())
		dst.SetDescription(m.Description())
		m.Metadata().CopyTo(dst.Metadata())
	}))
	for _, hash := range [...]uint64{
		resourceID(resource), hashInAnyOrder(contentOf(scope, otlpmap.HeaderField)),
		xxhash.Sum64String(m.Name()), xxhash.Sum64String(m.Unit()), hashInAnyOrder([]byte(s.attributes.Value())),
	} {
		s.id = xxhash.Sum64(binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, s.id), hash))
	}
	return s
}

// resourceID hashes the attributes of a ResourceMetrics message, in any order. It is 0 if there are none.
func resourceID(resource []byte) uint64 {
	return hashInAnyOrder(contentOf(resource, otlpmap.HeaderField))
}

// series is what a stored series is in OTLP.
type series struct {
	stream stream
	form   form
	part   otlpmap.Part
	// bound is that of a bucket, or a quantile.
	bound  float64
	source metric.Source
	typ    model.MetricType

	// described is, for a scraped target_info, its target's resource with its labels added.
	described header

	traits
	// summed and converts are of the current record. They say that the series is stored as deltas,
	// and that a destination of deltas gets it as such.
	summed, converts bool
}

// describe works out a series from its stored labels and those that it is to be sent with. It returns
// nil for one that is no metric.
func describe(stored, sent labels.Labels, meta *metric.Metadata) *series {
	if meta == nil {
		meta = &metric.Metadata{Type: model.MetricTypeUnknown}
	}
	if meta.Origin.Metric != "" {
		// With a damaged origin, the labels still say nearly all.
		if original, err := otlpmap.Restore(stored, meta); err == nil {
			return describeOriginal(original, stored, sent)
		}
	}
	return describeFamily(stored, sent, meta)
}

func (s *series) isTargetInfo() bool { return s.described != header{} }

func (s *series) isExtreme() bool { return s.part == otlpmap.Min || s.part == otlpmap.Max }

// formOf returns the form of the point that a sample belongs to, or anyForm if OTLP has none for it.
func (s *series) formOf(sample *metric.Sample) form {
	isDelta := s.summed || sample.Flags.Has(metric.Delta)
	switch h := sample.Histogram; {
	case !h.IsZero():
		schema, hint := layoutOf(h)
		switch {
		case !isDelta && (hint == histogram.GaugeType || s.typ == model.MetricTypeGaugeHistogram):
			return anyForm
		case schema == histogram.CustomBucketsSchema:
			return explicitForm
		default:
			return exponentialForm
		}
	case s.form != anyForm:
		return s.form
	case s.typ == model.MetricTypeHistogram && !sample.HasValue():
		return exponentialForm
	case isDelta && s.typ == model.MetricTypeGauge, s.typ == model.MetricTypeInfo, s.typ == model.MetricTypeStateset:
		return upDownForm
	case s.typ == model.MetricTypeCounter, isDelta, s.typ == model.MetricTypeUnknown && starts.PointOf(sample).Counts():
		return counterForm
	default:
		return gaugeForm
	}
}

func layoutOf(h metric.Histogram) (schema int32, hint histogram.CounterResetHint) {
	if h.Int != nil {
		return h.Int.Schema, h.Int.CounterResetHint
	}
	return h.Float.Schema, h.Float.CounterResetHint
}
