package explain

import (
	"fmt"
	"slices"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/util/kahansum"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// walker describes the samples of a series in turn.
type walker struct {
	series            *Series
	window            window
	previous          *metric.Sample
	life              int
	sum, compensation float64
}

func (w *walker) add(stored metric.Sample) {
	s := Sample{
		Time: Time(stored.Time), Since: Time(stored.Time), Value: Number(stored.Value), Start: Time(stored.Start),
		StartOrigin: originOf(&stored), InWindow: stored.Time > w.window.from(),
	}
	if !stored.Flags.Has(metric.Delta|metric.Unclaimed) && stored.Claim != stored.Start {
		s.ReportedStart = Time(stored.Claim)
	}
	switch {
	case stored.IsStale():
		s.Step, s.Why = Stale, "The series was missing or its scrape failed. That ends no life."
	case !stored.HasValue():
		s.Step, s.Why = NoValue, "NaN takes no part in counting."
	default:
		w.count(&s, &stored)
		w.previous = &stored
	}
	w.series.Samples = append(w.series.Samples, s)
}

func (w *walker) count(s *Sample, stored *metric.Sample) {
	inc := starts.IncrementOf(w.previous, stored)
	s.Increment, s.Since = Number(inc.Value), Time(inc.Since)
	if !stored.Histogram.IsZero() {
		w.series.IsHistogram, s.Value = true, Number(stored.Size())
	}
	if inc.Histogram != nil {
		s.Increment = Number(inc.Histogram.Count)
	}
	s.Step, s.Why = w.stepOf(inc.Step, stored)
	if s.Step != Delta {
		var why string
		s.Doubt, why = doubtOf(w.previous, stored, inc, float64(s.Increment))
		if why != "" {
			s.Why = why
		}
		goesOn := s.Step == Rise || w.previous != nil && s.Doubt != nil && stored.Start == w.previous.Start
		if !goesOn || w.life == 0 {
			w.life++
		}
		s.Life = w.life
	}
	if !s.InWindow || s.Step == Baseline {
		return
	}
	s.Counted = starts.Placeable(inc.Step, inc.Since, inc.Time, w.window.width, w.window.lookback)
	if s.Counted {
		w.sum, w.compensation = kahansum.Inc(float64(s.Increment), w.sum, w.compensation)
		w.series.Total = Number(w.sum + w.compensation)
	} else {
		s.Why = fmt.Sprintf("Left out: these events happened over %s, so they cannot be placed in this window. One of %s or more counts them.",
			duration(inc.Time-inc.Since), duration(inc.Time-inc.Since-w.window.lookback))
	}
}

// duration rounds up to whole seconds.
func duration(millis int64) model.Duration {
	return model.Duration(time.Duration((millis+999)/1000) * time.Second)
}

func (w *walker) stepOf(step starts.Step, s *metric.Sample) (Step, string) {
	repaired := s.Flags.Has(metric.Repaired)
	switch {
	case step == starts.Interval && repaired:
		return Delta, "Another delta covers part of this one's interval, so it was cut to the rest."
	case step == starts.Interval && w.previous != nil && starts.Overlaps(w.previous, s):
		return Delta, "This delta overlaps the one before. Both count."
	case step == starts.Interval && s.Flags.Has(metric.Stamped):
		return Delta, "The deltas all report the same start, so this one is taken to cover the time since the one before."
	case step == starts.Interval:
		return Delta, ""
	case step == starts.Rise && s.Flags.Has(metric.Signed):
		return Rise, "The sum fell while its count did not: there were negative observations."
	case step == starts.Rise, step == starts.Resumption:
		return Rise, ""
	case step == starts.Nothing && w.previous != nil:
		return Baseline, "Another writer or temporality took over, so it is unknown how much of this value is new."
	case step == starts.Nothing:
		return Baseline, "The first sample has no start before its time, so it is unknown when its events happened."
	case w.previous == nil && s.Flags.Has(metric.Inferred):
		return Birth, "The source's previous report lacked this series, so all of its value is new."
	case w.previous == nil:
		return Birth, "The series counted from zero since its start."
	case !starts.Fell(w.previous, s) && (s.Flags.Has(metric.PartFell) || s.Claim == w.previous.Claim):
		return Reset, "Another part of the same histogram or summary fell, so all of them restarted."
	case !starts.Fell(w.previous, s):
		return Reset, "The start moved, so the counter restarted although its value did not fall."
	case repaired || s.Start == w.previous.Start:
		return Reset, "The value fell, so the counter restarted at some time since the previous sample."
	default:
		return Reset, "The counter restarted, and counted from zero since its new start."
	}
}

func originOf(s *metric.Sample) Origin {
	switch {
	case s.Start == 0:
		return Unknown
	case s.Flags.Has(metric.Repaired):
		return Repaired
	case s.Flags.Has(metric.Inferred):
		return Inferred
	default:
		return Reported
	}
}

// gaps finds the silences between deltas, those after stale markers, and those of over twice the usual
// time between samples.
func gaps(samples []Sample) []Gap {
	var steps []Time
	for i := 1; i < len(samples); i++ {
		steps = append(steps, samples[i].Time-samples[i-1].Time)
	}
	slices.Sort(steps)
	found := []Gap{}
	var previous *Sample
	for i := range samples {
		s := &samples[i]
		switch {
		case s.Step == Stale:
			continue
		case previous == nil:
		case s.Step == Delta && s.Start != 0:
			if s.Start > previous.Time+1 {
				found = append(found, Gap{previous.Time, s.Start})
			}
		case samples[i-1].Step == Stale || s.Time-previous.Time > 2*steps[(len(steps)-1)/2]:
			found = append(found, Gap{previous.Time, s.Time})
		}
		previous = s
	}
	return found
}
