package strict

import (
	"cmp"
	"math"
	"strings"
	"unicode/utf8"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

func (c *checker) protobuf(page []byte) {
	for at := 0; at < len(page) && c.errors < MaxProblems; {
		c.closeFamily()
		var message dto.MetricFamily
		encoded, n := protowire.ConsumeBytes(page[at:])
		if n < 0 || proto.Unmarshal(encoded, &message) != nil {
			c.fail("the family at byte %d is cut short, or is not protobuf", at)
			return
		}
		at += n
		c.protobufFamily(&message)
	}
}

func (c *checker) protobufFamily(message *dto.MetricFamily) {
	c.openFamily(message.GetName())
	if message.GetName() == "" || !utf8.ValidString(message.GetName()) || !utf8.ValidString(message.GetHelp()) {
		c.fail("a family needs a name, which like its help must be UTF-8")
	}
	if message.GetType() != dto.MetricType_UNTYPED {
		c.family.kind = model.MetricType(strings.ToLower(strings.ReplaceAll(message.GetType().String(), "_", "")))
	}
	for _, m := range message.Metric {
		s := &sample{name: message.GetName(), labels: c.protobufLabels(m.Label), time: float64(m.GetTimestampMs()), timed: m.TimestampMs != nil}
		switch kind := c.family.kind; {
		case kind == model.MetricTypeCounter && m.Counter != nil:
			s.value = m.Counter.GetValue()
		case kind == model.MetricTypeGauge && m.Gauge != nil, kind == model.MetricTypeUnknown && m.Untyped != nil:
		case kind == model.MetricTypeSummary && m.Summary != nil:
			s.composite = protobufSummary(m.Summary)
		case (kind == model.MetricTypeHistogram || kind == model.MetricTypeGaugeHistogram) && m.Histogram != nil:
			s.composite = protobufHistogram(m.Histogram, kind)
		default:
			c.fail("the series %.200s has no value of the family's type, %s", s.describe(), kind)
			continue
		}
		c.addSample(s)
	}
}

func (c *checker) protobufLabels(pairs []*dto.LabelPair) []labels.Label {
	list := make([]labels.Label, len(pairs))
	for i, pair := range pairs {
		list[i] = labels.Label{Name: pair.GetName(), Value: pair.GetValue()}
		if pair.GetName() == "" || !utf8.ValidString(pair.GetName()) || !utf8.ValidString(pair.GetValue()) {
			c.fail("the label %.200q needs a name, which like its value must be UTF-8", pair.GetName())
		}
	}
	return list
}

func protobufSummary(m *dto.Summary) *point {
	p := &point{kind: model.MetricTypeSummary, count: new(float64(m.GetSampleCount())), sum: new(m.GetSampleSum())}
	for _, q := range m.Quantile {
		p.parts = append(p.parts, part{bound: q.GetQuantile(), value: q.GetValue()})
	}
	return p
}

func protobufHistogram(m *dto.Histogram, kind model.MetricType) *point {
	p := &point{kind: kind, count: new(cmp.Or(m.GetSampleCountFloat(), float64(m.GetSampleCount()))), sum: new(m.GetSampleSum())}
	for _, b := range m.Bucket {
		p.parts = append(p.parts, part{bound: b.GetUpperBound(), value: cmp.Or(b.GetCumulativeCountFloat(), float64(b.GetCumulativeCount()))})
	}
	// The last bucket may be left out.
	if n := len(p.parts); n == 0 || !math.IsInf(p.parts[n-1].bound, 1) {
		p.parts = append(p.parts, part{bound: math.Inf(1), value: *p.count})
	}
	zeros := cmp.Or(m.GetZeroCountFloat(), float64(m.GetZeroCount()))
	if len(m.PositiveSpan)+len(m.NegativeSpan) > 0 || m.GetZeroThreshold() != 0 || zeros != 0 {
		p.native = &histogram.FloatHistogram{Schema: m.GetSchema(), ZeroThreshold: m.GetZeroThreshold(), ZeroCount: zeros}
		p.native.NegativeSpans, p.native.NegativeBuckets = protobufSide(m.NegativeSpan, m.NegativeDelta, m.NegativeCount)
		p.native.PositiveSpans, p.native.PositiveBuckets = protobufSide(m.PositiveSpan, m.PositiveDelta, m.PositiveCount)
	}
	return p
}

func protobufSide(messages []*dto.BucketSpan, deltas []int64, counts []float64) (spans []histogram.Span, _ []float64) {
	for _, span := range messages {
		spans = append(spans, histogram.Span{Offset: span.GetOffset(), Length: span.GetLength()})
	}
	var count int64
	for _, delta := range deltas {
		count += delta
		counts = append(counts, float64(count))
	}
	return spans, counts
}
