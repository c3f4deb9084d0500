package statsd

import (
	"math"
	"math/big"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
)

const (
	// finestSchema gives buckets that grow by 9%.
	finestSchema = 3
	perOctave    = 1 << finestSchema
	// maxBuckets is how many buckets one flush may fill before their width is doubled.
	maxBuckets = 160
)

// octaveBounds holds, for each j, the largest float that is at most 2^(j/perOctave) / 2. Rounding
// down makes a comparison with it agree with one with the true bound, which is irrational.
var octaveBounds = func() (bounds [perOctave]float64) {
	for j := range bounds {
		root := new(big.Float).SetPrec(256).SetInt64(1 << j)
		for range finestSchema {
			root.Sqrt(root)
		}
		bound, _ := root.SetMode(big.ToZero).SetPrec(53).Float64()
		bounds[j] = bound / 2
	}
	return bounds
}()

// bucketIndex returns the i for which 2^((i-1)/perOctave) < v <= 2^(i/perOctave).
func bucketIndex(v float64) int32 {
	fraction, exponent := math.Frexp(v)
	j, _ := slices.BinarySearch(octaveBounds[:], fraction)
	return int32((exponent-1)*perOctave + j)
}

// coarsen returns the index that a bucket has after its width is doubled some times.
func coarsen(index, times int32) int32 { return (index-1)>>times + 1 }

// observations collects one flush of a timer or distribution.
type observations struct {
	sum, zeros float64
	// halvings is how far the schema is below finestSchema.
	halvings           int32
	positive, negative buckets
}

// buckets are those that are not empty, in order of index.
type buckets []bucket

type bucket struct {
	index int32
	count float64
}

func (o *observations) size() int { return len(o.positive) + len(o.negative) }

func (o *observations) add(value, weight float64) {
	o.sum += value * weight
	side := &o.positive
	if value == 0 {
		o.zeros += weight
		return
	} else if value < 0 {
		side = &o.negative
	}
	side.add(coarsen(bucketIndex(math.Abs(value)), o.halvings), weight)
	for o.size() > maxBuckets && finestSchema-o.halvings > histogram.ExponentialSchemaMin {
		o.halvings++
		o.positive.halve()
		o.negative.halve()
	}
}

func (b *buckets) add(index int32, count float64) {
	i, found := slices.BinarySearchFunc(*b, index, func(b bucket, index int32) int { return int(b.index - index) })
	if !found {
		*b = slices.Insert(*b, i, bucket{index: index})
	}
	(*b)[i].count += count
}

func (b *buckets) halve() {
	fine := *b
	*b = nil
	for _, one := range fine {
		b.add(coarsen(one.index, 1), one.count)
	}
}

// histogram has whole counts, unless a sample rate has made some fractional.
func (o *observations) histogram() metric.Histogram {
	f := &histogram.FloatHistogram{Schema: finestSchema - o.halvings, Sum: o.sum, ZeroCount: o.zeros, Count: o.zeros}
	f.PositiveSpans, f.PositiveBuckets = o.positive.layOut()
	f.NegativeSpans, f.NegativeBuckets = o.negative.layOut()
	whole := o.zeros == math.Trunc(o.zeros)
	for _, side := range [][]float64{f.PositiveBuckets, f.NegativeBuckets} {
		for _, count := range side {
			f.Count += count
			whole = whole && count == math.Trunc(count)
		}
	}
	if !whole || f.Count >= 1<<53 {
		return metric.Histogram{Float: f}
	}
	return metric.Histogram{Int: metric.WholeCounts(f)}
}

func (b buckets) layOut() (spans []histogram.Span, counts []float64) {
	counts = slices.Grow(counts, len(b))
	var next int32
	for _, one := range b {
		if len(spans) == 0 || one.index != next {
			spans = append(spans, histogram.Span{Offset: one.index - next})
		}
		spans[len(spans)-1].Length++
		counts, next = append(counts, one.count), one.index+1
	}
	return spans, counts
}
