package starts_test

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
)

const (
	storyBegins = 1_800_000_000_000
	oneDay      = 86_400_000
)

// report is one sample as its sender gives it.
type report struct {
	start, time int64
	value       float64
	// life counts the true restarts before it.
	life int
	// lateBy delays its arrival, in milliseconds.
	lateBy int64
}

// story is what some senders report of one series, and the truth about it.
type story struct {
	*rand.Rand
	// pace is in events a millisecond.
	pace     float64
	interval int64
	length   int
	// hasStarts and isScraped describe the protocol, and fromSDK the sender.
	hasStarts, isScraped, fromSDK bool

	reports []report
	// truth is the events that happened within the story and were reported.
	truth float64
	// hidden is how many of them honest samples cannot show.
	hidden float64
	// atLimit is set if the story runs into a limit that docs/counting.md lists.
	atLimit bool
}

// events draws how many happen in some time. One interval in twenty has a burst.
func (s *story) events(millis int64) float64 {
	mean := s.pace * float64(millis) * (0.4 + 1.2*s.Float64())
	if s.IntN(20) == 0 {
		mean *= 2 + 48*s.Float64()*s.Float64()
	}
	return math.Floor(mean + s.Float64())
}

func (s *story) timeOf(i int) int64 { return storyBegins + int64(i)*s.interval + s.Int64N(50) }

// program is an honest sender.
type program struct {
	// oneRestartIn is how many reports there are to a restart, or 0.
	oneRestartIn int
	// atStartUp is the events that a restart brings, given the value before it.
	atStartUp func(before float64) float64
	// offset delays its reports, and start is 0 for one of up to two months ago.
	offset, start int64
}

// run adds a program's reports.
func (s *story) run(p program) {
	start := cmp.Or(p.start, storyBegins-10*oneDay-s.Int64N(50*oneDay))
	previous := report{start: start, time: s.timeOf(0) + p.offset}
	previous.value = math.Floor(s.pace*float64(previous.time-start)*(0.5+s.Float64()) + s.Float64())
	if start > storyBegins-oneDay {
		s.truth += previous.value
	}
	s.reports = append(s.reports, previous)
	for i := 1; i < s.length; i++ {
		r := report{start: previous.start, time: s.timeOf(i) + p.offset, life: previous.life}
		added := s.events(r.time - previous.time)
		r.value = previous.value + added
		if p.oneRestartIn > 0 && s.IntN(p.oneRestartIn) == 0 {
			r.start = previous.time + 1 + s.Int64N(r.time-previous.time-1)
			added = s.events(r.time - r.start)
			if p.atStartUp != nil {
				added += p.atStartUp(previous.value)
			}
			r.value, r.life = added, r.life+1
			s.noteRestart(previous, r)
		}
		s.truth += added
		s.reports, previous = append(s.reports, r), r
	}
}

// noteRestart allows for a restart that a counter which went on could have shown as well.
func (s *story) noteRestart(before, after report) {
	fell := after.value < before.value
	ageChange := math.Abs(float64(after.time - after.start - (before.time - before.start)))
	looksStamped := ageChange <= 150 && s.isScraped || ageChange <= 100
	switch {
	case after.value <= before.value/8:
	case !s.hasStarts || looksStamped:
		s.hidden += before.value
	case !fell && after.value > 20 && after.value < 2*before.value:
		s.hidden += before.value
	}
}

// allowForReturns allows for restarts without starts whose counter jumped to above its old value soon after,
// as it would after a false zero.
func (s *story) allowForReturns() {
	for i := 1; i < len(s.reports) && !s.hasStarts; i++ {
		left := s.reports[i-1]
		for j := i + 1; s.reports[i].value < left.value && j < len(s.reports); j++ {
			below, r := s.reports[j-1], s.reports[j]
			if below.time-s.reports[i].time > max(5*60_000, 3*s.interval+200) {
				break
			}
			if below.value < left.value && r.value >= left.value && r.value-below.value > 20 {
				s.hidden += left.value
			}
		}
	}
}

// someReport picks one that has neighbours.
func (s *story) someReport() int { return 3 + s.IntN(len(s.reports)-8) }

// renewStart gives the reports from one on a start that lies just before it, up to the next true restart.
func (s *story) renewStart(i int) {
	before, r := s.reports[i-1], s.reports[i]
	if r.value < before.value || r.time-before.time < 3 {
		return
	}
	start := before.time + 1 + s.Int64N(r.time-before.time-1)
	for j := i; j < len(s.reports) && s.reports[j].start == r.start; j++ {
		s.reports[j].start = start
	}
	s.noteYoungStart(i)
}

// noteYoungStart notes whether a report with a false young start passes for one of a short job.
func (s *story) noteYoungStart(i int) {
	before, r := s.reports[i-1], s.reports[i]
	if r.value <= 20 || r.value > before.value*9/8 || s.fellBefore(i) {
		s.atLimit = true
	}
}

func (s *story) fellBefore(i int) bool {
	for j := max(1, i-21); j < i; j++ {
		if s.reports[j].value < s.reports[j-1].value {
			return true
		}
	}
	return false
}

// restamp gives all reports but the first a start that depends on their times.
func (s *story) restamp(start func(previous, r report) int64) {
	for i := 1; i < len(s.reports); i++ {
		s.reports[i].start = start(s.reports[i-1], s.reports[i])
	}
	s.noteYoungStart(1)
}

// workers runs several programs on one series. Each starts some milliseconds after the one before.
func (s *story) workers(start, apart int64) {
	for i := range int64(2 + s.IntN(3)) {
		s.run(program{offset: i * (100 + s.Int64N(s.interval/8)), start: start + i*apart})
	}
	slices.SortStableFunc(s.reports, func(a, b report) int { return cmp.Compare(a.time, b.time) })
}

// behaviour is a way of sending. One that has no begin changes the reports of another.
type behaviour struct {
	name   string
	honest bool
	// needs says which protocols can show it.
	needs  func(*story) bool
	begin  func(*story)
	change func(*story)
}

func withStarts(s *story) bool       { return s.hasStarts }
func pushed(s *story) bool           { return !s.isScraped }
func scraped(s *story) bool          { return s.isScraped && s.hasStarts }
func pushedWithStarts(s *story) bool { return s.hasStarts && !s.isScraped }

var behaviours = []behaviour{
	{name: "steady", honest: true, begin: func(s *story) { s.run(program{}) }},
	{name: "restarts", honest: true, begin: func(s *story) { s.run(program{oneRestartIn: 25}) }},
	{name: "crashes often", honest: true, begin: func(s *story) { s.run(program{oneRestartIn: 3}) }},
	{name: "short jobs", honest: true, needs: withStarts, begin: func(s *story) { s.run(program{oneRestartIn: 1, start: storyBegins - 4_000}) }},
	{name: "works hard at start-up", honest: true, begin: func(s *story) {
		s.run(program{oneRestartIn: 25, atStartUp: func(float64) float64 { return s.events(30 * s.interval) }})
	}},
	{name: "loads all again", honest: true, needs: withStarts, begin: func(s *story) {
		s.run(program{oneRestartIn: 25, atStartUp: func(before float64) float64 { return math.Floor(before * (0.9 + s.Float64()/10)) }})
	}},
	{name: "idle, then busy", honest: true, begin: func(s *story) {
		pace := s.pace
		s.pace = 0
		s.run(program{})
		s.pace = pace
		var added float64
		for i := s.someReport(); i < len(s.reports); i++ {
			added += s.events(s.interval)
			s.reports[i].value += added
		}
		s.truth += added
	}},
	{name: "young SDK workers", honest: true, needs: func(s *story) bool { return s.fromSDK }, begin: func(s *story) {
		s.workers(storyBegins-s.interval, 1+s.Int64N(s.interval/8))
		// A worker is not told from a mirror if it is far busier than the first, but not twice as busy as the last.
		for i := 1; i < len(s.reports) && s.reports[i].time < storyBegins+s.interval; i++ {
			if s.reports[i].value > 10*s.reports[0].value {
				s.hidden += s.reports[i-1].value
			}
		}
	}},
	{name: "lost, late and repeated", honest: true, needs: pushed, change: func(s *story) {
		for range 6 {
			i := s.someReport()
			again := s.reports[i]
			again.lateBy = s.Int64N(8 * s.interval)
			s.reports[i].lateBy = s.Int64N(8 * s.interval)
			s.reports = slices.Insert(s.reports, i, again)
		}
		i := s.someReport()
		if s.reports[i-1].start == s.reports[i+2].start && s.reports[i-1].time < s.reports[i].time {
			s.reports = slices.Delete(s.reports, i, i+2)
		}
	}},
	{name: "target's clock is off", honest: true, needs: scraped, change: func(s *story) {
		skew := s.Int64N(120_000) - 60_000
		for i := range s.reports {
			if s.reports[i].start > storyBegins {
				s.reports[i].start += skew
			}
		}
		// Restarts under two seconds apart look like one start that wobbles.
		for i := 1; i < len(s.reports); i++ {
			if moved := s.reports[i].start - s.reports[i-1].start; moved > 0 && moved <= 2_000 {
				s.hidden += s.reports[i].value + s.reports[i-1].value
			}
		}
	}},

	{name: "mirror's collector restarts", needs: withStarts, change: func(s *story) { s.renewStart(s.someReport()) }},
	{name: "reset and set at each poll", needs: withStarts, change: func(s *story) {
		for i, every := 1, 1+s.IntN(4); i < len(s.reports); i += every {
			s.renewStart(i)
		}
	}},
	{name: "start is the time", needs: withStarts, change: func(s *story) { s.restamp(func(_, r report) int64 { return r.time }) }},
	{name: "start trails the time", needs: withStarts, change: func(s *story) {
		lag := []int64{1, 1_000, 60_000}[s.IntN(3)]
		s.restamp(func(_, r report) int64 { return r.time - lag })
	}},
	{name: "start is the last report", needs: pushedWithStarts, change: func(s *story) {
		s.restamp(func(previous, _ report) int64 { return previous.time })
		if s.reports[1].value < s.reports[0].value {
			s.atLimit = true // By remote write, these are the starts and values of deltas.
		}
	}},
	{name: "start wobbles", needs: func(s *story) bool { return s.hasStarts && !s.fromSDK }, change: func(s *story) {
		for i := range s.reports {
			s.reports[i].start -= s.Int64N(1_000)
		}
	}},
	{name: "boot time drifts", needs: withStarts, change: func(s *story) {
		from, drift := s.someReport(), []int64{-3_600_000, -4_000, 4_000, 3_600_000}[s.IntN(4)]
		for i := from; i < len(s.reports) && s.reports[i].start < storyBegins-oneDay; i++ {
			s.reports[i].start += drift
		}
	}},
	{name: "dips", change: func(s *story) {
		for range 3 {
			i := s.someReport()
			s.reports[i].value = min(s.reports[i].value, max(0, s.reports[i-1].value-1-s.events(s.interval/10)))
		}
	}},
	{name: "serves a stale reading", change: func(s *story) {
		i := s.someReport()
		s.reports[i].value = min(s.reports[i].value, s.reports[i-3].value)
	}},
	{name: "reads zero for a while", change: func(s *story) {
		from := s.someReport()
		for i := from; i < from+1+s.IntN(3); i++ {
			s.reports[i].value = 0
		}
	}},
	{name: "a part of the sum leaves", change: func(s *story) {
		from := s.someReport()
		part, until := math.Floor(s.reports[from].value*s.Float64()/2), from+1+s.IntN(2*s.length)
		for i := from; i < min(until, len(s.reports)) && s.reports[i].value >= part && s.reports[i].start == s.reports[from].start; i++ {
			s.reports[i].value -= part
		}
	}},
	{name: "one reading is garbage", change: func(s *story) { s.reports[s.someReport()].value += 1 << 40 }},
	{name: "restored from disk", needs: withStarts, change: func(s *story) {
		i := s.someReport()
		lost, start := s.events(s.interval/2), s.reports[i].start
		for j := i; j < len(s.reports) && s.reports[j].start == start; j++ {
			s.reports[j].start, s.reports[j].value = s.reports[i].time-1-s.interval/2, max(0, s.reports[j].value-lost)
		}
		s.noteYoungStart(i)
	}},
	{name: "clock steps back", needs: pushed, change: func(s *story) {
		step := 1 + s.Int64N(3*s.interval)
		for i := s.someReport(); i < len(s.reports); i++ {
			s.reports[i].time, s.reports[i].lateBy = s.reports[i].time-step, s.reports[i].lateBy+step
			if s.reports[i].start > storyBegins {
				s.atLimit = true // A restart is then out of order with the samples before it.
			}
		}
	}},
	{name: "replicas race", needs: pushed, change: func(s *story) {
		offset := 1 + s.Int64N(1_000)
		for i, n := 1, len(s.reports); i < n-1; i++ {
			copied, next := s.reports[i], s.reports[i+1]
			copied.time += offset
			if s.IntN(4) == 0 && next.start == copied.start && next.value > copied.value {
				// It read the counter a moment after the other, but stamped it earlier.
				copied.time, copied.lateBy = copied.time-2*offset, int64(s.IntN(2))*3*offset
				copied.value += math.Floor((next.value - copied.value) / 50)
			}
			if copied.start < copied.time {
				s.reports = append(s.reports, copied)
			}
		}
	}},
	{name: "two collectors mirror one counter", needs: func(s *story) bool { return pushedWithStarts(s) && !s.fromSDK }, begin: func(s *story) {
		s.run(program{})
		for i := 1; i < len(s.reports); i += 2 {
			s.reports[i].start += 3 * oneDay
		}
	}},
	{name: "old workers share a series", begin: func(s *story) {
		s.workers(storyBegins-20*oneDay, []int64{200, 200_000}[s.IntN(2)])
	}},
	{name: "forked workers share one start", begin: func(s *story) { s.workers(storyBegins-20*oneDay, 0) }},
	{name: "old process outlives the hand-over", needs: pushedWithStarts, begin: func(s *story) {
		s.run(program{})
		at := s.someReport()
		last := at + 1 + s.IntN(3)
		s.truth = s.reports[last].value - s.reports[0].value
		successor := report{start: s.reports[at].time + 1_000}
		s.reports = s.reports[:last+1]
		for i := at; i < s.length; i++ {
			successor.time, successor.value = s.timeOf(i)+s.interval/2, successor.value+s.events(s.interval)
			s.reports = append(s.reports, successor)
		}
		s.truth += successor.value
		slices.SortStableFunc(s.reports, func(a, b report) int { return cmp.Compare(a.time, b.time) })
	}},
}
