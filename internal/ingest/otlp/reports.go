package otlp

import (
	"sync"
	"time"

	"github.com/onset-metrics/onset/internal/model/starts"
)

const (
	// maxReports bounds each of the table's two generations to about 20 MiB.
	maxReports = 1 << 18
	// maxRequestReports bounds what one request may add.
	maxRequestReports = 1 << 14
)

// process stands for one run of a program: its resource, and the start that it gives its series,
// in nanoseconds.
type process struct{ resource, start uint64 }

// reportTimes are the times of a process's last two reports, in nanoseconds, or 0.
type reportTimes struct{ previous, newest uint64 }

// with returns t after a report.
func (t reportTimes) with(time uint64) reportTimes {
	switch {
	case time > t.newest:
		return reportTimes{previous: t.newest, newest: time}
	case time < t.newest:
		t.previous = max(t.previous, time)
	}
	return t
}

func (t reportTimes) merge(o reportTimes) reportTimes { return t.with(o.previous).with(o.newest) }

// before returns the last report that is earlier than limit.
func (t reportTimes) before(limit uint64) uint64 {
	switch {
	case t.newest < limit:
		return t.newest
	case t.previous < limit:
		return t.previous
	default:
		return 0
	}
}

// reportTable remembers when each process last reported. It is safe for concurrent use.
type reportTable struct {
	mu sync.Mutex
	// The current generation becomes the old one when it is full or has lasted starts.ReportMemory.
	current, old reportGeneration
	turned       time.Time
}

// reportGeneration keeps a resource's processes together. Where each series has a start of its own, a
// request then touches a little memory rather than all of it.
type reportGeneration struct {
	byResource [256]map[process]reportTimes
	size       int
}

func (g *reportGeneration) of(p process) *map[process]reportTimes {
	return &g.byResource[p.resource%uint64(len(g.byResource))]
}

func (g *reportGeneration) put(p process, times reportTimes) {
	shard := g.of(p)
	if *shard == nil {
		*shard = map[process]reportTimes{}
	}
	before := len(*shard)
	(*shard)[p] = times
	g.size += len(*shard) - before
}

func (r *reportTable) get(p process) reportTimes {
	if times, ok := (*r.current.of(p))[p]; ok {
		return times
	}
	return (*r.old.of(p))[p]
}

// record adds the reports of a request, once its series are in the store.
func (r *reportTable) record(reports map[process]reportTimes, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.current.size >= maxReports || now.Sub(r.turned) >= starts.ReportMemory {
		r.old, r.current, r.turned = r.current, reportGeneration{}, now
	}
	for p, times := range reports {
		r.current.put(p, r.get(p).merge(times))
	}
}

// lastBefore returns the time of the process's last report before a point's millisecond.
// It is 0 if there was none within starts.ReportMemory.
func (r *reportTable) lastBefore(p process, time uint64) uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	if last := r.get(p).before(time - time%nanosPerMilli); time-last <= uint64(starts.ReportMemory) {
		return last
	}
	return 0
}

// closeAfter returns the time of the process's previous report, if time is that of its newest and
// at most maxShift later, or else 0. It counts the reports of a request that is not yet recorded too.
func (r *reportTable) closeAfter(p process, unrecorded reportTimes, time uint64) uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	if times := r.get(p).merge(unrecorded); times.newest == time && time-times.previous <= maxShift*nanosPerMilli {
		return times.previous
	}
	return 0
}
