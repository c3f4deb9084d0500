package remotewrite

import (
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// metricTypes is indexed by the enumeration that both versions use.
var metricTypes = [...]model.MetricType{
	model.MetricTypeUnknown, model.MetricTypeCounter, model.MetricTypeGauge, model.MetricTypeHistogram,
	model.MetricTypeGaugeHistogram, model.MetricTypeSummary, model.MetricTypeInfo, model.MetricTypeStateset,
}

// typeIndex reads a type from the wire. One from a later specification is unknown.
func typeIndex(wire uint64) uint8 {
	if wire >= uint64(len(metricTypes)) {
		return 0
	}
	return uint8(wire)
}

// suffixTypes says which types of family have series whose names end so.
var suffixTypes = map[string][]model.MetricType{
	"_total":   {model.MetricTypeCounter},
	"_created": {model.MetricTypeCounter, model.MetricTypeHistogram, model.MetricTypeSummary},
	"_bucket":  {model.MetricTypeHistogram, model.MetricTypeGaugeHistogram},
	"_count":   {model.MetricTypeHistogram, model.MetricTypeGaugeHistogram, model.MetricTypeSummary},
	"_sum":     {model.MetricTypeHistogram, model.MetricTypeGaugeHistogram, model.MetricTypeSummary},
	"_gcount":  {model.MetricTypeGaugeHistogram},
	"_gsum":    {model.MetricTypeGaugeHistogram},
	"_info":    {model.MetricTypeInfo},
}

// splitSuffix cuts one of the suffixes in suffixTypes off a series' name, if it has any.
func splitSuffix(name string) (stem, suffix string) {
	if i := strings.LastIndexByte(name, '_'); i > 0 && suffixTypes[name[i:]] != nil {
		return name[:i], name[i:]
	}
	return name, ""
}

// role is how the samples of a series count. It is kept in the low bits of the ref cache's tag.
type role uint8

const (
	// counts is set if the floats count up even without a start.
	counts role = 1 << iota
	// gauge is set if nothing counts up, even with a start.
	gauge
	delta
	part
	sum
	// count is set for the part that counts all observations.
	count
	// namedLikeCounter is set if only the name suggests that the floats count up.
	namedLikeCounter

	roleBits = iota
)

const temporalityLabel = "__temporality__"

func roleOf(series labels.Labels, md *metric.Metadata) role {
	typ := model.MetricType(series.Get(model.MetricTypeLabel))
	if md != nil && md.Type != model.MetricTypeUnknown {
		typ = md.Type
	}
	name := series.Get(model.MetricNameLabel)
	_, suffix := splitSuffix(name)
	var parts role
	switch {
	case suffix == "_sum":
		parts = part | sum
	case suffix == "_count", suffix == "_bucket" && series.Get(model.BucketLabel) == "+Inf":
		parts = part | count
	case suffix == "_bucket" && series.Has(model.BucketLabel):
		parts = part
	}

	var r role
	switch typ {
	case model.MetricTypeGauge, model.MetricTypeGaugeHistogram, model.MetricTypeInfo, model.MetricTypeStateset:
		r = gauge
	case model.MetricTypeCounter:
		r = counts
	case model.MetricTypeHistogram, model.MetricTypeSummary:
		if parts != 0 {
			r = counts | parts
		} else if typ == model.MetricTypeSummary {
			r = gauge
		}
	default:
		r = parts
		if parts == 0 && suffix != "_total" && series.Has(model.QuantileLabel) {
			r = gauge
		} else if metric.IsNamedLikeCounter(name) {
			r |= namedLikeCounter
		}
	}
	if series.Get(temporalityLabel) == "delta" {
		r |= delta
	}
	return r
}

// groupOf returns a digest that the parts of one classic histogram or summary have in common.
func groupOf(series labels.Labels, scratch []byte) (uint32, []byte) {
	stem, _ := splitSuffix(series.Get(model.MetricNameLabel))
	scratch = series.BytesWithoutLabels(scratch, model.MetricNameLabel, model.BucketLabel)
	scratch = append(append(scratch, 0xff), stem...)
	return push.KeyOf(scratch).Digest(), scratch
}

// floatKind is the kind of a float sample.
func (r role) floatKind(start int64) metric.Kind {
	var kind metric.Kind
	switch {
	case r&delta != 0:
		kind = metric.Interval
	case r&counts != 0, r&gauge == 0 && start != 0:
		kind = metric.Cumulative
	case r&namedLikeCounter != 0:
		kind = metric.Cumulative | metric.Guessed
	default:
		return metric.Plain
	}
	if r&part != 0 {
		kind |= metric.Part
	}
	if r&sum != 0 {
		kind |= metric.Sum
	}
	if r&count != 0 {
		kind |= metric.Count
	}
	return kind
}

// histogramKind is the kind of a native histogram. Prometheus gives a delta the gauge hint too, so
// one with a start is left for the store to recognise.
func (r role) histogramKind(start int64, gaugeHint bool) metric.Kind {
	switch {
	case r&delta != 0:
		return metric.Interval
	case r&gauge != 0, gaugeHint && start == 0:
		return metric.Plain
	default:
		return metric.Cumulative
	}
}
