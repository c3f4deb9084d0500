package exposition

import (
	"bufio"
	"io"
	"slices"
	"strings"
	"time"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"google.golang.org/protobuf/encoding/protodelim"
	"google.golang.org/protobuf/types/known/timestamppb"
)

func writeProtobuf(w io.Writer, families []*pageFamily) error {
	out := bufio.NewWriterSize(w, flushBytes)
	for _, f := range families {
		message := &dto.MetricFamily{Name: &f.Name, Type: dto.MetricType(slices.Index(protobufTypes, f.Type)).Enum()}
		if f.Help != "" {
			message.Help = new(strings.ToValidUTF8(f.Help, "\uFFFD"))
		}
		if f.Unit != "" {
			message.Unit = &f.Unit
		}
		for _, s := range f.samples {
			message.Metric = append(message.Metric, sampleMessage(s, f.Type))
		}
		for i := range f.classic {
			message.Metric = append(message.Metric, classicMessage(&f.classic[i], f.Type))
		}
		if _, err := protodelim.MarshalTo(out, message); err != nil {
			return err
		}
	}
	return out.Flush()
}

// emptyMessage has the sample's labels and time.
func emptyMessage(s *Sample) *dto.Metric {
	m := &dto.Metric{Label: make([]*dto.LabelPair, 0, s.Labels.Len())}
	s.Labels.Range(func(l labels.Label) {
		if l.Name != model.MetricNameLabel {
			m.Label = append(m.Label, &dto.LabelPair{Name: &l.Name, Value: &l.Value})
		}
	})
	if s.Timed {
		m.TimestampMs = &s.Time
	}
	return m
}

func startMessage(s *Sample) *timestamppb.Timestamp {
	if s.Start == 0 {
		return nil
	}
	return timestamppb.New(time.UnixMilli(s.Start))
}

func sampleMessage(s *Sample, kind model.MetricType) *dto.Metric {
	m := emptyMessage(s)
	switch kind {
	case model.MetricTypeCounter:
		m.Counter = &dto.Counter{Value: &s.Value, CreatedTimestamp: startMessage(s)}
	case model.MetricTypeGauge:
		m.Gauge = &dto.Gauge{Value: &s.Value}
	case model.MetricTypeUnknown:
		m.Untyped = &dto.Untyped{Value: &s.Value}
	default:
		m.Histogram = nativeMessage(s)
	}
	return m
}

func nativeMessage(s *Sample) *dto.Histogram {
	f := s.Histogram.AsFloat()
	m := &dto.Histogram{
		SampleSum: &f.Sum, Schema: &f.Schema, ZeroThreshold: &f.ZeroThreshold, CreatedTimestamp: startMessage(s),
		PositiveSpan: spanMessages(f.PositiveSpans), NegativeSpan: spanMessages(f.NegativeSpans),
	}
	if h := s.Histogram.Int; h != nil {
		m.SampleCount, m.ZeroCount, m.PositiveDelta, m.NegativeDelta = &h.Count, &h.ZeroCount, h.PositiveBuckets, h.NegativeBuckets
	} else {
		m.SampleCountFloat, m.ZeroCountFloat, m.PositiveCount, m.NegativeCount = &f.Count, &f.ZeroCount, f.PositiveBuckets, f.NegativeBuckets
	}
	if len(m.PositiveSpan)+len(m.NegativeSpan) == 0 {
		// An empty span tells a native histogram with no buckets from a classic one.
		m.PositiveSpan = spanMessages([]histogram.Span{{}})
	}
	return m
}

func spanMessages(spans []histogram.Span) []*dto.BucketSpan {
	messages := make([]*dto.BucketSpan, len(spans))
	for i := range spans {
		messages[i] = &dto.BucketSpan{Offset: &spans[i].Offset, Length: &spans[i].Length}
	}
	return messages
}

func classicMessage(p *Point, kind model.MetricType) *dto.Metric {
	m := emptyMessage(&p.Sample)
	if kind == model.MetricTypeSummary {
		m.Summary = &dto.Summary{SampleCount: new(uint64(p.Count.Value)), SampleSum: &p.Sum.Value, CreatedTimestamp: startMessage(&p.Sample)}
		for _, q := range p.Buckets {
			m.Summary.Quantile = append(m.Summary.Quantile, &dto.Quantile{Quantile: &q.Bound, Value: &q.Series.Value})
		}
		return m
	}
	fractional := slices.ContainsFunc(p.Buckets, func(b bucketSample) bool { return !isWholeCount(b.Series.Value) })
	count := func(s *Sample) (*uint64, *float64) {
		if fractional {
			return nil, &s.Value
		}
		return new(uint64(s.Value)), nil
	}
	m.Histogram = &dto.Histogram{SampleSum: &p.Sum.Value, CreatedTimestamp: startMessage(&p.Sample)}
	m.Histogram.SampleCount, m.Histogram.SampleCountFloat = count(p.Count)
	for _, b := range p.Buckets {
		bucket := &dto.Bucket{UpperBound: &b.Bound}
		bucket.CumulativeCount, bucket.CumulativeCountFloat = count(b.Series)
		m.Histogram.Bucket = append(m.Histogram.Bucket, bucket)
	}
	return m
}
