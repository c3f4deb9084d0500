package views

import (
	"slices"

	"github.com/prometheus/common/model"

	"github.com/onset-metrics/onset/internal/config/viewdef"
	"github.com/onset-metrics/onset/internal/model/histograms"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/runningsum"
)

// These are for histograms whose parts travel apart, in milliseconds.
const (
	// gathering is how long the other parts are awaited after a new one. It is above the time that a
	// remote-write shard holds a sample back.
	gathering = 6_000
	// longestLag is how far a part can be behind the others and still be awaited.
	longestLag = 60_000
)

// classicInput is one classic histogram or summary that a group reads.
type classicInput struct {
	histograms.Classic[inputPart]
	// Open holds the times of the samples that each unwritten interval has received.
	Open slots[span]

	// Scattered is set if its parts may arrive apart, as they do by remote write.
	Scattered bool
	// Grew is when, by the server's clock, a part was last seen for the first time.
	Grew int64
	// Waited is set if the last interval was put off for parts that lagged.
	Waited bool
	// HadEvents is set once it has added something to an interval.
	HadEvents bool
}

type inputPart struct {
	// Text is a bucket's bound as the input writes it.
	Text string
	// Seen covers its samples with a value. Ended says that a stale marker followed them.
	Seen  span
	Ended bool
	Open  slots[float64]
}

// span is the first and last of some times. It is empty while Last is 0.
type span struct{ First, Last int64 }

func (s *span) cover(o span) {
	if s.Last == 0 {
		*s = o
	}
	s.First, s.Last = min(s.First, o.First), max(s.Last, o.Last)
}

func (p *inputPart) exists() bool { return p.Seen.Last != 0 }

// record notes that a part has a sample, and returns the part.
func (in *classicInput) record(a arrival) *inputPart {
	p, t := &in.Count, a.Sample.Time
	switch a.suffix {
	case viewdef.SumSuffix:
		p = &in.Sum
	case viewdef.BucketSuffix:
		p = in.Buckets.FindOrInsert(a.bound)
		if p.Text == "" {
			p.Text = a.series.Get(model.BucketLabel)
		}
	}
	if t >= p.Seen.Last {
		p.Ended = a.Sample.IsStale()
	}
	if !a.Sample.IsStale() {
		if !p.exists() {
			in.Grew = a.now
		}
		p.Seen.cover(span{t, t})
		in.Open.at(a.view.endOf(t)).cover(span{t, t})
		md := a.series.Metadata()
		in.Scattered = a.Sample.Flags.Source() == metric.RemoteWrite || md != nil && md.Source == metric.RemoteWrite ||
			md == nil && a.Sample.Flags == 0
	}
	return p
}

// tally is what an input adds to one interval.
type tally struct {
	// Classic has the amounts as pending, and only the bounds that the input had for all of its samples.
	histograms.Classic[classicSum]
	hasEvents bool
}

// collect takes out what the input adds to an interval. It reports false if that is nothing, or has to wait.
func (in *classicInput) collect(c *closing) (t tally, ok bool) {
	var times span
	in.Open.drain(c.through, times.cover)
	if times.Last == 0 {
		return t, false
	}
	if in.mustWait(times, c) {
		next := c.view.endOf(c.end + 1)
		in.Open.at(next).cover(times)
		until := c.group.Expected.at(next)
		*until = max(*until, next)
		return t, false
	}
	amountOf := func(p *inputPart) (amount float64) {
		p.Open.drain(c.through, func(v float64) { amount += v })
		t.hasEvents = t.hasEvents || amount != 0
		return amount
	}
	t.Count.Pending, t.Sum.Pending = amountOf(&in.Count), amountOf(&in.Sum)
	for i := range in.Buckets {
		p, slack := &in.Buckets[i].Series, int64(0)
		if in.Scattered && !p.Ended {
			slack = c.view.lookback
		}
		amount := amountOf(p)
		if p.exists() && p.Seen.First <= times.First+slack && p.Seen.Last >= times.Last-slack {
			t.Buckets.Append(in.Buckets[i].Bound, classicSum{Text: p.Text, Float: runningsum.Float{Pending: amount}})
		}
	}
	in.Buckets = slices.DeleteFunc(in.Buckets, func(b histograms.Bucket[inputPart]) bool {
		return b.Series.Seen.Last < times.Last-c.view.lookback && len(b.Series.Open) == 0
	})
	in.HadEvents = in.HadEvents || t.hasEvents
	return t, true
}

// emptyTally has the input's bounds and no events.
func (in *classicInput) emptyTally() (t tally) {
	for _, b := range in.Buckets {
		t.Buckets.Append(b.Bound, classicSum{})
	}
	return t
}

// mustWait keeps a histogram that has only partly arrived from passing for one with fewer bounds.
func (in *classicInput) mustWait(times span, c *closing) bool {
	if !in.Scattered || c.isLast() {
		return false
	}
	lags := func(p inputPart) bool {
		return !p.Ended && p.Seen.Last < times.Last && p.Seen.Last >= times.First-longestLag
	}
	in.Waited = !in.Waited && in.Any(lags)
	return in.Waited || c.now-in.Grew < gathering
}

// isGone reports whether nothing of the input is unwritten, and it has long been silent.
func (in *classicInput) isGone(c *closing) bool {
	remains := func(p inputPart) bool { return len(p.Open) > 0 || p.Seen.Last > c.end-c.view.lookback }
	return len(in.Open) == 0 && !in.Any(remains)
}
