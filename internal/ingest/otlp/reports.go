package otlp

import (
	"hash/maphash"
	"math/bits"
	"sync"
	"sync/atomic"
	"time"

	"github.com/onset-metrics/onset/internal/budget"
	"github.com/onset-metrics/onset/internal/model/starts"
)

const (
	// A report table has up to 2^22 slots, which is 96 MiB, and takes at most reportsPercent of the memory.
	reportShards    = 1 << 8
	maxReportSlots  = 1 << 14
	minReportSlots  = 16
	reportSlotBytes = 24
	reportsPercent  = 3

	// reportMinutes is how long a silent process is kept at least.
	reportMinutes = uint8(starts.ReportMemory / time.Minute)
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

// reportTable remembers when each process last reported. It grows and shrinks with their number, and is
// safe for concurrent use. Forgetting a process invents nothing: its next new series begins with a baseline.
type reportTable struct {
	memory *budget.Budget
	shards [reportShards]reportShard
	// swept is the Unix minute in which silent processes were last dropped.
	swept atomic.Int64
}

// shardSlots is the most slots that a shard may have.
func (r *reportTable) shardSlots() int {
	affordable := r.memory.Share(reportsPercent) / reportShards / reportSlotBytes
	return int(min(max(affordable, minReportSlots), maxReportSlots))
}

// reportShard is a hash table with linear probing. It takes under half the memory of a map.
type reportShard struct {
	// mu guards slots and used.
	mu    sync.Mutex
	slots []reportSlot
	used  int
}

// reportSlot is empty if it has no report.
type reportSlot struct {
	// key is the process's hash. Its lowest byte, which the shard already tells, is replaced by the
	// Unix minute in which the process was last heard.
	key uint64
	reportTimes
}

const minuteMask = reportShards - 1

func (s *reportSlot) isEmpty() bool { return s.newest == 0 }

// isExpired allows for a slot that a concurrent request has given the next minute.
func (s *reportSlot) isExpired(minute uint8) bool {
	return minute+1-uint8(s.key) > reportMinutes+1
}

var reportSeed = maphash.MakeSeed()

// shardOf returns the shard of a process, and its key without a minute.
func (r *reportTable) shardOf(p process) (*reportShard, uint64) {
	hash := maphash.Comparable(reportSeed, p)
	return &r.shards[hash%reportShards], hash &^ minuteMask
}

// home is the slot at which the search for a key begins.
func (s *reportShard) home(key uint64) int {
	index, _ := bits.Mul64(key, uint64(len(s.slots)))
	return int(index)
}

// find returns the slot that holds a key, or else the empty one where it belongs. The shard has slots.
func (s *reportShard) find(key uint64) *reportSlot {
	for i := s.home(key); ; i++ {
		if i == len(s.slots) {
			i = 0
		}
		if slot := &s.slots[i]; slot.isEmpty() || slot.key&^minuteMask == key {
			return slot
		}
	}
}

// isFull keeps an eighth of the slots empty, so that every search ends soon.
func (s *reportShard) isFull() bool { return s.used >= len(s.slots)/8*7 }

// rebuild drops the processes that have expired, and leaves room for half as many as remain.
func (s *reportShard) rebuild(minute uint8, maxSlots int) {
	old, live := s.slots, 0
	isLive := func(slot *reportSlot) bool { return !slot.isEmpty() && !slot.isExpired(minute) }
	for i := range old {
		if isLive(&old[i]) {
			live++
		}
	}
	maxSlots = max(maxSlots, len(old)) // The limit may have been lowered.
	s.slots, s.used = make([]reportSlot, min(minReportSlots+live*7/4, maxSlots)), live
	for i := range old {
		if isLive(&old[i]) {
			*s.find(old[i].key &^ minuteMask) = old[i]
		}
	}
}

// add merges reports into what is known of a process.
func (s *reportShard) add(key uint64, times reportTimes, minute uint8, maxSlots int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.isFull() && len(s.slots) < maxSlots {
		s.rebuild(minute, maxSlots)
	}
	slot := s.find(key)
	switch {
	case !slot.isEmpty():
		times = slot.merge(times)
	case !s.isFull():
		s.used++
	default:
		// A sender whose start changes with each report can fill any table. So a process that has reported only
		// once gives way to a new one, and those that keep reporting stay.
		slot = &s.slots[s.home(key)]
		if slot.isEmpty() || slot.previous != 0 && !slot.isExpired(minute) {
			return
		}
	}
	*slot = reportSlot{key: key | uint64(minute), reportTimes: times}
}

func (r *reportTable) get(p process) reportTimes {
	shard, key := r.shardOf(p)
	shard.mu.Lock()
	defer shard.mu.Unlock()
	if shard.used == 0 {
		return reportTimes{}
	}
	return shard.find(key).reportTimes
}

// record adds the reports of a request, once its series are in the store.
func (r *reportTable) record(reports map[process]reportTimes, now time.Time) {
	minute := now.Unix() / 60
	r.sweep(minute)
	for p, times := range reports {
		shard, key := r.shardOf(p)
		shard.add(key, times, uint8(minute), r.shardSlots())
	}
}

// sweep now and then frees the memory of the processes that have expired.
func (r *reportTable) sweep(minute int64) {
	last := r.swept.Load()
	isDue := minute < last-1 || minute-last >= int64(reportMinutes)
	if !isDue || !r.swept.CompareAndSwap(last, minute) {
		return
	}
	for i := range r.shards {
		shard := &r.shards[i]
		shard.mu.Lock()
		if shard.used > 0 {
			shard.rebuild(uint8(minute), r.shardSlots())
		}
		shard.mu.Unlock()
	}
}

// lastBefore returns the time of the process's last report before a point's millisecond.
// It is 0 if there was none within starts.ReportMemory.
func (r *reportTable) lastBefore(p process, time uint64) uint64 {
	if last := r.get(p).before(time - time%nanosPerMilli); time-last <= uint64(starts.ReportMemory) {
		return last
	}
	return 0
}

// closeAfter returns the time of the process's previous report, if time is that of its newest and
// at most maxShift later, or else 0. It counts the reports of a request that is not yet recorded too.
func (r *reportTable) closeAfter(p process, unrecorded reportTimes, time uint64) uint64 {
	if times := r.get(p).merge(unrecorded); times.newest == time && time-times.previous <= maxShift*nanosPerMilli {
		return times.previous
	}
	return 0
}
