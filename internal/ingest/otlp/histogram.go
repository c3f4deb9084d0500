package otlp

import (
	"errors"
	"fmt"
	"math"
	"math/bits"

	"github.com/prometheus/prometheus/model/histogram"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/format/protobuf"
)

var errCountTooLarge = errors.New("the count does not fit 63 bits")

// normalizeBuckets checks an explicit histogram. It leaves p with no +Inf bound and one more
// count than bounds. As in Prometheus, the last bucket is what the others leave of the count.
func (p *point) normalizeBuckets() error {
	if len(p.counts) == 0 && !p.stale() {
		p.bounds = p.bounds[:0]
	}
	sent := len(p.bounds)
	if sent > 0 && math.IsInf(math.Float64frombits(p.bounds[sent-1]), 1) {
		p.bounds = p.bounds[:sent-1]
	}
	for i, bits := range p.bounds {
		bound := math.Float64frombits(bits)
		if !(bound < math.Inf(1)) || i > 0 && bound <= math.Float64frombits(p.bounds[i-1]) {
			return fmt.Errorf("the bounds do not increase at %g", bound)
		}
	}
	finite := len(p.bounds)
	if p.stale() {
		p.counts = append(p.counts[:0], make([]uint64, finite+1)...)
		return nil
	}
	if n := len(p.counts); n != 0 && n != sent+1 && n != finite+1 {
		return fmt.Errorf("%d bounds need %d bucket counts, not %d", sent, sent+1, n)
	}
	left := p.numbers[otlpmap.CountRole]
	if left > math.MaxInt64 {
		return errCountTooLarge
	}
	var excess uint64
	for i, count := range p.counts[:finite] {
		p.counts[i] = min(count, left)
		left -= p.counts[i]
		excess += min(count-p.counts[i], math.MaxInt64/maxBuckets)
	}
	if !isSlight(excess, p.numbers[otlpmap.CountRole]) {
		return fmt.Errorf("the buckets hold more than the count of %d", p.numbers[otlpmap.CountRole])
	}
	p.mended = excess > 0 || len(p.counts) == finite+1 && p.counts[finite] != left
	p.counts = append(p.counts[:finite], left)
	return nil
}

// customHistogram returns a normalized explicit histogram as a native one with custom buckets.
func (p *point) customHistogram() *histogram.Histogram {
	h := &histogram.Histogram{Schema: histogram.CustomBucketsSchema, Count: p.numbers[otlpmap.CountRole], Sum: p.float(otlpmap.SumRole)}
	if len(p.bounds) > 0 {
		h.CustomValues = make([]float64, len(p.bounds))
	}
	for i, bits := range p.bounds {
		h.CustomValues[i] = math.Float64frombits(bits)
	}
	var buckets sparseBuckets
	for i, count := range p.counts {
		buckets.add(int32(i), count, len(p.counts)-i)
	}
	h.PositiveSpans, h.PositiveBuckets = buckets.spans, buckets.deltas
	return h
}

// exponentialHistogram returns p as a native histogram, merging buckets that are too fine for one.
func (p *point) exponentialHistogram() (*histogram.Histogram, error) {
	scale := (&protobuf.Fields{Number: p.numbers[otlpmap.ScaleRole]}).Sint32()
	threshold := p.float(otlpmap.ZeroThresholdRole)
	switch {
	case scale < histogram.ExponentialSchemaMin:
		return nil, fmt.Errorf("scale %d is below the lowest that can be stored, %d", scale, histogram.ExponentialSchemaMin)
	case !(threshold >= 0 && threshold <= math.MaxFloat64):
		return nil, fmt.Errorf("the zero threshold is %g", threshold)
	case p.numbers[otlpmap.CountRole] > math.MaxInt64:
		return nil, errCountTooLarge
	case threshold == 0:
		threshold = otlpmap.DefaultZeroThreshold
	}
	h := &histogram.Histogram{
		Schema: min(scale, histogram.ExponentialSchemaMax), ZeroThreshold: threshold,
		ZeroCount: p.numbers[otlpmap.ZeroCountRole], Count: p.numbers[otlpmap.CountRole], Sum: p.float(otlpmap.SumRole),
	}
	positive, err := p.exponentialRange(p.positive, scale, h.Schema)
	if err != nil {
		return nil, err
	}
	negative, err := p.exponentialRange(p.negative, scale, h.Schema)
	if err != nil {
		return nil, err
	}
	if most := max(h.ZeroCount, positive.total, negative.total); most > h.Count && !isSlight(most-h.Count, h.Count) {
		return nil, fmt.Errorf("the buckets hold more than the count of %d", h.Count)
	}
	h.PositiveSpans, h.PositiveBuckets = positive.spans, positive.deltas
	h.NegativeSpans, h.NegativeBuckets = negative.spans, negative.deltas
	p.mended = mendBuckets(h, positive.total, negative.total)
	return h, h.Validate()
}

// exponentialRange reads the Buckets message of one sign, with p.counts as its scratch.
func (p *point) exponentialRange(b []byte, scale, schema int32) (sparseBuckets, error) {
	var offset int64
	counts := p.counts[:0]
	for f := (protobuf.Fields{Rest: b}); f.Next(); {
		switch f.ID {
		case otlpmap.OffsetField:
			offset = int64(f.Sint32())
		case otlpmap.CountsField:
			counts = f.AppendNumbers(counts, protowire.VarintType, maxBuckets)
		}
	}
	p.counts = counts[:0]
	var buckets sparseBuckets
	if len(counts) > maxBuckets {
		return buckets, errTooManyBuckets
	}
	lowest, highest := indexRange(schema)
	for i, count := range counts {
		// OTLP numbers a bucket by its lower bound, and Prometheus by its upper one.
		index := (offset+int64(i))>>(scale-schema) + 1
		if count != 0 && (index < lowest || index > highest) {
			return buckets, fmt.Errorf("bucket %d at scale %d is beyond the range of a float", offset+int64(i), scale)
		}
		buckets.add(int32(index), count, len(counts)-i)
	}
	return buckets, nil
}

// indexRange returns the native buckets that hold the smallest float and infinity.
func indexRange(schema int32) (lowest, highest int64) {
	const minExponent, maxExponent = -1074, 1024
	if schema < 0 {
		return minExponent >> -schema, maxExponent>>-schema + 1
	}
	return minExponent << schema, maxExponent<<schema + 1
}

// sparseBuckets builds the spans and deltas of a native histogram.
type sparseBuckets struct {
	spans  []histogram.Span
	deltas []int64
	// total is the sum of the counts. It sticks at its maximum.
	total uint64

	lastIndex int32
	lastCount int64
}

// add adds to a bucket, which is the last one or after it. At most toCome calls are left.
func (s *sparseBuckets) add(index int32, count uint64, toCome int) {
	if count == 0 {
		return
	}
	total, carry := bits.Add64(s.total, count, 0)
	s.total = total | -carry
	switch {
	case s.deltas == nil:
		s.spans, s.deltas = append(s.spans, histogram.Span{Offset: index}), make([]int64, 0, min(toCome, 160))
	case index == s.lastIndex:
		s.deltas[len(s.deltas)-1] += int64(count)
		s.lastCount += int64(count)
		return
	case index > s.lastIndex+1:
		s.spans = append(s.spans, histogram.Span{Offset: index - s.lastIndex - 1})
	}
	s.spans[len(s.spans)-1].Length++
	s.deltas = append(s.deltas, int64(count)-s.lastCount)
	s.lastIndex, s.lastCount = index, int64(count)
}
