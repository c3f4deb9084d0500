package views

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	promvalue "github.com/prometheus/prometheus/model/value"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/runningsum"
)

// gauges merges the last values of series.
type gauges struct {
	Inputs map[uint64]*gauge
	// Complete is when the series that are older than the view will all have reported to it.
	Complete int64
	// Extreme takes the place of the view's setting once an input has one.
	Extreme string
}

type gauge struct {
	// Last is the newest reading up to the last interval that was cut. Its time is 0 before the first.
	Last reading
	Open slots[reading]
}

type reading struct {
	Time      int64
	Value     float64
	Histogram metric.Histogram
}

func (r *reading) update(other reading) {
	if other.Time > r.Time {
		*r = other
	}
}

// outdoes reports whether a value replaces the "min" or "max" so far.
func outdoes(extreme string, value, soFar float64) bool {
	return math.IsNaN(soFar) || extreme == "min" && value < soFar || extreme == "max" && value > soFar
}

func (g *gauges) take(a arrival) {
	in := g.Inputs[a.id]
	if in == nil {
		if g.Inputs == nil {
			g.Inputs = map[uint64]*gauge{}
		}
		in = &gauge{}
		g.Inputs[a.id] = in
		if p := a.Previous; p != nil && !a.Sample.IsStale() && a.Sample.Time-p.Time < a.view.lookback {
			g.Complete = max(g.Complete, a.view.Began+a.Sample.Time-p.Time)
		}
	}
	end := a.view.endOf(a.Sample.Time)
	if a.extreme == "" {
		in.Open.at(end).update(reading{a.Sample.Time, a.Sample.Value, a.Sample.Histogram})
		return
	}
	// Each delta has the extreme of its own stretch, so the last would not do, and a late one still counts.
	g.Extreme = a.extreme
	if open := in.Open.at(end); open.Time == 0 || outdoes(a.extreme, a.Sample.Value, open.Value) {
		*open = reading{Time: end, Value: a.Sample.Value}
	}
}

// current returns the readings in force at the end of an interval or, if all were silent by then, at
// its last reading. They are always in the same order, so that equal readings give an equal sum.
func (g *gauges) current(c *closing) (live []reading) {
	var newest int64
	for _, id := range slices.Sorted(maps.Keys(g.Inputs)) {
		in := g.Inputs[id]
		in.Open.drain(c.through, in.Last.update)
		if in.Last.Time != 0 && !promvalue.IsStaleNaN(in.Last.Value) {
			live, newest = append(live, in.Last), max(newest, in.Last.Time)
		}
	}
	silent := c.end - c.view.lookback
	// A stale marker is remembered as long as a value is, so that a late value cannot undo it.
	g.Inputs = sweep(g.Inputs, func(in *gauge) bool { return in.Last.Time <= silent && len(in.Open) == 0 })
	if newest > c.start && newest <= silent {
		silent = newest - c.view.lookback
	}
	return slices.DeleteFunc(live, func(r reading) bool { return r.Time <= silent })
}

func (g *gauges) cut(c *closing) (model.MetricType, []value) {
	live := g.current(c)
	switch {
	case len(live) == 0 || c.end < g.Complete:
		return "", nil
	case c.group.Kind == gaugeHistogramKind:
		return model.MetricTypeGaugeHistogram, []value{{histogram: addReadings(live, c)}}
	}
	result, how := live[0].Value, cmp.Or(g.Extreme, c.view.def.Settings.Gauges)
	for _, r := range live[1:] {
		switch {
		case how == "sum" || how == "avg":
			result += r.Value
		case outdoes(how, r.Value, result):
			result = r.Value
		}
	}
	if how == "avg" {
		result /= float64(len(live))
	}
	return model.MetricTypeGauge, []value{{value: result}}
}

func addReadings(live []reading, c *closing) metric.Histogram {
	var sum *histogram.FloatHistogram
	for _, r := range live {
		if h := r.Histogram.AsFloat(); sum == nil || sum.UsesCustomBuckets() == h.UsesCustomBuckets() {
			sum = runningsum.Accumulate(sum, h.Copy())
		} else {
			c.note(typesDiffer)
		}
	}
	fit(c.view.def, sum)
	sum.CounterResetHint = histogram.GaugeType
	return stored(sum)
}

func (g *gauges) endLife(c *closing) { g.current(c) }
