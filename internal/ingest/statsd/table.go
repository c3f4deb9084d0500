package statsd

import (
	"hash/maphash"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// What things are taken to cost in memory, and how much of it they may use together.
const (
	maxTableBytes = 256 << 20
	tablePercent  = 15
	seriesBytes   = 384
	bucketBytes   = 32
	memberBytes   = 24
	datedBytes    = 128
	// The table has at most one alias for so many bytes of its limit.
	bytesPerAlias = 512
)

// Times are in milliseconds.
const (
	// setWindow is the time over which a set's members are counted: StatsD's usual flush.
	setWindow = 10_000
	// seriesLife is how long a silent series stays in memory. After it, a gauge gives way to a new series.
	seriesLife = 5 * 60_000
	// gaugeLife is how long a silent gauge keeps its value while there is room.
	gaugeLife = 24 * 60 * 60_000
	// typeLife is how long a series must be silent before it may change its type.
	typeLife = 60_000
	// sweepEvery is also how often a silent gauge is stored again.
	sweepEvery = 60_000
)

// series is what is known of one label set. Its key and labels never change.
type series struct {
	key    push.Key
	labels labels.Labels
	size   int
	kind   kind
	// heard is the start of the last interval in which it had a line.
	heard int64
	// alias is its latest spelling. Others may still lead to it after it has expired.
	alias   push.Key
	expired bool

	// changed is set while the series is listed for the next flush.
	changed bool
	// standing is set on a gauge whose last line had no time of its own, and so holds from then on.
	standing bool
	// adjusted is set on a gauge that has had a + or a -, whose sender will not repeat the whole value.
	adjusted bool
	// value is a counter's sum in this interval, or a gauge's value.
	value        float64
	observations *observations
	members      map[uint64]struct{}
	// datedTimes are those of its entries in the table's dated.
	datedTimes []int64
}

func (s *series) name() string { return s.labels.Get(model.MetricNameLabel) }

// point is a series' result for one interval.
type point struct {
	series      *series
	kind        kind
	start, time int64
	value       float64
	histogram   metric.Histogram
	fingerprint uint32
}

type datedKey struct {
	series *series
	time   int64
}

// table adds up readings between flushes. It is not safe for concurrent use.
type table struct {
	limit int
	// kept is the memory of the series, and the others that of the current interval and set window.
	keptBytes, intervalBytes, windowBytes int

	series map[push.Key]*series
	// aliases finds a series by its spelling on the wire.
	aliases       map[push.Key]*series
	changed, sets []*series
	// idle holds the gauges that the last sweep found idle. The last is the first to give way.
	idle []*series
	// dated holds the counts and gauges that came with their own time.
	dated map[datedKey]float64
	// sharedNames holds the names that both a counter and a histogram use, and when each last had a series.
	sharedNames map[string]int64

	start, windowStart, swept int64

	seed    maphash.Seed
	scratch labels.ScratchBuilder
	spelled []byte
}

func newTable(limit int, start int64) *table {
	return &table{
		limit: limit, start: start, windowStart: start, swept: start, seed: maphash.MakeSeed(),
		series: map[push.Key]*series{}, aliases: map[push.Key]*series{}, dated: map[datedKey]float64{},
		sharedNames: map[string]int64{},
	}
}

func (t *table) bytes() int { return t.keptBytes + t.intervalBytes + t.windowBytes }

// add takes all of a reading, or none of it.
func (t *table) add(r *reading) error {
	// Plain counters and gauges need no more memory, so they go on when it is used up.
	dated := r.time != 0 && r.kind <= gauge
	if (dated || r.kind > gauge) && t.bytes() >= t.limit {
		return errFull
	}
	s, err := t.seriesFor(r)
	if err != nil {
		return err
	}
	s.heard, s.standing = t.start, r.kind == gauge && !dated

	switch {
	case dated:
		t.addDated(s, r)
		return nil
	case r.kind == set:
		t.addMember(s, r.member)
		return nil
	case r.kind == counter:
		s.value += r.total()
	case r.kind == gauge:
		for _, n := range r.values {
			adjusts := n.signed && !r.absolute
			if !adjusts {
				s.value = 0
			}
			s.value += n.value
			s.adjusted = s.adjusted || adjusts
		}
	default:
		t.observe(s, r)
	}
	t.list(s)
	return nil
}

// list makes the next flush store a series.
func (t *table) list(s *series) {
	if !s.changed {
		s.changed, t.changed = true, append(t.changed, s)
	}
}

func (r *reading) total() (sum float64) {
	for _, n := range r.values {
		sum += n.value * r.weight
	}
	return sum
}

// find returns the series of a reading's name with a suffix. If there is none, it makes one of the given
// kind, if there is room.
func (t *table) find(r *reading, suffix string, k kind) (*series, error) {
	t.spelled = append(append(t.spelled[:0], r.name...), '|')
	t.spelled = append(append(t.spelled, suffix...), '|')
	t.spelled = append(append(append(t.spelled, r.tags...), '|'), r.container...)
	alias := push.KeyOf(t.spelled)
	if s := t.aliases[alias]; s != nil && !s.expired {
		return s, nil
	}

	set, err := r.labels(suffix, &t.scratch)
	if err != nil {
		return nil, &fault{push.InvalidLabels, err.Error()}
	}
	t.spelled = set.Bytes(t.spelled)
	key := push.KeyOf(t.spelled)
	s := t.series[key]
	if s == nil {
		size := seriesBytes + len(t.spelled)
		if !t.makeRoom(size) {
			return nil, errFull
		}
		s = &series{key: key, labels: set, size: size, kind: k, heard: t.start}
		t.series[key] = s
		t.keptBytes += size
	}
	if len(t.aliases) >= t.limit/bytesPerAlias {
		clear(t.aliases)
	}
	t.aliases[alias], s.alias = s, alias
	return s, nil
}

// makeRoom reports whether a new series of some size fits, if need be in place of idle gauges.
func (t *table) makeRoom(size int) bool {
	// A quarter is left for what the series that exist collect.
	for t.keptBytes+size > t.limit/4*3 {
		if len(t.idle) == 0 {
			return false
		}
		last := len(t.idle) - 1
		s := t.idle[last]
		t.idle[last], t.idle = nil, t.idle[:last]
		// It may have had a line since the sweep.
		if t.start-s.heard > seriesLife {
			t.expire(s)
		}
	}
	return true
}

// expire forgets a series. What it has collected for the next flush is still stored.
func (t *table) expire(s *series) {
	delete(t.series, s.key)
	delete(t.aliases, s.alias)
	t.keptBytes -= s.size
	s.expired = true
}

// addDated takes a count or a gauge at the sender's time. Such a gauge is never an adjustment.
func (t *table) addDated(s *series, r *reading) {
	key := t.datedEntry(s, r.time)
	if r.kind == counter {
		t.dated[key] += r.total()
	} else {
		t.dated[key] = r.values[len(r.values)-1].value
	}
}

// datedEntry returns the key of a series' entry for a time, which it makes if need be.
func (t *table) datedEntry(s *series, time int64) datedKey {
	key := datedKey{series: s, time: time}
	if _, ok := t.dated[key]; !ok {
		t.dated[key], s.datedTimes = 0, append(s.datedTimes, time)
		t.intervalBytes += datedBytes
	}
	return key
}

func (t *table) addMember(s *series, member []byte) {
	if s.members == nil {
		s.members, t.sets = map[uint64]struct{}{}, append(t.sets, s)
	}
	before := len(s.members)
	s.members[maphash.Bytes(t.seed, member)] = struct{}{}
	t.windowBytes += (len(s.members) - before) * memberBytes
}

func (t *table) observe(s *series, r *reading) {
	if s.observations == nil {
		s.observations = &observations{}
	}
	before := s.observations.size()
	for _, n := range r.values {
		s.observations.add(n.value, r.weight)
	}
	t.intervalBytes += (s.observations.size() - before) * bucketBytes
}

func (k kind) metricType() model.MetricType {
	switch k {
	case counter:
		return model.MetricTypeCounter
	case gauge, set:
		return model.MetricTypeGauge
	default:
		return model.MetricTypeHistogram
	}
}
