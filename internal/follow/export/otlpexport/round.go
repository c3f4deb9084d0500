package otlpexport

import (
	"cmp"
	"slices"

	"github.com/onset-metrics/onset/internal/follow/export"
	"github.com/onset-metrics/onset/internal/model/metric"
)

const (
	// A request ends at these sizes, well within the 4 MiB that gRPC servers take by default.
	requestPoints = 8192
	requestBytes  = 2 << 20

	lanes = 4
	// requestsPerRound bounds the memory of a round.
	requestsPerRound = 2 * lanes
)

// round collects encoded points until they are taken.
type round struct {
	points  []encodedPoint
	arena   []byte
	skipped map[string]int
	// resource is that of the last point's stream, and resourceID a hash of its attributes, or 0 if it has none.
	resource   header
	resourceID uint64
}

func (r *round) add(p *dataPoint) {
	from := len(r.arena)
	r.arena = appendPoint(r.arena, p)
	key := metricKey{resource: p.resource, scope: p.stream.scope, metric: p.stream.metric, form: p.Form, delta: p.Delta && p.Form != summaryForm}
	r.points = append(r.points, encodedPoint{metricKey: key, laneKey: r.laneKey(&p.stream), time: p.Time, late: p.Lead.Late, item: r.arena[from:]})
}

// laneKey keeps a resource to one lane. Prometheus makes a target_info of the resources in each request,
// and refuses the request if another lane has already brought that series further.
func (r *round) laneKey(s *stream) uint64 {
	if s.resource != r.resource {
		r.resource, r.resourceID = s.resource, resourceID([]byte(s.resource.Value()))
	}
	return cmp.Or(r.resourceID, s.id)
}

func (r *round) skip(reason string) {
	if r.skipped == nil {
		r.skipped = map[string]int{}
	}
	r.skipped[reason]++
}

func (r *round) fill() export.Fill {
	switch requests := max(len(r.points)/requestPoints, len(r.arena)/requestBytes); {
	case requests >= requestsPerRound:
		return export.Full
	case requests > 0:
		return export.Ready
	default:
		return export.Sparse
	}
}

// take returns what is valid until the next add.
func (r *round) take() export.Round {
	taken := export.Round{Skipped: r.skipped}
	switch {
	case len(r.points) == 0:
	case r.fill() == export.Sparse:
		taken.Lanes = [][]export.Request{cutIntoRequests(r.points)}
	default:
		var byLane [lanes][]encodedPoint
		for _, p := range r.points {
			byLane[p.laneKey%lanes] = append(byLane[p.laneKey%lanes], p)
		}
		for _, points := range byLane {
			if len(points) > 0 {
				taken.Lanes = append(taken.Lanes, cutIntoRequests(points))
			}
		}
	}
	if metric.IsOversized(r.points) {
		r.points, r.arena = nil, nil
	}
	*r = round{points: r.points[:0], arena: r.arena[:0]}
	return taken
}

// cutIntoRequests puts late points last and in requests of their own, since some receivers refuse a whole
// request for one of them.
func cutIntoRequests(points []encodedPoint) []export.Request {
	var late []encodedPoint
	for i := range points {
		if points[i].late {
			late = append(late, points[i])
		}
	}
	inOrder := slices.DeleteFunc(points, func(p encodedPoint) bool { return p.late })
	return append(cutBySize(inOrder), cutBySize(late)...)
}

func cutBySize(points []encodedPoint) (requests []export.Request) {
	for len(points) > 0 {
		n := 0
		var last metricKey
		for size := 0; n < min(len(points), requestPoints) && size < requestBytes; n++ {
			size, last = size+len(points[n].item)+points[n].bytesAfter(last), points[n].metricKey
		}
		requests, points = append(requests, &request{points: points[:n]}), points[n:]
	}
	return requests
}

// bytesAfter is the most that a point's resource, scope and metric add to a request that has another's.
// With a resource for each point, they are most of it.
func (k metricKey) bytesAfter(last metricKey) (bytes int) {
	const framing = 8
	switch {
	case k.resource != last.resource:
		bytes += len(k.resource.Value()) + framing
		fallthrough
	case k.scope != last.scope:
		bytes += len(k.scope.Value()) + framing
		fallthrough
	case k != last:
		bytes += len(k.metric.Value()) + 2*framing
	}
	return bytes
}
