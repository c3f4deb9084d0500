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
	all []series
}

// classicParts returns what the series was last sent as, or nil.
func (s series) classicParts() *classicParts {
	return metric.NotesOf[notes](s.Table()).classic[s.Number()]
}

func (s series) forgetParts() { delete(metric.NotesOf[notes](s.Table()).classic, s.Number()) }

func (s series) partsFor(h metric.Histogram) *classicParts {
	parts := s.classicParts()
	if parts != nil && slices.Equal(parts.bounds, h.CustomBounds()) {
		return parts
	}
	parts = &classicParts{bounds: h.CustomBounds()}
	n := metric.NotesOf[notes](s.Table())
	if n.classic == nil {
		n.classic = map[uint32]*classicParts{}
	}
	n.classic[s.Number()] = parts

	// The parts have a table of their own, which is freed when the bounds change.
	table := new(metric.SeriesTable)
	b, name := labels.NewBuilder(s.Labels()), s.Get(model.MetricNameLabel)
	add := func(suffix, le string) {
		ls := b.Set(model.MetricNameLabel, name+suffix).Set(model.BucketLabel, le).Labels()
		parts.all = append(parts.all, series{table.Add(ls, s.Metadata()), &note{hash: uint32(ls.Hash())}})
	}
	for _, bound := range slices.Concat(parts.bounds, []float64{math.Inf(1)}) {
		add("_bucket", labels.FormatOpenMetricsFloat(bound))
	}
	add("_count", "")
	add("_sum", "")
	return parts
}

// carrierOf returns the series that an exemplar is sent with.
func (s series) carrierOf(e exemplar.Exemplar) series {
	parts := s.classicParts()
	if parts == nil {
		return s
	}
	return parts.all[sort.SearchFloat64s(parts.bounds, e.Value)]
}

// addAsClassic reports whether it has dealt with the point. It also marks stale the parts that the
// histogram before had and this point has not.
func (p *protocol) addAsClassic(pt queuedSample, before metric.Histogram) bool {
	var old, current []series
	if hasCustomBuckets(before) {
		old = pt.series.partsFor(before).all
	}
	if counts, ok := classicValues(pt.histogram); ok {
		current = pt.series.partsFor(pt.histogram).all
		for i, s := range current {
			p.round.add(queuedSample{series: s, start: pt.start, time: pt.time, value: counts[i], provenance: pt.provenance, late: pt.late})
		}
	} else {
		pt.series.forgetParts()
	}
	if len(old) > 0 && (len(current) == 0 || old[0] != current[0]) {
		kept := make(map[uint64]bool, len(current))
		for _, s := range current {
			kept[s.Labels().Hash()] = true
		}
		for _, s := range old {
			if !kept[s.Labels().Hash()] {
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
