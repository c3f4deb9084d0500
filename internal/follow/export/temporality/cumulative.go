package temporality

import (
	"math"
	"time"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// idleLimit is how long a sum is kept with no delta, by the times in the log.
const idleLimit = int64(time.Hour / time.Millisecond)

// ToCumulative turns deltas into running sums. The zero value is ready to use.
type ToCumulative struct {
	// Strict restarts a sum at each delta that does not start where the one before it ended.
	Strict bool
	// SentAs, if set, numbers what the destination knows a series as. A sum restarts when that changes.
	SentAs func(metric.LoggedSeries) uint64

	streams map[string]*stream
	lookups lookups
	// clock is the latest time of any entry, and swept what it was when idle streams were last freed.
	clock, swept int64

	out      []metric.Entry
	previous []metric.Sample
	points   []deltaPoint
	open     map[pointKey]int
}

// deltaPoint is the entries that are one delta: a single one, or the parts of a classic histogram.
type deltaPoint struct {
	stream *stream
	parts  []part
}

type part struct {
	*metric.Entry
	// id tells it from the other parts of its stream.
	id uint64
}

type pointKey struct {
	stream            *stream
	time, fingerprint int64
}

// Convert returns entries that are valid until the next call. Each delta gives one with Arrival
// Newest, whose Previous is the one given before it, or has only its time if that is forgotten.
//
// A delta that does not end after the last point given is added in a point one millisecond after
// that. A sum restarts after an idle hour, and when buckets change in a way that cannot be added.
// Histograms come out with whole counts if they went in so.
func (c *ToCumulative) Convert(entries []metric.Entry) []metric.Entry {
	c.emptyBuffers()
	if len(entries) > 0 {
		c.lookups.useTable(entries[0].Series.Table())
	}
	converts := false
	for i := range entries {
		c.clock = max(c.clock, entries[i].Sample.Time)
		converts = converts || touchesSum(&entries[i])
	}
	c.sweep()
	if !converts {
		return entries
	}
	for i := range entries {
		c.gather(&entries[i])
	}
	for _, p := range c.points {
		switch first := p.parts[0]; {
		case p.stream == nil:
			c.out = append(c.out, *first.Entry)
		case isDelta(first.Entry):
			c.accumulate(p)
		case p.stream.interrupt(&first.Sample):
			for _, part := range p.parts {
				c.out = append(c.out, *part.Entry)
			}
		}
	}
	return c.out
}

func (c *ToCumulative) emptyBuffers() {
	c.out, c.previous = metric.Emptied(c.out), metric.Emptied(c.previous)
	if metric.IsOversized(c.points) {
		c.points, c.open = nil, nil
	}
	// The points keep the memory of their parts, for addPoint to use again.
	for _, p := range c.points {
		clear(p.parts)
	}
	c.points = c.points[:0]
	clear(c.open)
}

func isDelta(e *metric.Entry) bool { return e.Sample.Flags.Has(metric.Delta) && !e.Sample.IsStale() }

// touchesSum is true of deltas, and of the stale markers and other samples that follow one.
func touchesSum(e *metric.Entry) bool {
	return isDelta(e) || e.Arrival == metric.Newest && e.Previous != nil && e.Previous.Flags.Has(metric.Delta)
}

// gather puts an entry with the other parts of its point.
func (c *ToCumulative) gather(e *metric.Entry) {
	if !touchesSum(e) {
		c.addPoint(nil, part{Entry: e})
		return
	}
	if e.Arrival == metric.Amended {
		return // it was counted when it arrived
	}
	member := c.membershipOf(e.Series)
	if !member.isPart {
		c.addPoint(member.stream, part{Entry: e})
		return
	}
	key, p := pointKey{member.stream, e.Sample.Time, e.Sample.Fingerprint()}, part{e, member.id}
	if i, ok := c.open[key]; ok && c.points[i].parts[0].id != p.id {
		c.points[i].parts = append(c.points[i].parts, p)
		return
	}
	if c.open == nil {
		c.open = map[pointKey]int{}
	}
	c.open[key] = len(c.points)
	c.addPoint(key.stream, p)
}

func (c *ToCumulative) addPoint(s *stream, first part) {
	var parts []part
	if n := len(c.points); n < cap(c.points) {
		parts = c.points[:n+1][n].parts[:0]
	}
	c.points = append(c.points, deltaPoint{s, append(parts, first)})
}

func (c *ToCumulative) isIdle(s *stream) bool { return c.clock-max(s.touched, s.last) > idleLimit }

func (c *ToCumulative) sweep() {
	if c.clock-c.swept < idleLimit/4 {
		return
	}
	c.swept = c.clock
	for key, s := range c.streams {
		if c.isIdle(s) {
			delete(c.streams, key)
		}
	}
}

func (c *ToCumulative) accumulate(p deltaPoint) {
	s, first := p.stream, p.parts[0].Entry
	var sentAs uint64
	if c.SentAs != nil {
		sentAs = c.SentAs(first.Series)
	}
	if s.last == never {
		c.resume(s, p)
	} else if sentAs != s.sentAs {
		s.sums = nil
	}
	s.sentAs = sentAs
	before, start, end := *s, first.Sample.Start, first.Sample.Time
	aligned := start == s.end || start == 0
	sums, ok := s.plus(p.parts)
	if !ok || c.Strict && !aligned {
		sums = s.restart(p.parts)
	}
	s.sums, s.end, s.last = sums, max(s.end, end), max(end, s.last+1, s.start+1)

	for i, part := range p.parts {
		flags := part.Sample.Flags&metric.SumPart | part.Sample.Flags.Source().Flags()
		out := metric.Entry{Series: part.Series, Sample: sums[i].sample(s.start, s.last, flags)}
		if before.last != never {
			var was sum
			if j := before.find(part.id, i); j >= 0 {
				was = before.sums[j]
			}
			c.previous = append(c.previous, was.sample(before.start, before.last, flags))
			out.Previous = &c.previous[len(c.previous)-1]
			if ok && before.start == s.start && out.Sample.Value < was.value {
				out.Sample.Flags |= metric.Signed
			}
		}
		c.out = append(c.out, out)
	}
}

// resume works out, for a stream that is new or was forgotten, what may have been sent of it.
func (c *ToCumulative) resume(s *stream, p deltaPoint) {
	e := p.parts[0].Entry
	switch prev := e.Previous; {
	case e.Arrival != metric.Newest, prev != nil && c.clock-e.Sample.Time > idleLimit:
		s.last = c.clock
	case prev == nil:
	case len(p.parts) == 1 && !prev.Flags.Has(metric.Delta) && prev.Start != 0 && prev.Time == e.Sample.Start:
		// The first of the deltas that another server forwards is stored as a cumulative sample.
		s.start, s.last, s.end = prev.Start, prev.Time, prev.Time
		s.sums = []sum{{id: p.parts[0].id, value: prev.Value, histogram: prev.Histogram}}
	default:
		s.last = prev.Time
	}
}

// never is the time of the last point of a stream that has had none.
const never = math.MinInt64
