package rwexport

import (
	"cmp"
	"slices"

	"github.com/prometheus/prometheus/prompb"

	"github.com/onset-metrics/onset/internal/follow/export"
)

// request holds points or, in 1.0, the metadata of families.
type request struct {
	points   []*queuedSample
	families []prompb.MetricMetadata

	// body is kept from one attempt to the next.
	body     []byte
	attempts int
}

// Points does not count exemplars.
func (r *request) Points() int {
	n := 0
	for _, p := range r.points {
		if !p.exemplarsOnly {
			n++
		}
	}
	return n
}

// Split divides by time where it can, since what a receiver refuses is mostly the older part.
// Either way each series stays in order.
func (r *request) Split() []export.Request {
	if len(r.points) < 2 {
		return nil
	}
	points, middle := r.points, len(r.points)/2
	if !r.HasOneTime() {
		slices.SortStableFunc(points, func(a, b *queuedSample) int { return cmp.Compare(a.time, b.time) })
		median := points[middle].time
		middle = slices.IndexFunc(points, func(p *queuedSample) bool { return p.time == median })
		if middle == 0 {
			middle = slices.IndexFunc(points, func(p *queuedSample) bool { return p.time > median })
		}
	}
	return []export.Request{&request{points: points[:middle]}, &request{points: points[middle:]}}
}

func (r *request) HasOneTime() bool {
	return !slices.ContainsFunc(r.points, func(p *queuedSample) bool { return p.time != r.points[0].time })
}

func (r *request) IsLate() bool { return len(r.points) > 0 && r.points[0].late }

// expire takes out the points before a time, and returns how many samples those were.
func (r *request) expire(before int64) int {
	samples, points := r.Points(), len(r.points)
	r.points = slices.DeleteFunc(r.points, func(p *queuedSample) bool { return p.time < before })
	if len(r.points) < points {
		r.body = nil
	}
	return samples - r.Points()
}
