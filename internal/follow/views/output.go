package views

import (
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	promvalue "github.com/prometheus/prometheus/model/value"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// batchRows is the size at which a batch takes no further point.
const batchRows = 4096

// outputPoint is what one group writes for one interval. It is never split between batches.
type outputPoint struct {
	View        string
	Start, Time int64
	// Metadata is nil if all rows are stale markers.
	Metadata *metric.Metadata
	Rows     []row

	// rank decides between points that name the same series, and group is told if this one loses.
	rank  int
	group *group
}

type row struct {
	Labels    labels.Labels
	Kind      metric.Kind
	Value     float64
	Histogram metric.Histogram
}

func (r *row) isStale() bool { return promvalue.IsStaleNaN(r.Value) }

// settleClashes leaves each series one row. There are more when inputs of different types share an
// output. It reports each series that loses a value.
func settleClashes(points []outputPoint, lost func(*group, labels.Labels)) []outputPoint {
	slices.SortFunc(points, func(a, b outputPoint) int { return b.rank - a.rank })
	if len(points) == 0 || points[0].rank == points[len(points)-1].rank {
		return points
	}
	taken := map[string]bool{}
	var key []byte
	for _, stale := range []bool{false, true} {
		for i := range points {
			points[i].Rows = slices.DeleteFunc(points[i].Rows, func(r row) bool {
				if r.isStale() != stale {
					return false
				}
				key = r.Labels.Bytes(key)
				if !taken[string(key)] {
					taken[string(key)] = true
					return false
				}
				if !stale {
					lost(points[i].group, r.Labels)
				}
				return true
			})
		}
	}
	return slices.DeleteFunc(points, func(p outputPoint) bool { return len(p.Rows) == 0 })
}

// fillBatch puts the leading points of one view into a batch, and returns how many.
func fillBatch(b *metric.Batch, points []outputPoint) int {
	b.Reset(metric.Verbatim)
	for n, p := range points {
		if b.Len() >= batchRows || p.View != points[0].View {
			return n
		}
		for _, r := range p.Rows {
			start := p.Start
			if r.Kind == metric.Plain {
				start = 0
			}
			series := metric.SeriesRow{Row: b.Add(0, r.Kind, start, p.Time, r.Value), Labels: r.Labels}
			if !r.isStale() {
				series.Metadata = p.Metadata
			}
			b.Series = append(b.Series, series)
			if !r.Histogram.IsZero() {
				b.Histograms = append(b.Histograms, metric.HistogramRow{Row: series.Row, Histogram: r.Histogram})
			}
		}
	}
	return len(points)
}
