package page

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/metric"
)

var errNotConvertible = errors.New("the classic histogram cannot be converted")

// classicPart is a bucket, count or sum.
type classicPart struct {
	bound float64
	slot  int32
	role  exposition.Role
	// last marks the end of one histogram among a plan's parts.
	last bool
}

// firstHistogram splits a plan's parts after those of one histogram.
func firstHistogram(parts []classicPart) (first, rest []classicPart) {
	n := slices.IndexFunc(parts, func(p classicPart) bool { return p.last }) + 1
	return parts[:n], parts[n:]
}

// convert makes a native histogram with custom buckets. Its start is the first that a part gives.
func (w *work) convert(parts []classicPart, kind metric.Kind) (h metric.Histogram, start int64, err error) {
	// The converter takes quadratic time over buckets that are out of order.
	w.sortedParts = append(w.sortedParts[:0], parts...)
	slices.SortStableFunc(w.sortedParts, func(a, b classicPart) int {
		if a.role != exposition.Bucket || b.role != exposition.Bucket {
			return cmp.Compare(a.role, b.role)
		}
		return cmp.Compare(a.bound, b.bound)
	})
	w.classic.Reset()
	for _, part := range w.sortedParts {
		v := &w.scanner.Values[part.slot]
		start = cmp.Or(start, v.Start)
		// The converter keeps the first of these errors for Convert.
		switch part.role {
		case exposition.Count:
			_ = w.classic.SetCount(v.Value)
		case exposition.Sum:
			_ = w.classic.SetSum(v.Value)
		default:
			_ = w.classic.SetBucketCount(part.bound, v.Value)
		}
	}
	if h.Int, h.Float, err = w.classic.Convert(); err != nil {
		return h, 0, fmt.Errorf("%w: %w", errNotConvertible, err)
	}
	switch {
	case kind.Has(metric.Cumulative):
	case h.Int != nil:
		h.Int.CounterResetHint = histogram.GaugeType
	default:
		h.Float.CounterResetHint = histogram.GaugeType
	}
	return h, start, nil
}

// coarsen merges buckets until the histogram is within the bucket factor and the bucket limit.
func (s *Settings) coarsen(h metric.Histogram) error {
	for {
		var schema int32
		if h.Int != nil {
			schema = h.Int.Schema
		} else {
			schema = h.Float.Schema
		}
		buckets := h.Buckets()
		target := schema
		switch finest := s.finestSchema(); {
		case histogram.IsExponentialSchemaReserved(schema) && schema > finest:
			target = finest
		case s.BucketLimit == 0 || buckets <= s.BucketLimit:
			return nil
		case !histogram.IsExponentialSchema(schema) || schema == histogram.ExponentialSchemaMin:
			return fmt.Errorf("%w: it has %d buckets and native_histogram_bucket_limit is %d", ErrBucketLimit, buckets, s.BucketLimit)
		default:
			target--
		}
		var err error
		if h.Int != nil {
			err = h.Int.ReduceResolution(target)
		} else {
			err = h.Float.ReduceResolution(target)
		}
		if err != nil {
			return err
		}
	}
}

// finestSchema is the highest whose buckets grow by at least MinBucketFactor: in schema n they
// grow by 2^(2^-n).
func (s *Settings) finestSchema() int32 {
	if s.MinBucketFactor <= 1 {
		return histogram.ExponentialSchemaMax
	}
	schema := math.Floor(-math.Log2(math.Log2(s.MinBucketFactor)))
	return int32(min(max(schema, float64(histogram.ExponentialSchemaMin)), float64(histogram.ExponentialSchemaMax)))
}
