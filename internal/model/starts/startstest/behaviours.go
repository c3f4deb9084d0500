package startstest

import (
	"cmp"
	"math"
	"slices"
)

// Behaviour is a way of sending. One that has no begin changes the reports of another.
type Behaviour struct {
	Name   string
	Honest bool
	// Defeats is set if the first fault of a story often cannot be told from events.
	Defeats bool
	// Shares is set if several processes write the series.
	Shares bool
	// needs says which protocols can show it.
	needs  func(*Story) bool
	begin  func(*Story)
	change func(*Story)
}

func withStarts(s *Story) bool       { return s.HasStarts }
func pushed(s *Story) bool           { return !s.isScraped() }
func scraped(s *Story) bool          { return s.isScraped() && s.HasStarts }
func pushedWithStarts(s *Story) bool { return s.HasStarts && !s.isScraped() }

// Behaviours are those of honest programs, and faults from public bug reports.
var Behaviours = []Behaviour{
	{Name: "steady", Honest: true, begin: func(s *Story) { s.run(program{}) }},
	{Name: "restarts", Honest: true, begin: func(s *Story) { s.run(program{oneRestartIn: 25}) }},
	{Name: "crashes often", Honest: true, begin: func(s *Story) { s.run(program{oneRestartIn: 3}) }},
	{Name: "short jobs", Honest: true, needs: withStarts, begin: func(s *Story) { s.run(program{oneRestartIn: 1, start: Begins - 4_000}) }},
	{Name: "works hard at start-up", Honest: true, begin: func(s *Story) {
		s.run(program{oneRestartIn: 25, atStartUp: func(float64) float64 { return s.events(30 * s.interval) }})
	}},
	{Name: "loads all again", Honest: true, needs: withStarts, begin: func(s *Story) {
		s.run(program{oneRestartIn: 25, atStartUp: func(before float64) float64 { return math.Floor(before * (0.9 + s.Float64()/10)) }})
	}},
	{Name: "idle, then busy", Honest: true, begin: func(s *Story) {
		pace := s.pace
		s.pace = 0
		s.run(program{})
		s.pace = pace
		var added float64
		for i := s.someReport(); i < len(s.Reports); i++ {
			added += s.events(s.interval)
			s.Reports[i].Value += added
		}
		s.Truth += added
	}},
	{Name: "young SDK workers", Honest: true, needs: func(s *Story) bool { return s.FromSDK }, begin: func(s *Story) {
		s.workers(Begins-s.interval, 1+s.Int64N(s.interval/8))
		// A worker is not told from a mirror if it is far busier than the first, but not twice as busy as the last.
		for i := 1; i < len(s.Reports) && s.Reports[i].Time < Begins+s.interval; i++ {
			if s.Reports[i].Value > 10*s.Reports[0].Value {
				s.Hidden += s.Reports[i-1].Value
			}
		}
	}},
	{Name: "lost, late and repeated", Honest: true, needs: pushed, change: func(s *Story) {
		for range 6 {
			i := s.someReport()
			again := s.Reports[i]
			again.LateBy = s.Int64N(8 * s.interval)
			s.Reports[i].LateBy = s.Int64N(8 * s.interval)
			s.Reports = slices.Insert(s.Reports, i, again)
		}
		i := s.someReport()
		if s.Reports[i-1].Start == s.Reports[i+2].Start && s.Reports[i-1].Time < s.Reports[i].Time {
			s.Reports = slices.Delete(s.Reports, i, i+2)
		}
	}},
	{Name: "target's clock is off", Honest: true, needs: scraped, change: func(s *Story) {
		skew := s.Int64N(120_000) - 60_000
		for i := range s.Reports {
			if s.Reports[i].Start > Begins {
				s.Reports[i].Start += skew
			}
		}
		// Restarts under two seconds apart look like one start that wobbles.
		for i := 1; i < len(s.Reports); i++ {
			if moved := s.Reports[i].Start - s.Reports[i-1].Start; moved > 0 && moved <= 2_000 {
				s.Hidden += s.Reports[i].Value + s.Reports[i-1].Value
			}
		}
	}},

	{Name: "mirror's collector restarts", needs: withStarts, change: func(s *Story) { s.renewStart(s.someReport()) }},
	{Name: "reset and set at each poll", needs: withStarts, change: func(s *Story) {
		for i, every := 1, 1+s.IntN(4); i < len(s.Reports); i += every {
			s.renewStart(i)
		}
	}},
	{Name: "start is the time", needs: withStarts, change: func(s *Story) { s.restamp(func(_, r Report) int64 { return r.Time }) }},
	{Name: "start trails the time", needs: withStarts, change: func(s *Story) {
		lag := []int64{1, 1_000, 60_000}[s.IntN(3)]
		s.restamp(func(_, r Report) int64 { return r.Time - lag })
	}},
	{Name: "start is the last report", needs: pushedWithStarts, change: func(s *Story) {
		s.restamp(func(previous, _ Report) int64 { return previous.Time })
		if s.Reports[1].Value < s.Reports[0].Value {
			s.AtLimit = true // By remote write, these are the starts and values of deltas.
		}
	}},
	{Name: "start wobbles", needs: func(s *Story) bool { return s.HasStarts && !s.FromSDK }, change: func(s *Story) {
		for i := range s.Reports {
			s.Reports[i].Start -= s.Int64N(1_000)
		}
	}},
	{Name: "boot time drifts", needs: withStarts, change: func(s *Story) {
		from, drift := s.someReport(), []int64{-3_600_000, -4_000, 4_000, 3_600_000}[s.IntN(4)]
		for i := from; i < len(s.Reports) && s.Reports[i].Start < Begins-oneDay; i++ {
			s.Reports[i].Start += drift
		}
	}},
	{Name: "dips", change: func(s *Story) {
		for range 3 {
			i := s.someReport()
			s.Reports[i].Value = min(s.Reports[i].Value, max(0, s.Reports[i-1].Value-1-s.events(s.interval/10)))
		}
	}},
	{Name: "serves a stale reading", change: func(s *Story) {
		i := s.someReport()
		s.Reports[i].Value = min(s.Reports[i].Value, s.Reports[i-3].Value)
	}},
	{Name: "reads zero for a while", change: func(s *Story) {
		from := s.someReport()
		for i := from; i < from+1+s.IntN(3); i++ {
			s.Reports[i].Value = 0
		}
	}},
	{Name: "a part of the sum leaves", Defeats: true, change: func(s *Story) {
		from := s.someReport()
		part, until := math.Floor(s.Reports[from].Value*s.Float64()/2), from+1+s.IntN(2*s.length)
		for i := from; i < min(until, len(s.Reports)) && s.Reports[i].Value >= part && s.Reports[i].Start == s.Reports[from].Start; i++ {
			s.Reports[i].Value -= part
		}
	}},
	{Name: "one reading is garbage", Defeats: true, change: func(s *Story) { s.Reports[s.someReport()].Value += 1 << 40 }},
	{Name: "restored from disk", Defeats: true, needs: withStarts, change: func(s *Story) {
		i := s.someReport()
		lost, start := s.events(s.interval/2), s.Reports[i].Start
		for j := i; j < len(s.Reports) && s.Reports[j].Start == start; j++ {
			s.Reports[j].Start, s.Reports[j].Value = s.Reports[i].Time-1-s.interval/2, max(0, s.Reports[j].Value-lost)
		}
		s.noteYoungStart(i)
	}},
	{Name: "clock steps back", needs: pushed, change: func(s *Story) {
		step := 1 + s.Int64N(3*s.interval)
		for i := s.someReport(); i < len(s.Reports); i++ {
			s.Reports[i].Time, s.Reports[i].LateBy = s.Reports[i].Time-step, s.Reports[i].LateBy+step
			if s.Reports[i].Start > Begins {
				s.AtLimit = true // A restart is then out of order with the samples before it.
			}
		}
	}},
	{Name: "replicas race", needs: pushed, change: func(s *Story) {
		offset := 1 + s.Int64N(1_000)
		for i, n := 1, len(s.Reports); i < n-1; i++ {
			copied, next := s.Reports[i], s.Reports[i+1]
			copied.Time += offset
			if s.IntN(4) == 0 && next.Start == copied.Start && next.Value > copied.Value {
				// It read the counter a moment after the other, but stamped it earlier.
				copied.Time, copied.LateBy = copied.Time-2*offset, int64(s.IntN(2))*3*offset
				copied.Value += math.Floor((next.Value - copied.Value) / 50)
			}
			if copied.Start < copied.Time {
				s.Reports = append(s.Reports, copied)
			}
		}
	}},
	{Name: "two collectors mirror one counter", needs: func(s *Story) bool { return pushedWithStarts(s) && !s.FromSDK }, begin: func(s *Story) {
		s.run(program{})
		for i := 1; i < len(s.Reports); i += 2 {
			s.Reports[i].Start += 3 * oneDay
		}
	}},
	{Name: "old workers share a series", Shares: true, needs: withStarts, begin: func(s *Story) {
		s.workers(Begins-20*oneDay, []int64{200, 200_000}[s.IntN(2)])
	}},
	{Name: "workers with one start, or none", Defeats: true, Shares: true, begin: func(s *Story) { s.workers(Begins-20*oneDay, 0) }},
	{Name: "old process outlives the hand-over", needs: pushedWithStarts, begin: func(s *Story) {
		s.run(program{})
		at := s.someReport()
		last := at + 1 + s.IntN(3)
		s.Truth = s.Reports[last].Value - s.Reports[0].Value
		successor := Report{Start: s.Reports[at].Time + 1_000}
		s.Reports = s.Reports[:last+1]
		for i := at; i < s.length; i++ {
			successor.Time, successor.Value = s.timeOf(i)+s.interval/2, successor.Value+s.events(s.interval)
			s.Reports = append(s.Reports, successor)
		}
		s.Truth += successor.Value
		slices.SortStableFunc(s.Reports, func(a, b Report) int { return cmp.Compare(a.Time, b.Time) })
	}},
}

// Mixes returns the honest behaviours that any protocol can show, and those that can change their reports.
func Mixes() (beginnings, changes []*Behaviour) {
	for i := range Behaviours {
		if b := &Behaviours[i]; b.change != nil {
			changes = append(changes, b)
		} else if b.Honest && b.needs == nil {
			beginnings = append(beginnings, b)
		}
	}
	return beginnings, changes
}
