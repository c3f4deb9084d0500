package rwexport

import (
	"math"
	"slices"
	"sort"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// staleHistogram returns the stale marker of a series that held such a histogram.
func staleHistogram(like metric.Histogram) metric.Histogram {
	if like.Float != nil {
		return metric.Histogram{Float: &histogram.FloatHistogram{Sum: metric.StaleMarker()}}
	}
	return metric.Histogram{Int: &histogram.Histogram{Sum: metric.StaleMarker()}}
}

func hasCustomBuckets(h metric.Histogram) bool {
	return h.Int != nil && h.Int.UsesCustomBuckets() || h.Float != nil && h.Float.UsesCustomBuckets()
}

// classicParts are the series that a histogram with custom buckets is sent as.
type classicParts struct {
	bounds []float64
	// all is a bucket for each bound and for +Inf, then the count and the sum.
	all []*series
}

func (s *series) partsFor(h metric.Histogram) *classicParts {
	if s.classic != nil && slices.Equal(s.classic.bounds, h.CustomBounds()) {
		return s.classic
	}
	s.classic = &classicParts{bounds: h.CustomBounds()}
	b, name := labels.NewBuilder(s.labels), s.labels.Get(model.MetricNameLabel)
	add := func(suffix, le string) {
		b.Set(model.MetricNameLabel, name+suffix).Set(model.BucketLabel, le)
		s.classic.all = append(s.classic.all, newSeries(b.Labels(), s.metadata))
	}
	for _, bound := range slices.Concat(s.classic.bounds, []float64{math.Inf(1)}) {
		add("_bucket", labels.FormatOpenMetricsFloat(bound))
	}
	add("_count", "")
	add("_sum", "")
	return s.classic
}

// carrierOf returns the series that an exemplar is sent with.
func (s *series) carrierOf(e exemplar.Exemplar) *series {
	if s.classic == nil {
		return s
	}
	return s.classic.all[sort.SearchFloat64s(s.classic.bounds, e.Value)]
}

// addAsClassic reports whether it has dealt with the point. It also marks stale the parts that the
// histogram before had and this point has not.
func (p *protocol) addAsClassic(pt queuedSample, before metric.Histogram) bool {
	var old, current []*series
	if hasCustomBuckets(before) {
		old = pt.series.partsFor(before).all
	}
	if counts, ok := classicValues(pt.histogram); ok {
		current = pt.series.partsFor(pt.histogram).all
		for i, s := range current {
			p.round.add(queuedSample{series: s, start: pt.start, time: pt.time, value: counts[i], provenance: pt.provenance, late: pt.late})
		}
	} else {
		pt.series.classic = nil
	}
	if len(old) > 0 && (len(current) == 0 || old[0] != current[0]) {
		kept := make(map[uint64]bool, len(current))
		for _, s := range current {
			kept[s.hash] = true
		}
		for _, s := range old {
			if !kept[s.hash] {
				p.round.add(queuedSample{series: s, time: pt.time, value: metric.StaleMarker(), late: pt.late})
			}
		}
	}
	return len(current) > 0 || len(old) > 0 && value.IsStaleNaN(pt.value)
}

// classicValues returns the values of a histogram's classicParts, if it has custom buckets.
func classicValues(h metric.Histogram) (values []float64, ok bool) {
	if !hasCustomBuckets(h) {
		return nil, false
	}
	buckets, count, sum, err := histogram.ClassicBucketCounts(h.AsFloat(), nil)
	return append(buckets, count, sum), err == nil
}
