package otlp

import (
	"cmp"
	"slices"
	"sync"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
)

const (
	// maxShift is how many milliseconds a process's last report may be moved to find a free one.
	maxShift = 3
	// maxInstants bounds each of an instantTable's two generations to about 4 MiB.
	maxInstants = 1 << 16
)

// instant is a series at one nanosecond.
type instant struct {
	series push.Key
	time   uint64
}

// instantTable remembers what was first reported for the instants of points that may be moved,
// which the store cannot tell apart. It is safe for concurrent use.
type instantTable struct {
	mu           sync.Mutex
	current, old map[instant]uint32
}

// claim reports whether a fingerprint is the first that was seen at an instant.
func (t *instantTable) claim(at instant, fingerprint uint32) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if first := cmp.Or(t.current[at], t.old[at]); first != 0 {
		return first == fingerprint
	}
	if t.current == nil || len(t.current) >= maxInstants {
		t.old, t.current = t.current, map[instant]uint32{}
	}
	t.current[at] = fingerprint
	return true
}

// movable reports whether the current point, once noted, is a later reading than the one that may
// hold its millisecond. A second value for one instant is not, and neither is a point of another
// metric in the same report whose labels come out the same.
func (in *ingestion) movable(s *stream) bool {
	r, time, before := s.scope.resource, in.lastReport.time, in.lastReport.closeAfter
	r.firstTime, s.firstTime = cmp.Or(r.firstTime, time), cmp.Or(s.firstTime, time)
	if before == 0 || r.firstTime <= before && before < s.firstTime {
		return false
	}
	at := instant{series: s.key.Then(push.KeyOf(in.point.attributes)), time: time}
	return in.receiver.instants.claim(at, in.point.fingerprint(0, &in.scratch))
}

// tryLater queues a refused row's point again, a millisecond later, if it is a process's newest
// report and lost its millisecond to the one before. An SDK that is flushed and then shut down
// sends such a pair, and no later report would make up for it.
func (in *ingestion) tryLater(row int) bool {
	q := &in.queue[in.sources[row].queued]
	if q.stream == nil {
		return true // Another row of the point has queued it.
	}
	notes := in.request.Batch.Outcome.Notes
	i, found := slices.BinarySearchFunc(notes, row, func(n metric.Note, row int) int { return cmp.Compare(n.Row, row) })
	if !found || notes[i].Reason != metric.Conflict || !q.movable || q.shift == maxShift {
		return false
	}
	in.point.read(q.stream.pointMessage(), q.message)
	p := in.processOf(q.resource, &in.point)
	if in.receiver.reports.closeAfter(p, in.reports[p], in.point.numbers[otlpmap.TimeRole]) == 0 {
		return false
	}
	if q.shift == 0 {
		in.receiver.shifted.Inc()
	}
	later := *q
	later.shift++
	q.stream = nil
	in.queue = append(in.queue, later)
	return true
}
