package admit

import (
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/history"
)

// maxOverlapSearch is how many deltas of one millisecond are searched for one that overlaps a new delta.
const maxOverlapSearch = 64

// instant is what a timeline has at and around one time. Many deltas may end then, and all need the same.
type instant struct {
	time    int64
	isKnown bool
	// first is the first sample of that time. previous and next are those with a value before and after it.
	first, previous, next neighbour
}

// note keeps the instant true after a sample has been placed.
func (in *instant) note(s *metric.Sample, replaces bool) {
	switch {
	case s.Time != in.time || replaces:
		in.isKnown = false
	case !in.first.exists || s.Key().Before(in.first.sample.Key()):
		in.first = neighbourOf(*s, true)
	}
}

func (t *timeline) around(time int64) *instant {
	if t.instant.isKnown && t.instant.time == time {
		return &t.instant
	}
	in := instant{time: time, isKnown: true, first: neighbourOf(t.firstAt(time))}
	if previous := t.previous(time); previous != nil {
		in.previous = neighbourOf(*previous, true)
	}
	in.next = neighbourOf(t.next(time))
	t.instant = in
	return &t.instant
}

// insertDelta adds a delta that is late, or that overlaps others.
func (t *timeline) insertDelta(in *arrival) metric.Reason {
	s := &in.sample
	t.prepare(s.Time)
	around := t.around(s.Time)
	first := around.first.get()
	switch {
	case first == nil:
	case !first.Flags.Has(metric.Delta):
		return repeatOrConflict(first, s)
	case t.isRetry(in, first):
		return metric.Repeat
	case !history.CanAdd(first, s):
		return metric.Conflict
	case s.Claim == 0:
		// A number below all others tells it apart, and is no fingerprint to IsRetry.
		s.Claim = min(first.Fingerprint(), 0) - 1
	}

	var reason metric.Reason
	if starts.HasFixedStart(around.previous.get(), s) || starts.HasFixedStart(around.next.get(), s) {
		reason = starts.DropFixedStart(s)
	} else {
		policy := t.writer.overlapPolicy()
		var few [3]metric.Sample
		reason = starts.SettleDelta(t.neighboursOf(few[:0], s, around, policy), s, policy, in.kind.Has(metric.Part))
	}
	if !reason.Refused() {
		t.add(s)
		t.awaitFollowers(s)
	}
	return reason
}

// isRetry reports whether a delta repeats one of those that end with it, of which the first is given.
func (t *timeline) isRetry(in *arrival, first *metric.Sample) (isRetry bool) {
	s := &in.sample
	// These are the deltas to compare by start and value, because one of the two has no fingerprint.
	compared := metric.LastKey(s.Time)
	if s.Fingerprint() > 0 {
		compared.Fingerprint = 0
		t.cover(s.Key())
		if stored, ok := t.find(s.Key()); ok && starts.IsRetry(&stored, s) {
			return true
		}
	}
	// Under another policy, as in format 1, it may have been stored with its other fingerprint.
	if in.otherFingerprint != 0 {
		stored, ok := t.find(metric.Key{Time: s.Time, Fingerprint: int64(in.otherFingerprint)})
		if ok && stored.Flags.Has(metric.Weighed) != s.Flags.Has(metric.Weighed) {
			return true
		}
	}
	if !compared.Before(first.Key()) {
		t.forward(first.Key(), compared, func(stored *metric.Sample) bool {
			isRetry = starts.IsRetry(stored, s)
			return !isRetry
		})
	}
	return isRetry
}

// neighboursOf appends the stored samples that settle a delta, in order.
func (t *timeline) neighboursOf(dst []metric.Sample, s *metric.Sample, around *instant, policy starts.OverlapPolicy) []metric.Sample {
	if policy == starts.Interpolate && s.Start != 0 {
		return t.allCovering(dst, s, around)
	}
	if around.previous.exists {
		dst = append(dst, around.previous.sample)
	}
	for _, first := range []*metric.Sample{around.first.get(), around.next.get()} {
		if first != nil {
			dst = append(dst, t.oneOverlapping(first, s))
		}
	}
	return dst
}

// allCovering appends every sample that may cover part of a delta that could be cut.
func (t *timeline) allCovering(dst []metric.Sample, s *metric.Sample, around *instant) []metric.Sample {
	add := func(stored *metric.Sample) bool {
		dst = append(dst, *stored)
		return true
	}
	from := min(s.Start, s.Time)
	if previous := t.previous(from); previous != nil {
		add(previous)
	}
	t.forward(metric.FirstKey(from), metric.LastKey(s.Time), add)
	if next := around.next.get(); next != nil {
		t.forward(metric.FirstKey(next.Time), metric.LastKey(next.Time), add)
	}
	return dst
}

// oneOverlapping picks from the deltas that end with a first one. One that overlaps s says as much as thousands.
func (t *timeline) oneOverlapping(first, s *metric.Sample) metric.Sample {
	found, searched := *first, 0
	if !starts.PointOf(s).HasStart() || starts.Overlaps(first, s) {
		return found
	}
	t.forward(first.Key(), metric.LastKey(first.Time), func(stored *metric.Sample) bool {
		found = *stored
		searched++
		return !starts.Overlaps(stored, s) && searched < maxOverlapSearch
	})
	return found
}
