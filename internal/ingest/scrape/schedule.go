package scrape

import "time"

// schedule is a grid of times on the wall clock, so a target keeps its beat across restarts.
type schedule struct {
	interval, phase time.Duration
}

// Phases are multiples of phaseStep, so that scrapes which would be close together begin together. Waking
// an idle core and filling its caches costs about as much as reading a page, and they then share that.
// A short interval has a finer step, so that it has leastPhases.
const (
	phaseStep   = 50 * time.Millisecond
	leastPhases = 20
)

// newSchedule picks the phase by a hash, which spreads targets over the interval.
func newSchedule(interval time.Duration, hash uint64) schedule {
	step := min(phaseStep, interval/leastPhases).Truncate(time.Millisecond)
	return schedule{interval, time.Duration(hash % uint64(interval)).Truncate(max(step, time.Millisecond))}
}

// latest is the last time of the grid that is not after now.
func (s schedule) latest(now time.Time) time.Time {
	past := (time.Duration(now.UnixNano()) - s.phase) % s.interval
	return now.Round(0).Add(-past)
}

// first is the earliest time of the grid after now.
func (s schedule) first(now time.Time) time.Time { return s.latest(now).Add(s.interval) }

// next is when to scrape after the scrape that was due then. A scrape that overran is followed by
// one at once, and never by a burst.
func (s schedule) next(due, now time.Time) time.Time {
	switch latest := s.latest(now); {
	case latest.After(due):
		return latest
	case due.Sub(now) > s.interval: // The clock was set back.
		return s.first(now)
	default:
		return due.Add(s.interval)
	}
}

// align hides the jitter of timers, because evenly spaced times take almost no room in the store.
func (s schedule) align(due, now time.Time, tolerance time.Duration) time.Time {
	if now.Sub(due).Abs() <= min(tolerance, s.interval/100) {
		return due
	}
	return now
}
