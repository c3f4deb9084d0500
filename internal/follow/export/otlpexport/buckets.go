package otlpexport

import (
	"math"

	"github.com/prometheus/prometheus/model/histogram"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/format/protobuf"
)

const (
	bucketCountsField, boundsField = 6, 7

	scaleField, zeroCountField, positiveField, negativeField, zeroThresholdField = 6, 7, 8, 9, 14

	// maxRange is the most buckets of one sign that are sent. OTLP lists the empty ones between, too.
	maxRange = 16 << 10
)

// appendExplicit writes a classic histogram, or a native one with custom buckets.
func appendExplicit(b []byte, p *dataPoint) []byte {
	var boundsBuffer [32]float64
	var countsBuffer [33]uint64
	bounds, counts := boundsBuffer[:0], countsBuffer[:0]
	var total uint64
	if h := p.native(); h != nil {
		bounds, counts = h.CustomValues, append(counts, make([]uint64, len(h.CustomValues)+1)...)
		for buckets := h.PositiveBucketIterator(); buckets.Next(); {
			counts[buckets.At().Index] = whole(buckets.At().Count)
			total += whole(buckets.At().Count)
		}
	} else {
		// A page is not written at one instant, so a bucket may be below the last or above the count.
		total = whole(p.count())
		var below uint64
		for i := range p.Parts {
			if bucket := &p.Parts[i]; bucket.Part == otlpmap.Bucket && !math.IsInf(bucket.Bound, 1) {
				upTo := min(max(whole(bucket.Value), below), total)
				bounds, counts, below = append(bounds, bucket.Bound), append(counts, upTo-below), upTo
			}
		}
		counts = append(counts, total-below)
	}
	if !p.noBuckets {
		b = protowire.AppendVarint(protowire.AppendTag(b, bucketCountsField, protowire.BytesType), uint64(8*len(counts)))
		for _, count := range counts {
			if p.stale {
				count = 0
			}
			b = protowire.AppendFixed64(b, count)
		}
	}
	if len(bounds) > 0 {
		b = protowire.AppendVarint(protowire.AppendTag(b, boundsField, protowire.BytesType), uint64(8*len(bounds)))
		for _, bound := range bounds {
			b = protowire.AppendFixed64(b, math.Float64bits(bound))
		}
	}
	return appendTotals(b, p, total)
}

func appendTotals(b []byte, p *dataPoint, count uint64) []byte {
	if p.stale {
		return b
	}
	sum, hasSum := p.value(otlpmap.Sum)
	if h := p.native(); h != nil {
		sum, hasSum = h.Sum, !p.noSum
	}
	b = protobuf.AppendFixed64(b, countField, count)
	if hasSum {
		b = protobuf.AppendDouble(b, sumField, sum)
	}
	return b
}

// appendExponential writes a native histogram. OTLP's count is that of the buckets, so it leaves out
// observations of NaN.
func appendExponential(b []byte, p *dataPoint) []byte {
	h := p.native()
	if p.stale || h == nil {
		return b
	}
	for max(width(h.PositiveSpans), width(h.NegativeSpans)) > maxRange && h.Schema > histogram.ExponentialSchemaMin {
		coarser, err := h.CopyToSchema(h.Schema - 1)
		if err != nil {
			break
		}
		h = coarser
	}
	b = protobuf.AppendVarint(b, scaleField, protowire.EncodeZigZag(int64(h.Schema)))
	b = protobuf.AppendFixed64(b, zeroCountField, whole(h.ZeroCount))
	if !p.restored || h.ZeroThreshold != otlpmap.DefaultZeroThreshold {
		b = protobuf.AppendDouble(b, zeroThresholdField, h.ZeroThreshold)
	}
	b, positive := appendRange(b, positiveField, h.PositiveBucketIterator())
	b, negative := appendRange(b, negativeField, h.NegativeBucketIterator())
	return appendTotals(b, p, whole(h.ZeroCount)+positive+negative)
}

func width(spans []histogram.Span) (buckets int64) {
	for i, span := range spans {
		buckets += int64(span.Length)
		if i > 0 {
			buckets += int64(span.Offset)
		}
	}
	return buckets
}

// appendRange writes the buckets of one sign, from the first to the last that is not empty.
func appendRange(b []byte, field protowire.Number, buckets histogram.BucketIterator[float64]) (_ []byte, total uint64) {
	var rangeAt, countsAt int
	var next int32
	for buckets.Next() {
		bucket := buckets.At()
		count := whole(bucket.Count)
		if count == 0 {
			continue
		}
		if rangeAt == 0 {
			b, rangeAt = protobuf.BeginField(b, field)
			// Prometheus numbers a bucket by its upper bound, and OTLP by its lower one.
			b = protobuf.AppendVarint(b, otlpmap.OffsetField, protowire.EncodeZigZag(int64(bucket.Index)-1))
			b, countsAt = protobuf.BeginField(b, otlpmap.CountsField)
			next = bucket.Index
		}
		// Only indexes far beyond the range of a float can still be further apart than this.
		b = append(b, make([]byte, min(max(bucket.Index-next, 0), maxRange))...)
		b, next, total = protowire.AppendVarint(b, count), bucket.Index+1, total+count
	}
	if rangeAt == 0 {
		return b, 0
	}
	return protobuf.EndField(protobuf.EndField(b, countsAt), rangeAt), total
}
