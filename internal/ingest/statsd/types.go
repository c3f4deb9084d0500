package statsd

import "strings"

// A stored series has one type, but StatsD keeps counters and timers apart, so clients count and time under
// one name. Whichever of the two comes first, the histogram keeps the name and the counter takes counterSuffix.
// That holds for all counters of the name, whatever their tags, so that one query adds them up.
const (
	counterSuffix = "_total"
	// sharedNameLife is how long, in milliseconds, a shared name is remembered after its last line.
	sharedNameLife  = 24 * 60 * 60_000
	sharedNameBytes = 64
)

// seriesFor returns the series that takes a reading. It is of the reading's type.
func (t *table) seriesFor(r *reading) (*series, error) {
	s, err := t.find(r, "", r.kind)
	if err != nil {
		return nil, err
	}
	switch {
	case r.kind == counter && (t.isShared(s) || s.kind.isHistogram() && t.isInUse(s)):
		t.share(s)
		return t.suffixedCounter(r)
	case r.kind.isHistogram() && s.kind == counter && t.isInUse(s):
		return s, t.displaceCounter(s, r)
	default:
		return s, t.setKind(s, r.kind)
	}
}

func (t *table) isInUse(s *series) bool { return t.start-s.heard < typeLife }

// setKind changes the type of a series, unless that is in use with another.
func (t *table) setKind(s *series, k kind) error {
	if s.kind == k || s.kind.isHistogram() && k.isHistogram() {
		return nil
	}
	if t.isInUse(s) {
		return errOtherType
	}
	s.kind, s.value = k, 0
	return nil
}

func (t *table) suffixedCounter(r *reading) (*series, error) {
	s, err := t.find(r, counterSuffix, counter)
	if err != nil {
		return nil, err
	}
	return s, t.setKind(s, counter)
}

// displaceCounter gives a counter's series to a histogram's reading. The counts of this interval move to the
// counter's new series.
func (t *table) displaceCounter(s *series, r *reading) error {
	moved, err := t.suffixedCounter(r)
	if err != nil {
		return err
	}
	t.share(s)
	moved.heard, moved.standing = t.start, false
	if s.value != 0 {
		moved.value += s.value
		t.list(moved)
	}
	for _, time := range s.datedTimes {
		from, to := datedKey{series: s, time: time}, t.datedEntry(moved, time)
		t.dated[to] += t.dated[from]
		delete(t.dated, from)
	}
	s.kind, s.value, s.datedTimes = r.kind, 0, nil
	return nil
}

func (t *table) isShared(s *series) bool {
	if len(t.sharedNames) == 0 {
		return false
	}
	_, ok := t.sharedNames[s.name()]
	return ok
}

// share notes that the name of a series is both a counter's and a histogram's. A name that cannot be
// remembered for lack of memory is found again at each clash.
func (t *table) share(s *series) {
	name := s.name()
	if _, ok := t.sharedNames[name]; !ok {
		size := sharedNameBytes + len(name)
		if !t.makeRoom(size) {
			return
		}
		t.keptBytes += size
		t.sharedNames[strings.Clone(name)] = t.start // The name points into all the labels of the series.
	}
}

// sweepSharedNames forgets the names that have long had no series.
func (t *table) sweepSharedNames(now int64) {
	if len(t.sharedNames) == 0 {
		return
	}
	lastHeard := map[string]int64{}
	for _, s := range t.series {
		if t.isShared(s) {
			lastHeard[s.name()] = max(lastHeard[s.name()], s.heard)
		}
	}
	for name, heard := range t.sharedNames {
		heard = max(heard, lastHeard[name])
		t.sharedNames[name] = heard
		if now-heard > sharedNameLife {
			delete(t.sharedNames, name)
			t.keptBytes -= sharedNameBytes + len(name)
		}
	}
}
