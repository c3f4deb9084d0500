package exposition

import (
	"bytes"
	"math"
	"strconv"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// TypeOf is the type of the family in which a histogram can be written.
func TypeOf(h metric.Histogram) model.MetricType {
	if h.Int != nil && h.Int.CounterResetHint == histogram.GaugeType || h.Float != nil && h.Float.CounterResetHint == histogram.GaugeType {
		return model.MetricTypeGaugeHistogram
	}
	return model.MetricTypeHistogram
}

// AppendHistogram appends a native histogram as the value of a line. One with custom buckets takes
// the classic form, which is the only one that the format has for it.
func AppendHistogram(dst []byte, h metric.Histogram) []byte {
	f := h.AsFloat()
	count, sum := " {count:", ",sum:"
	if TypeOf(h) == model.MetricTypeGaugeHistogram {
		count, sum = " {gcount:", ",gsum:"
	}
	appendCount := appendWholeCount
	if h.Int == nil {
		appendCount = appendFractionalCount
	}
	dst = appendNumber(append(appendCount(append(dst, count...), f.Count), sum...), f.Sum)
	if f.UsesCustomBuckets() {
		var below float64
		dst = append(dst, ",bucket:["...)
		for i, n := range CustomCounts(f) {
			bound := math.Inf(1)
			if i < len(f.CustomValues) {
				bound = f.CustomValues[i]
			}
			below += n
			dst = append(appendCount(append(appendNumber(dst, bound), ':'), below), ',')
		}
		return append(dst[:len(dst)-1], "]}"...)
	}
	dst = strconv.AppendInt(append(dst, ",schema:"...), int64(f.Schema), 10)
	dst = appendNumber(append(dst, ",zero_threshold:"...), f.ZeroThreshold)
	dst = appendCount(append(dst, ",zero_count:"...), f.ZeroCount)
	dst = appendSide(dst, ",negative", f.NegativeSpans, f.NegativeBuckets, appendCount)
	dst = appendSide(dst, ",positive", f.PositiveSpans, f.PositiveBuckets, appendCount)
	return append(dst, '}')
}

// CustomCounts returns the count of each bucket of a valid histogram with custom buckets, the empty
// ones and the one up to +Inf included.
func CustomCounts(h *histogram.FloatHistogram) []float64 {
	counts := make([]float64, len(h.CustomValues)+1)
	for it := h.PositiveBucketIterator(); it.Next(); {
		counts[it.At().Index] = it.At().Count
	}
	return counts
}

func appendSide(dst []byte, side string, spans []histogram.Span, counts []float64, appendCount func([]byte, float64) []byte) []byte {
	if len(counts) == 0 {
		return dst
	}
	dst = append(append(dst, side...), "_spans:["...)
	var offset int64
	for _, span := range spans {
		// The grammar has no empty spans, so the next takes on the offset of one.
		if offset += int64(span.Offset); span.Length > 0 {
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
	if dst = appendNumber(dst, n); !bytes.ContainsAny(dst[first:], ".eIN") {
		dst = append(dst, ".0"...)
	}
	return dst
}
