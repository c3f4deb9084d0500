package scrape

import (
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

// loop decides when one target is scraped, and when its series end.
type loop struct {
	env     *environment
	changed chan struct{}
	// lastGood is the time of the target's last page that was stored, or 0.
	lastGood *atomic.Int64

	mu sync.Mutex
	// plan is nil while the target is gone.
	plan  *plan
	ended bool
}

func startLoop(first *plan, env *environment, logger *slog.Logger) *loop {
	l := &loop{env: env, changed: make(chan struct{}, 1), plan: first, lastGood: new(atomic.Int64)}
	env.loops.Go(func() {
		s := newScraper(first, env, logger, l.lastGood)
		defer s.close()
		l.run(s)
	})
	return l
}

// follow gives the loop a new plan, or nil if its target has gone. It reports false if the loop has
// ended. A scrape in progress finishes by the old plan.
func (l *loop) follow(p *plan) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.plan = p
	select {
	case l.changed <- struct{}{}:
	default:
	}
	return !l.ended
}

func (l *loop) currentPlan() *plan {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.plan
}

// endIfGone reports whether the loop has ended, which it does unless its target has just come back.
func (l *loop) endIfGone() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.ended = l.plan == nil
	return l.ended
}

func (l *loop) run(s *scraper) {
	grid := s.plan.schedule
	due := grid.first(time.Now())
	for l.env.ctx.Err() == nil {
		p := l.currentPlan()
		wake := due
		if p == nil {
			// Another loop may take over the same series. Its first samples get time to arrive, and
			// the store then leaves out the stale markers that would precede them.
			wake = due.Add(grid.interval + grid.interval/10)
			s.wasGone = true
		} else {
			s.adopt(p)
			if p.schedule != grid {
				grid = p.schedule
				due = grid.first(time.Now())
				wake = due
			}
		}

		select {
		case <-l.env.ctx.Done():
		case <-l.changed:
		case <-l.env.alarms.at(wake):
			if p != nil {
				due = l.scrape(s, due)
			} else if l.endIfGone() {
				s.markStale(due)
				return
			}
		}
	}
}

// scrape does the scrape that is due, and returns when the next one is.
func (l *loop) scrape(s *scraper, due time.Time) time.Time {
	grid, now := s.plan.schedule, time.Now()
	if latest := grid.latest(now); latest.After(due) {
		due = latest
	}
	at := now
	if l.env.AlignTimestamps {
		at = grid.align(due, now, l.env.TimestampTolerance)
	}
	l.env.metrics.delay.Observe(max(now.Sub(due), 0).Seconds())
	// The others that are due now take their time first, or the last of them would miss the tolerance.
	runtime.Gosched()
	s.scrape(at)
	return grid.next(due, time.Now())
}
