package rwexport

import (
	"slices"

	"github.com/prometheus/prometheus/model/exemplar"

	"github.com/onset-metrics/onset/internal/follow/export"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// queuedSample is one sample as it is sent, with the exemplars that came with it.
type queuedSample struct {
	series      series
	start, time int64
	value       float64
	histogram   metric.Histogram
	exemplars   *[]exemplar.Exemplar
	provenance  metric.Provenance
	lane        int32
	late        bool
	// exemplarsOnly marks a point with no sample, which only 1.0 allows.
	exemplarsOnly bool
}

// round collects points and deals them out to lanes.
type round struct {
	settings *settings
	// maxPoints bounds memory. maxRepeats bounds the points that are not their series' first in the
	// round: sent again after a crash, that many are out of order, and must be found by splitting.
	maxPoints, maxRepeats int

	points []queuedSample
	// recordStart is the index of the current record's first point.
	recordStart int
	repeats     int
	skipped     map[string]int
	// dealt holds the points of the last round, lane after lane.
	dealt []*queuedSample
	// numbers holds, by the hash of a series, the index of its share.
	numbers map[uint32]int32
	shares  []share
}

// share is how much of a round one series has, and where that goes.
type share struct{ points, lane int32 }

// repeatRequests is how many requests a 1.0 round may fill with repeats, if min_shards is not more.
const repeatRequests = 4

func newRound(s *settings) round {
	q := s.QueueConfig
	r := round{settings: s, numbers: map[uint32]int32{}, maxPoints: max(q.Capacity, q.MaxShards*q.MaxSamplesPerSend)}
	r.maxRepeats = r.maxPoints
	if !s.isV2() {
		r.maxRepeats = max(repeatRequests, q.MinShards) * q.MaxSamplesPerSend
	}
	return r
}

func (r *round) beginRecord() {
	r.recordStart = len(r.points)
	switch {
	case len(r.dealt) == 0:
	case len(r.dealt) <= r.maxPoints && cap(r.points) > 2*r.maxPoints:
		// An earlier round ended with a huge record.
		r.points, r.dealt, r.shares, r.numbers = nil, nil, nil, map[uint32]int32{}
	default:
		// Let go of the last round's series and histograms. The pointers would keep a buffer that a later round outgrows.
		clear(r.points[:len(r.dealt)])
		clear(r.dealt)
		r.dealt = r.dealt[:0]
	}
}

// has reports whether a series has a point in the round.
func (r *round) has(s series) bool {
	return int(s.newest) < len(r.points) && r.points[s.newest].series.note == s.note
}

func (r *round) add(p queuedSample) {
	if r.has(p.series) {
		r.repeats++
	}
	p.series.newest = int32(len(r.points))
	r.points = append(r.points, p)
}

func (r *round) addExemplar(s series, e exemplar.Exemplar) {
	if !r.has(s) || int(s.newest) < r.recordStart {
		if r.settings.isV2() {
			r.skip(skippedLoneExemplar, 1)
			return
		}
		r.add(queuedSample{series: s, time: e.Ts, exemplarsOnly: true})
	}
	p := &r.points[s.newest]
	if p.exemplars == nil {
		p.exemplars = new([]exemplar.Exemplar)
	}
	*p.exemplars = append(*p.exemplars, e)
}

func (r *round) skip(reason string, n int) {
	if n == 0 {
		return
	}
	if r.skipped == nil {
		r.skipped = map[string]int{}
	}
	r.skipped[reason] += n
}

func (r *round) fill() export.Fill {
	switch {
	case len(r.points) >= r.maxPoints || r.repeats >= r.maxRepeats:
		return export.Full
	case len(r.points) >= r.settings.QueueConfig.MaxSamplesPerSend:
		return export.Ready
	default:
		return export.Sparse
	}
}

// assignLanes gives the lanes about equal shares of the points. Series that came together stay
// together, which makes requests cheaper to encode and smaller than dealing them out by hash.
func (r *round) assignLanes() (lanes int) {
	q := r.settings.QueueConfig
	filled := (len(r.points) + q.MaxSamplesPerSend - 1) / q.MaxSamplesPerSend
	lanes = min(max(filled, q.MinShards), q.MaxShards, len(r.points))
	if lanes <= 1 {
		return lanes
	}

	// One set of labels may be several series, as it is in two segments of the log.
	clear(r.numbers)
	shares := r.shares[:0]
	for i := range r.points {
		p := &r.points[i]
		number, ok := r.numbers[p.series.hash]
		if !ok {
			number, shares = int32(len(shares)), append(shares, share{})
			r.numbers[p.series.hash] = number
		}
		p.lane = number // until the lanes are known
		shares[number].points++
	}
	before := 0
	for i := range shares {
		shares[i].lane = int32(before * lanes / len(r.points))
		before += int(shares[i].points)
	}
	for i := range r.points {
		r.points[i].lane = shares[r.points[i].lane].lane
	}
	r.shares = shares
	return lanes
}

func (r *round) take() export.Round {
	// Each lane has two groups: the samples that are in order, and then the late ones.
	lanes := r.assignLanes()
	groupOf := func(p *queuedSample) int32 {
		if p.late {
			return 2*p.lane + 1
		}
		return 2 * p.lane
	}
	sizes := make([]int, 2*lanes)
	for i := range r.points {
		sizes[groupOf(&r.points[i])]++
	}
	r.dealt = slices.Grow(r.dealt[:0], len(r.points))[:len(r.points)]
	groups, free := make([][]*queuedSample, len(sizes)), r.dealt
	for i, size := range sizes {
		groups[i], free = free[:0:size], free[size:]
	}
	for i := range r.points {
		g := groupOf(&r.points[i])
		groups[g] = append(groups[g], &r.points[i])
	}

	taken := export.Round{Lanes: make([][]export.Request, lanes), Skipped: r.skipped}
	for i, group := range groups {
		for points := range slices.Chunk(group, r.settings.QueueConfig.MaxSamplesPerSend) {
			taken.Lanes[i/2] = append(taken.Lanes[i/2], &request{points: points})
		}
	}
	r.points, r.repeats, r.skipped = r.points[:0], 0, nil
	return taken
}
