package exposition

import (
	"bytes"
	"strconv"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/histograms"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// TypeOf is the type of the family in which a histogram can be written.
func TypeOf(h metric.Histogram) model.MetricType {
	if histograms.IsGauge(h) {
		return model.MetricTypeGaugeHistogram
	}
	return model.MetricTypeHistogram
}

// appendNative appends the fields of a native histogram's composite value. One with custom buckets takes
// the classic form, which is the only one that the format has for it.
func appendNative(dst []byte, h metric.Histogram) []byte {
	f := h.AsFloat()
	appendCount := appendWholeCount
	if h.Int == nil {
		appendCount = appendFractionalCount
	}
	dst = appendTotals(dst, TypeOf(h), f.Count, f.Sum, appendCount)
	if f.UsesCustomBuckets() {
		return appendBuckets(dst, TypeOf(h), histograms.ClassicBuckets(f), appendCount)
	}
	dst = strconv.AppendInt(append(dst, ",schema:"...), int64(f.Schema), 10)
	dst = appendNumber(append(dst, ",zero_threshold:"...), f.ZeroThreshold)
	dst = appendCount(append(dst, ",zero_count:"...), f.ZeroCount)
	dst = appendSide(dst, ",negative", f.NegativeSpans, f.NegativeBuckets, appendCount)
	return appendSide(dst, ",positive", f.PositiveSpans, f.PositiveBuckets, appendCount)
}

func appendTotals(dst []byte, kind model.MetricType, count, sum float64, appendCount func([]byte, float64) []byte) []byte {
	countField, sumField := "count:", ",sum:"
	if kind == model.MetricTypeGaugeHistogram {
		countField, sumField = "gcount:", ",gsum:"
	}
	dst = appendCount(append(dst, countField...), count)
	return appendNumber(append(dst, sumField...), sum)
}

// appendBuckets appends the field that lists classic buckets or quantiles.
func appendBuckets[T any](dst []byte, kind model.MetricType, buckets histograms.Buckets[T], appendValue func([]byte, T) []byte) []byte {
	if kind == model.MetricTypeSummary {
		dst = append(dst, ",quantile:["...)
	} else {
		dst = append(dst, ",bucket:["...)
	}
	for i, bucket := range buckets {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = append(appendNumber(dst, bucket.Bound), ':')
		dst = appendValue(dst, bucket.Series)
	}
	return append(dst, ']')
}

func appendSide(dst []byte, side string, spans []histogram.Span, counts []float64, appendCount func([]byte, float64) []byte) []byte {
	if len(counts) == 0 {
		return dst
	}
	dst = append(append(dst, side...), "_spans:["...)
	var offset int64
	for _, span := range spans {
		// The grammar has no empty spans, so the next takes on the offset of one.
		offset += int64(span.Offset)
		if span.Length > 0 {
			dst = append(strconv.AppendInt(dst, offset, 10), ':')
			dst, offset = append(strconv.AppendUint(dst, uint64(span.Length), 10), ','), 0
		}
	}
	dst[len(dst)-1] = ']'
	dst = append(append(dst, side...), "_buckets:["...)
	for _, n := range counts {
		dst = append(appendCount(dst, n), ',')
	}
	dst[len(dst)-1] = ']'
	return dst
}

func appendWholeCount(dst []byte, n float64) []byte { return strconv.AppendFloat(dst, n, 'f', 0, 64) }

// appendFractionalCount marks a whole number with a point, by which readers know a float histogram.
func appendFractionalCount(dst []byte, n float64) []byte {
	first := len(dst)
	dst = appendNumber(dst, n)
	if !bytes.ContainsAny(dst[first:], ".eIN") {
		dst = append(dst, ".0"...)
	}
	return dst
}
