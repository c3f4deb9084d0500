// Package startstest makes up stories of honest and faulty senders, whose true counts are known.
package startstest

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/onset-metrics/onset/internal/model/metric"
)

const (
	// Begins is about the time of each story's first report. None lasts much over an hour.
	Begins = 1_800_000_000_000
	oneDay = 86_400_000
)

// Report is one sample as its sender gives it.
type Report struct {
	Start, Time int64
	Value       float64
	// Life counts the true restarts before it.
	Life int
	// LateBy delays its arrival, in milliseconds.
	LateBy int64
}

// Story is what some senders report of one series, and the truth about it.
type Story struct {
	*rand.Rand
	// pace is in events a millisecond.
	pace     float64
	interval int64
	length   int
	Protocol

	Reports []Report
	// Truth is the events that happened within the story and were reported.
	Truth float64
	// Hidden is how many of them honest samples cannot show.
	Hidden float64
	// AtLimit is set if the story runs into a limit that docs/counting.md lists.
	AtLimit bool
}

// events draws how many happen in some time. One interval in twenty has a burst.
func (s *Story) events(millis int64) float64 {
	mean := s.pace * float64(millis) * (0.4 + 1.2*s.Float64())
	if s.IntN(20) == 0 {
		mean *= 2 + 48*s.Float64()*s.Float64()
	}
	return math.Floor(mean + s.Float64())
}

func (s *Story) timeOf(i int) int64 { return Begins + int64(i)*s.interval + s.Int64N(50) }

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
func (s *Story) run(p program) {
	start := cmp.Or(p.start, Begins-10*oneDay-s.Int64N(50*oneDay))
	previous := Report{Start: start, Time: s.timeOf(0) + p.offset}
	previous.Value = math.Floor(s.pace*float64(previous.Time-start)*(0.5+s.Float64()) + s.Float64())
	if start > Begins-oneDay {
		s.Truth += previous.Value
	}
	s.Reports = append(s.Reports, previous)
	for i := 1; i < s.length; i++ {
		r := Report{Start: previous.Start, Time: s.timeOf(i) + p.offset, Life: previous.Life}
		added := s.events(r.Time - previous.Time)
		r.Value = previous.Value + added
		if p.oneRestartIn > 0 && s.IntN(p.oneRestartIn) == 0 {
			r.Start = previous.Time + 1 + s.Int64N(r.Time-previous.Time-1)
			added = s.events(r.Time - r.Start)
			if p.atStartUp != nil {
				added += p.atStartUp(previous.Value)
			}
			r.Value, r.Life = added, r.Life+1
			s.noteRestart(previous, r)
		}
		s.Truth += added
		s.Reports, previous = append(s.Reports, r), r
	}
}

// noteRestart allows for a restart that a counter which went on could have shown as well.
func (s *Story) noteRestart(before, after Report) {
	fell := after.Value < before.Value
	ageChange := math.Abs(float64(after.Time - after.Start - (before.Time - before.Start)))
	looksStamped := ageChange <= 150 && s.isScraped() || ageChange <= 100
	switch {
	case after.Value <= before.Value/8:
	case !s.HasStarts || looksStamped:
		s.Hidden += before.Value
	case !fell && after.Value > 20 && after.Value < 2*before.Value:
		s.Hidden += before.Value
	}
}

// allowForReturns allows for restarts without starts whose counter jumped to above its old value soon after,
// as it would after a false zero.
func (s *Story) allowForReturns() {
	for i := 1; i < len(s.Reports) && !s.HasStarts; i++ {
		left := s.Reports[i-1]
		for j := i + 1; s.Reports[i].Value < left.Value && j < len(s.Reports); j++ {
			below, r := s.Reports[j-1], s.Reports[j]
			if below.Time-s.Reports[i].Time > max(5*60_000, 3*s.interval+200) {
				break
			}
			if below.Value < left.Value && r.Value >= left.Value && r.Value-below.Value > 20 {
				s.Hidden += left.Value
			}
		}
	}
}

// someReport picks one that has neighbours.
func (s *Story) someReport() int { return 3 + s.IntN(len(s.Reports)-8) }

// renewStart gives the reports from one on a start that lies just before it, up to the next true restart.
func (s *Story) renewStart(i int) {
	before, r := s.Reports[i-1], s.Reports[i]
	if r.Value < before.Value || r.Time-before.Time < 3 {
		return
	}
	start := before.Time + 1 + s.Int64N(r.Time-before.Time-1)
	for j := i; j < len(s.Reports) && s.Reports[j].Start == r.Start; j++ {
		s.Reports[j].Start = start
	}
	s.noteYoungStart(i)
}

// noteYoungStart notes whether a report with a false young start passes for one of a short job.
func (s *Story) noteYoungStart(i int) {
	before, r := s.Reports[i-1], s.Reports[i]
	if r.Value <= 20 || r.Value > before.Value*9/8 || s.fellBefore(i) {
		s.AtLimit = true
	}
}

func (s *Story) fellBefore(i int) bool {
	for j := max(1, i-21); j < i; j++ {
		if s.Reports[j].Value < s.Reports[j-1].Value {
			return true
		}
	}
	return false
}

// restamp gives all reports but the first a start that depends on their times.
func (s *Story) restamp(start func(previous, r Report) int64) {
	for i := 1; i < len(s.Reports); i++ {
		s.Reports[i].Start = start(s.Reports[i-1], s.Reports[i])
	}
	s.noteYoungStart(1)
}

// workers runs several programs on one series. Each starts some milliseconds after the one before.
func (s *Story) workers(start, apart int64) {
	for i := range int64(2 + s.IntN(3)) {
		s.run(program{offset: i * (100 + s.Int64N(s.interval/8)), start: start + i*apart})
	}
	slices.SortStableFunc(s.Reports, func(a, b Report) int { return cmp.Compare(a.Time, b.Time) })
}

// Protocol is a way in, with what its sender knows.
type Protocol struct {
	Source             metric.Source
	HasStarts, FromSDK bool
}

// Protocols lists them all.
var Protocols = []Protocol{
	{metric.Scrape, true, false}, {metric.Scrape, false, false},
	{metric.OTLP, true, false}, {metric.OTLP, true, true},
	{metric.RemoteWrite, true, false}, {metric.RemoteWrite, false, false},
}

func (s *Story) isScraped() bool { return s.Source == metric.Scrape }

// Tell makes up a story that shows all of some behaviours, at a pace from one event a day to a million a
// second. It returns nil if none of the protocols can show them.
func Tell(r *rand.Rand, protocols []Protocol, shown ...*Behaviour) *Story {
	const slowest, fastest = 1.0 / oneDay, 1000.0
	s := &Story{
		Rand: r, pace: slowest * math.Pow(fastest/slowest, r.Float64()),
		interval: []int64{10_000, 15_000, 30_000, 60_000}[r.IntN(4)], length: 30 + r.IntN(30),
	}
	for _, i := range r.Perm(len(protocols)) {
		s.Protocol = protocols[i]
		if !slices.ContainsFunc(shown, func(b *Behaviour) bool { return b.needs != nil && !b.needs(s) }) {
			s.unfold(shown)
			return s
		}
	}
	return nil
}

func (s *Story) unfold(shown []*Behaviour) {
	if shown[0].begin != nil {
		shown[0].begin(s)
	} else {
		s.run(program{})
	}
	s.allowForReturns()
	for _, b := range shown {
		if b.change != nil {
			b.change(s)
			slices.SortStableFunc(s.Reports, func(a, b Report) int { return cmp.Compare(a.Time, b.Time) })
		}
	}
}

// Arrivals returns the reports in the order in which they arrive, with the starts that the protocol carries.
func (s *Story) Arrivals() []Report {
	arrivals := slices.Clone(s.Reports)
	slices.SortStableFunc(arrivals, func(a, b Report) int { return cmp.Compare(a.Time+a.LateBy, b.Time+b.LateBy) })
	for i := range arrivals {
		if !s.HasStarts {
			arrivals[i].Start = 0
		}
	}
	return arrivals
}

func (s *Story) String() string {
	var text strings.Builder
	for i, r := range s.Reports {
		if i == 0 || r.Start != s.Reports[i-1].Start {
			fmt.Fprintf(&text, "(from %d) ", r.Start-Begins)
		}
		fmt.Fprintf(&text, "%d:%.0f ", r.Time-Begins, r.Value)
	}
	return text.String()
}
