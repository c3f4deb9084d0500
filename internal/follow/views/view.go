package views

import (
	"math"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/config/viewdef"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// slowest is the longest time between two reports of a series that is still taken for its pace.
const slowest = int64(time.Hour / time.Millisecond)

// view is a running view. Its exported fields, and theirs, are saved by stateCodec.
type view struct {
	Name string
	// Settings is the encoded definition that the state was built by.
	Settings string
	// Began is when it was configured, and Written the end of the last interval that was cut.
	Began, Written int64
	Groups         map[string]*group

	def      *viewdef.Definition
	lookback int64
	account  *account
	// heard holds until when each input counts as live, for the status alone.
	heard map[uint64]int64
}

// attach gives a new or restored view what is not saved.
func (v *view) attach(def *viewdef.Definition, lookback int64, a *account) {
	v.Name, v.Settings = def.Name, def.Settings.Encode()
	v.def, v.lookback, v.account = def, lookback, a
	if own := def.Settings.Lookback; own != 0 {
		v.lookback = time.Duration(own).Milliseconds()
	}
	if v.Groups == nil {
		v.Groups = map[string]*group{}
	}
	if v.heard == nil {
		v.heard = map[uint64]int64{}
	}
}

// endOf returns the end of the interval that something at a time lands in.
func (v *view) endOf(t int64) int64 {
	interval := v.def.Interval()
	return (max(t, v.Written+1) + interval - 1) / interval * interval
}

// nextEnd returns the end of the first unwritten interval.
func (v *view) nextEnd() int64 { return v.endOf(v.Written) }

// arrival is an entry on its way to a merger.
type arrival struct {
	*input
	*metric.Entry
	now int64
}

// take adds an entry of the log to its group.
func (in *input) take(e *metric.Entry, now int64) {
	v, telling := in.view, &e.Sample
	if telling.IsStale() {
		telling = e.Previous
		if telling == nil {
			return
		}
	}
	k, guessed := in.kindOf(telling)
	if k == quantileKind {
		v.account.noteInput(quantiles, in.series, now)
		return
	}
	if g := in.group; g == nil || g.Merger == nil || g.Kind != k {
		in.group = v.groupOf(in, k, !e.Sample.IsStale())
		if in.group == nil {
			return
		}
		in.group.describe(in, guessed)
	}
	if guessed {
		v.account.noteInput(typeGuessed, in.series, now)
	}
	if !e.Sample.IsStale() {
		in.keepAlive(e)
	}
	in.group.Merger.take(arrival{in, e, now})
}

// keepAlive lets the input's group live until the input has clearly gone.
func (in *input) keepAlive(e *metric.Entry) {
	v, t := in.view, e.Sample.Time
	end, patience := v.endOf(t), v.lookback
	if e.Previous != nil && t-e.Previous.Time <= slowest {
		patience = max(patience, 2*(t-e.Previous.Time))
	}
	until := in.group.Expected.at(end)
	*until = max(*until, t+patience, end)
	if in.counted != end {
		in.counted, v.heard[in.id] = end, max(v.heard[in.id], t+patience, end)
	}
	v.account.samples++
	if t <= v.Written && e.Arrival != metric.Amended {
		v.account.late++
	}
}

func groupKey(k kind, output labels.Labels) string { return string(append(output.Bytes(nil), byte(k))) }

func (v *view) groupOf(in *input, k kind, create bool) *group {
	output := in.outputLabels(k)
	key := groupKey(k, output)
	g := v.Groups[key]
	if g == nil && create {
		g = &group{Kind: k, Labels: output, Merger: newMerger(k), Guessed: true}
		v.Groups[key] = g
	}
	return g
}

// increments passes on what an entry adds and takes back, with the end of the interval of each.
func (a arrival) increments(each func(end int64, inc starts.Increment, sign float64)) {
	v := a.view
	starts.Changes(a.Entry, func(inc starts.Increment, withdrawn bool) {
		sign, own := 1.0, &a.Sample
		if withdrawn {
			sign, own = -1, a.Replaced
		}
		// A series' first sample may hold any amount of history. A later one holds what happened since
		// it was last heard, which is long ago for one that reports slowly.
		window := v.def.Interval()
		if a.Previous != nil || own != nil && !own.Flags.Has(metric.Void) && inc.Time != own.Time {
			window = max(window, slowest)
		}
		switch {
		case !starts.Placeable(inc.Step, inc.Since, inc.Time, window, v.lookback):
			if !withdrawn && (inc.Value != 0 || inc.Histogram != nil && inc.Histogram.Count != 0) {
				v.account.noteInput(unplaceable, a.series, a.now)
			}
		case !isFinite(inc.Value) || inc.Histogram != nil && !isFinite(inc.Histogram.Count):
			v.account.noteInput(notFinite, a.series, a.now)
		default:
			end := v.endOf(inc.Time)
			if isHidden(a.Previous) || isHidden(a.Next) {
				// The samples between these were counted one by one, so what is taken back was never
				// in the next one's interval. It must cancel where it is added again.
				end = v.endOf(a.Sample.Time)
			}
			until := a.group.Expected.at(end)
			*until = max(*until, end)
			each(end, inc, sign)
		}
	})
}

func isHidden(s *metric.Sample) bool { return s != nil && s.Flags.Has(metric.Hidden) }

func isFinite(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) }

// cutNext returns the points of the next interval, and passes over idle ones up to a limit.
func (v *view) cutNext(limit, now int64) []outputPoint {
	end := v.nextEnd()
	points := v.cut(&closing{view: v, start: v.Written, end: end, through: end, now: now})
	if len(points) == 0 {
		for _, g := range v.Groups {
			if len(g.Expected) > 0 {
				limit = min(limit, g.Expected[0].End-v.def.Interval())
			}
			if g.Until > end {
				limit = end
			}
		}
		v.Written = max(end, limit)
	}
	return points
}

// finish returns all that the view holds, and then the stale markers of its outputs.
func (v *view) finish(now int64) (points []outputPoint) {
	for last := v.def.LastEnd(now); v.Written < last; {
		points = append(points, v.cutNext(last, now)...)
	}
	end := max(now, v.Written+1)
	points = append(points, v.cut(&closing{view: v, start: v.Written, end: end, through: math.MaxInt64, now: now})...)
	for _, g := range v.Groups {
		g.Until = 0
	}
	return append(points, v.cut(&closing{view: v, start: end, end: end + 1, now: now})...)
}

func (v *view) cut(c *closing) (points []outputPoint) {
	for _, g := range v.Groups {
		if p := g.cut(c); len(p.Rows) > 0 {
			points = append(points, p)
		}
	}
	points = settleClashes(points, func(loser *group, series labels.Labels) {
		v.account.note(typesDiffer, series, c.now)
		// If it gets the series back, its old total would be counted again.
		loser.endLife(c)
	})
	v.Written = c.end
	v.forgetEnded()
	return points
}

func (v *view) forgetEnded() {
	v.Groups = sweep(v.Groups, func(g *group) bool {
		ended := g.Until < v.Written && len(g.Expected) == 0
		if ended {
			// Inputs may point to it until the log's next segment.
			*g = group{}
		}
		return ended
	})
	v.heard = sweep(v.heard, func(until int64) bool { return until < v.Written })
}

func (v *view) seriesOut() (n int) {
	for _, g := range v.Groups {
		n += len(g.Shown)
	}
	return n
}
