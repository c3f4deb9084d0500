package views

import (
	"maps"
	"slices"

	"github.com/prometheus/common/model"

	"github.com/onset-metrics/onset/internal/config/viewdef"
	"github.com/onset-metrics/onset/internal/model/histograms"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/runningsum"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// classic merges classic histograms on the bounds that they share, and the count and sum of summaries.
//
// A cumulative output never regains a bound within one life. The bucket would have missed events,
// and would have to show either fewer than the one below it or a jump.
type classic struct {
	Inputs map[uint64]*classicInput

	// Classic is the output. Its bounds are settled by the first interval of a life that has input.
	histograms.Classic[classicSum]
	Settled          bool
	HasCount, HasSum bool
	// Signed is set once a sum had a negative increment.
	Signed bool
}

// classicSum is the running sum of one series of a classic histogram.
type classicSum struct {
	// Text is a bucket's bound as its label has it.
	Text string
	runningsum.Float
}

func (h *classic) take(a arrival) {
	in := h.Inputs[a.histogramID]
	if in == nil {
		if h.Inputs == nil {
			h.Inputs = map[uint64]*classicInput{}
		}
		in = &classicInput{}
		h.Inputs[a.histogramID] = in
	}
	p := in.record(a)
	a.increments(func(end int64, inc starts.Increment, sign float64) {
		*p.Open.at(end) += sign * inc.Value
		p.Seen.cover(span{inc.Time, inc.Time})
		in.Open.at(end).cover(span{inc.Time, inc.Time})
		h.Signed = h.Signed || a.suffix == viewdef.SumSuffix && inc.Value < 0
	})
}

func (h *classic) cut(c *closing) (model.MetricType, []value) {
	var busy, idle, resting []tally
	for _, id := range slices.Sorted(maps.Keys(h.Inputs)) {
		in := h.Inputs[id]
		t, ok := in.collect(c)
		if ok {
			if t.hasEvents {
				busy = append(busy, t)
			} else {
				idle = append(idle, t)
			}
			h.HasCount, h.HasSum = h.HasCount || in.Count.exists(), h.HasSum || in.Sum.exists()
		}
		if in.HadEvents && !t.hasEvents && c.view.def.IsDelta() && !in.isGone(c) {
			resting = append(resting, in.emptyTally())
		}
	}
	h.forgetGone(c)
	// Inputs without events fit any bounds, so they count only where no others say what those are.
	if len(busy) == 0 && !h.Settled {
		busy = idle
	}
	for i, t := range busy {
		if i == 0 && (!h.Settled || c.view.def.IsDelta()) {
			h.setBounds(t.Buckets)
		}
		h.add(t, c)
	}
	if !h.Settled {
		return "", nil
	}
	// A bound that came and went with the pauses of an input would add up to too little over a window.
	for _, t := range resting {
		h.add(t, c)
	}
	return h.typ(), h.values(c)
}

// setBounds replaces the bounds. Those that stay keep their sums.
func (h *classic) setBounds(bounds histograms.Buckets[classicSum]) {
	old := h.Buckets
	h.Buckets, h.Settled = make(histograms.Buckets[classicSum], 0, len(bounds)), true
	for _, b := range bounds {
		if kept := old.Find(b.Bound); kept != nil {
			h.Buckets.Append(b.Bound, *kept)
		} else {
			h.Buckets.Append(b.Bound, classicSum{Text: b.Series.Text})
		}
	}
}

// add takes in an input's tally, and gives up the bounds that it lacks.
func (h *classic) add(t tally, c *closing) {
	h.Count.Pending += t.Count.Pending
	h.Sum.Pending += t.Sum.Pending
	common := h.Buckets[:0]
	for _, b := range h.Buckets {
		if added := t.Buckets.Find(b.Bound); added != nil {
			b.Series.Pending += added.Pending
			common = append(common, b)
		}
	}
	if len(common) < max(len(h.Buckets), len(t.Buckets)) {
		c.note(boundsDiffer)
	}
	h.Buckets = common
}

// values commits what is pending, as far as that makes a histogram: no bucket may gain less than the one
// below it, or more than the count. The rest stays pending for later intervals.
func (h *classic) values(c *closing) []value {
	count, sum := h.Count.Available(false), h.Sum.Available(h.Signed)
	if n := len(h.Buckets); n > 0 && (h.Buckets.Top() != nil || !h.HasCount) {
		count = h.Buckets[n-1].Series.Available(false)
	}
	if sum < 0 && !c.view.def.IsDelta() {
		// A reader takes any fall for a restart, and the parts of a histogram restart together.
		c.group.Start, h.Count.Total, h.Sum.Total = c.start, 0, 0
		for i := range h.Buckets {
			h.Buckets[i].Series.Total = 0
		}
	}

	var values []value
	kind := c.counting() | metric.Part
	write := func(p part, extra metric.Kind, s *classicSum, amount float64) {
		values = append(values, value{part: p, kind: kind | extra, value: c.commit(&s.Float, amount)})
		kind |= metric.Follows
	}
	var below float64
	for i := range h.Buckets {
		b := &h.Buckets[i].Series
		below = min(max(b.Pending, below), count)
		write(part{viewdef.BucketSuffix, b.Text}, 0, b, below)
	}
	if h.HasCount {
		write(part{Suffix: viewdef.CountSuffix}, 0, &h.Count, count)
	}
	if h.HasSum {
		write(part{Suffix: viewdef.SumSuffix}, metric.Sum, &h.Sum, sum)
	}
	return values
}

func (h *classic) typ() model.MetricType {
	switch {
	case len(h.Buckets) > 0:
		return model.MetricTypeHistogram
	case h.HasCount && h.HasSum:
		return model.MetricTypeSummary
	default:
		return model.MetricTypeCounter
	}
}

func (h *classic) forgetGone(c *closing) {
	h.Inputs = sweep(h.Inputs, func(in *classicInput) bool { return in.isGone(c) })
}

func (h *classic) endLife(c *closing) {
	h.forgetGone(c)
	*h = classic{Inputs: h.Inputs, Signed: h.Signed}
}
