package stream

import "github.com/prometheus/prometheus/model/histogram"

// appendHistogramPoint writes a time and a histogram, without its empty buckets.
func appendHistogramPoint(b []byte, t int64, h *histogram.FloatHistogram) []byte {
	b = append(b, '[')
	b = appendTime(b, t)
	b = append(b, `,{"count":"`...)
	b = appendFloat(b, h.Count)
	b = append(b, `","sum":"`...)
	b = appendFloat(b, h.Sum)
	b = append(b, '"')

	before, after := `,"buckets":[`, `}]`
	for buckets := h.AllBucketIterator(); buckets.Next(); {
		bucket := buckets.At()
		if bucket.Count == 0 {
			continue
		}
		b = append(b, before...)
		before, after = `,`, `]}]`
		b = append(b, '[', boundaryRule(bucket), ',', '"')
		b = appendFloat(b, bucket.Lower)
		b = append(b, `","`...)
		b = appendFloat(b, bucket.Upper)
		b = append(b, `","`...)
		b = appendFloat(b, bucket.Count)
		b = append(b, `"]`...)
	}
	return append(b, after...)
}

// boundaryRule is the API's digit for the ends that belong to a bucket.
func boundaryRule(bucket histogram.Bucket[float64]) byte {
	switch {
	case bucket.LowerInclusive && bucket.UpperInclusive:
		return '3'
	case bucket.LowerInclusive:
		return '1'
	case bucket.UpperInclusive:
		return '0'
	default:
		return '2'
	}
}

// histogramBytes is about how long the text of a histogram is.
func histogramBytes(h *histogram.FloatHistogram) int {
	const bucketBytes = 56
	if h == nil {
		return 0
	}
	return bucketBytes * (1 + len(h.PositiveBuckets) + len(h.NegativeBuckets))
}
