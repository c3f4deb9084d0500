package histograms

import (
	"math"
	"slices"
	"unsafe"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// Sum adds up histograms as the library's KahanAdd does, but several times faster, because it has a place for
// every bucket from its lowest to its highest. It refuses the rare terms that need more care: those whose zero
// bucket or custom bounds would have to be reconciled, and those whose buckets lie very far apart.
// It ignores reset hints. The zero value is the sum of none.
type Sum struct {
	scale                 scale
	count, sum, zeroCount metric.FloatSum
	positive, negative    side
	// added is the number of buckets in all terms, and one more for each term.
	added int
}

// A side of a Sum may span this many buckets, and this many more for each that was added.
const (
	freeWidth      = 256
	widthPerBucket = 4
)

// IsEmpty reports whether there is no term.
func (s *Sum) IsEmpty() bool { return s.added == 0 }

// Reset empties the sum and keeps its memory.
func (s *Sum) Reset() {
	*s = Sum{positive: side{counts: s.positive.counts[:0]}, negative: side{counts: s.negative.counts[:0]}}
}

// Bytes is the memory of the sum.
func (s *Sum) Bytes() int {
	return int(unsafe.Sizeof(*s)) + int(unsafe.Sizeof(s.count))*(cap(s.positive.counts)+cap(s.negative.counts))
}

// Add adds a term, or reports false and changes nothing.
func (s *Sum) Add(h *histogram.FloatHistogram) bool {
	positive, positiveOK := extentOf(h.PositiveSpans, len(h.PositiveBuckets))
	negative, negativeOK := extentOf(h.NegativeSpans, len(h.NegativeBuckets))
	term := scale{h.Schema, h.ZeroThreshold, h.CustomValues}
	if !positiveOK || !negativeOK || !s.makeRoom(&term, positive, negative, 1+len(h.PositiveBuckets)+len(h.NegativeBuckets)) {
		return false
	}
	s.count, s.sum, s.zeroCount = s.count.Plus(h.Count), s.sum.Plus(h.Sum), s.zeroCount.Plus(h.ZeroCount)
	s.positive.add(h.PositiveSpans, h.PositiveBuckets, h.Schema-s.scale.schema)
	s.negative.add(h.NegativeSpans, h.NegativeBuckets, h.Schema-s.scale.schema)
	return true
}

// Join adds the terms of another sum, or reports false and changes nothing.
func (s *Sum) Join(other *Sum) bool {
	if other.IsEmpty() {
		return true
	}
	if !s.makeRoom(&other.scale, other.positive.extent(), other.negative.extent(), other.added) {
		return false
	}
	s.count, s.sum, s.zeroCount = s.count.Join(other.count), s.sum.Join(other.sum), s.zeroCount.Join(other.zeroCount)
	s.positive.join(&other.positive, other.scale.schema-s.scale.schema)
	s.negative.join(&other.negative, other.scale.schema-s.scale.schema)
	return true
}

// CopyFrom makes the sum equal to another.
func (s *Sum) CopyFrom(other *Sum) {
	positive, negative := append(s.positive.counts[:0], other.positive.counts...), append(s.negative.counts[:0], other.negative.counts...)
	*s = *other
	s.positive.counts, s.negative.counts = positive, negative
}

// makeRoom gives the sum a scale and buckets that can take a term, if that is simple.
func (s *Sum) makeRoom(term *scale, positive, negative extent, added int) bool {
	if !s.IsEmpty() && s.scale.equal(term) && s.positive.extent().contains(positive) && s.negative.extent().contains(negative) {
		s.added += added
		return true
	}
	own := s.scale
	if s.IsEmpty() {
		own = *term
	}
	common, ok := own.commonWith(term)
	if !ok || !term.clears(positive) || !term.clears(negative) {
		return false
	}
	ownShift, termShift := own.schema-common.schema, term.schema-common.schema
	positive = s.positive.extent().coarser(ownShift).union(positive.coarser(termShift))
	negative = s.negative.extent().coarser(ownShift).union(negative.coarser(termShift))
	if max(positive.width(), negative.width()) > freeWidth+widthPerBucket*int64(s.added+added) {
		return false
	}
	// A zero bucket that widens must not reach into any bucket, whose lower bound is the upper one of the next below.
	if own.zeroThreshold != term.zeroThreshold && (!common.clears(positive.moved(-1)) || !common.clears(negative.moved(-1))) {
		return false
	}
	s.positive.reshape(positive, ownShift)
	s.negative.reshape(negative, ownShift)
	s.scale, s.added = common, s.added+added
	return true
}

// Total overwrites a histogram with the sum, using its memory again. The result is not compacted.
func (s *Sum) Total(dst *histogram.FloatHistogram) *histogram.FloatHistogram {
	dst.CounterResetHint = histogram.UnknownCounterReset
	dst.Schema, dst.ZeroThreshold, dst.CustomValues = s.scale.schema, s.scale.zeroThreshold, s.scale.bounds
	dst.Count, dst.Sum, dst.ZeroCount = s.count.Total(), s.sum.Total(), s.zeroCount.Total()
	dst.PositiveSpans, dst.PositiveBuckets = s.positive.total(dst.PositiveSpans[:0], dst.PositiveBuckets[:0])
	dst.NegativeSpans, dst.NegativeBuckets = s.negative.total(dst.NegativeSpans[:0], dst.NegativeBuckets[:0])
	return dst
}

// side is the positive or the negative buckets of a Sum, from the one with index first.
type side struct {
	first  int64
	counts []metric.FloatSum
}

func (s *side) extent() extent { return extent{s.first, s.first + int64(len(s.counts))} }

// reshape gives the side an extent that has room for its buckets, once its schema is lower by shift.
func (s *side) reshape(to extent, shift int32) {
	old, width := *s, int(to.width())
	switch {
	case shift > 0 && len(old.counts) > 0:
		*s = side{to.first, make([]metric.FloatSum, width)}
		s.join(&old, shift)
	case len(old.counts) == 0:
		*s = side{to.first, slices.Grow(old.counts, width)[:width]}
		clear(s.counts)
	case to != old.extent():
		if width > cap(old.counts) {
			// Appending would double the memory for one more bucket.
			s.counts = make([]metric.FloatSum, width, width+width/8)
		}
		s.first, s.counts = to.first, s.counts[:width]
		below := int(old.first - to.first)
		copy(s.counts[below:], old.counts)
		clear(s.counts[:below])
		clear(s.counts[below+len(old.counts):])
	}
}

// add takes buckets whose schema is higher by shift.
func (s *side) add(spans []histogram.Span, buckets []float64, shift int32) {
	var index int64
	for _, span := range spans {
		index += int64(span.Offset)
		terms := buckets[:span.Length]
		if shift == 0 && len(terms) > 0 {
			counts := s.counts[index-s.first:][:len(terms)]
			for i, term := range terms {
				counts[i] = counts[i].Plus(term)
			}
		} else {
			for i, term := range terms {
				count := &s.counts[coarserIndex(index+int64(i), shift)-s.first]
				*count = count.Plus(term)
			}
		}
		index, buckets = index+int64(span.Length), buckets[span.Length:]
	}
}

func (s *side) join(other *side, shift int32) {
	for i, term := range other.counts {
		count := &s.counts[coarserIndex(other.first+int64(i), shift)-s.first]
		*count = count.Join(term)
	}
}

func (s *side) total(spans []histogram.Span, buckets []float64) ([]histogram.Span, []float64) {
	if len(s.counts) == 0 {
		return spans, buckets
	}
	buckets = slices.Grow(buckets, len(s.counts))[:len(s.counts)]
	for i, count := range s.counts {
		buckets[i] = count.Total()
	}
	return append(spans, histogram.Span{Offset: int32(s.first), Length: uint32(len(buckets))}), buckets
}

// extent is the bucket indexes from first up to, but not including, end.
type extent struct{ first, end int64 }

// extentOf reports false if the spans are not in order, or not those of so many buckets.
func extentOf(spans []histogram.Span, buckets int) (e extent, ok bool) {
	var index int64
	for i, span := range spans {
		if i > 0 && span.Offset < 0 {
			return e, false
		}
		index += int64(span.Offset)
		if e.width() == 0 {
			e = extent{index, index}
		}
		index += int64(span.Length)
		if span.Length > 0 {
			e.end = index
		}
		buckets -= int(span.Length)
	}
	return e, buckets == 0 && index <= math.MaxInt32
}

func (e extent) width() int64 { return e.end - e.first }

func (e extent) moved(by int64) extent { return extent{e.first + by, e.end + by} }

func (e extent) contains(o extent) bool {
	return o.width() == 0 || e.first <= o.first && o.end <= e.end
}

func (e extent) union(o extent) extent {
	switch {
	case o.width() == 0:
		return e
	case e.width() == 0:
		return o
	default:
		return extent{min(e.first, o.first), max(e.end, o.end)}
	}
}

func (e extent) coarser(shift int32) extent {
	if e.width() == 0 {
		return e
	}
	return extent{coarserIndex(e.first, shift), coarserIndex(e.end-1, shift) + 1}
}

// coarserIndex is the index of the bucket that takes in another when the schema falls by shift.
func coarserIndex(index int64, shift int32) int64 { return (index-1)>>(shift&63) + 1 }
