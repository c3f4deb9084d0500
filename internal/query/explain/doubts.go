package explain

import (
	"fmt"
	"math"
	"strconv"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// Doubt is what Onset did not believe of a sample.
type Doubt struct {
	// Reason is as in the server's metrics.
	Reason string `json:"reason"`
	// Believed is what the sample would have added if it had been believed.
	Believed Number `json:"believed"`
}

// doubtOf returns the doubt of a cumulative sample and a sentence about it, or nil if it has none.
// The previous sample may be nil.
func doubtOf(prev, s *metric.Sample, inc starts.Increment, added float64) (*Doubt, string) {
	reason := s.DoubtReason()
	if reason == metric.Ordinary && s.Flags.Has(metric.Stamped) && inc.Step == starts.Rise {
		reason = metric.StartStamped
	}
	switch reason {
	case metric.Ordinary:
		return nil, ""
	case metric.ProcessRestarted:
		return nil, "The value fell and process_start_time_seconds is new, so the counter restarted."
	case metric.StartConfirmed:
		return nil, fmt.Sprintf("The start of the sample %s earlier equalled its time, and this sample repeats it. So it was a new process's, "+
			"and the rest of that process's events count now.", duration(s.Time-inc.Since))
	}

	believed := believedIncrement(prev, s, reason)
	sentence := evidence(prev, s, reason)
	if s.Flags.Has(metric.SumPart) {
		sentence += " A sum is judged by the count of its histogram or summary, if they arrive together."
	}
	adds := "nothing"
	if added != 0 {
		adds = show(added)
	}
	if believed == added {
		return &Doubt{reason.String(), Number(believed)}, fmt.Sprintf("%s It adds %s.", sentence, adds)
	}
	return &Doubt{reason.String(), Number(believed)}, fmt.Sprintf("%s It adds %s; believing it would have added %s.", sentence, adds, show(believed))
}

// believedIncrement is what a sample adds if its start and any fall are taken at face value.
func believedIncrement(prev, s *metric.Sample, reason metric.Reason) float64 {
	switch {
	case prev == nil || starts.Fell(prev, s):
		return s.Size()
	case reason == metric.StartDoubted, reason == metric.StartRenewed, reason == metric.StartStamped,
		reason == metric.StartMoved, reason == metric.RestartSeenTwice:
		return s.Size()
	default:
		return s.Size() - prev.Size()
	}
}

// evidence says what was doubted, and why.
func evidence(prev, s *metric.Sample, reason metric.Reason) string {
	var before, reach float64
	if prev != nil {
		before = prev.Size()
	}
	if s.Doubt != nil {
		reach = math.Round(float64(s.Doubt.Reach))
	}
	base, _ := s.Base()
	earlier := fmt.Sprintf("the value of %s that the series had %s earlier", show(base.Size()), duration(s.Time-base.Time))
	plausible := ""
	if reach > 0 && s.Size() > reach {
		plausible = fmt.Sprintf(" At its pace, the series could have counted about %s at most.", show(reach))
	}

	switch reason {
	case metric.StartDoubted:
		return fmt.Sprintf("The start is new, but the value only went on from %s, so the restart was doubted.%s", show(before), plausible)
	case metric.StartRenewed:
		return "The start is new, but process_start_time_seconds is not and the series never left the page, so the restart was doubted: the exporter sets this counter."
	case metric.StartMoved:
		return fmt.Sprintf("The start moved by %s to another old one while the value went on, so it was not taken for a restart.", duration(distance(prev, s)))
	case metric.StartStamped:
		return "The start only follows the time of the reports, so it was not taken for a restart."
	case metric.RestartSeenTwice:
		return "The start is new, but lies before a restart that is already counted, so it was taken for a second sender's view of that restart."
	case metric.ValueDipped:
		return fmt.Sprintf("The value fell from %s with no new start, but stayed too high for a counter that began again, so the restart was doubted.%s", show(before), plausible)
	case metric.ValueRecovered, metric.ValueReturned:
		return fmt.Sprintf("The step from %s was doubted, because this sample goes on from %s: what lay between was a dip, a false zero or out of place.", show(before), earlier)
	case metric.WriterResumed:
		return fmt.Sprintf("The step from %s was doubted, because this sample goes on from %s: several processes share the series.", show(before), earlier)
	case metric.OtherWriter:
		return fmt.Sprintf("The step from %s was doubted, because the sample is of another process, whose events up to now are of unknown age.%s", show(before), plausible)
	case metric.BucketFell:
		return "A bucket fell, but the histogram's count went on, so the restart was doubted."
	case metric.LateTooHigh:
		return "This sample came late and is above the next one, while its neighbours show no fall, so its time was doubted."
	case metric.NewcomerTooLarge:
		return fmt.Sprintf("The series is new, but that it was only just born was doubted: the series of its name could have counted about %s at most since the last report.", show(reach))
	case metric.NewcomerMirrored:
		return "The series is new, but that it was only just born was doubted: counters that are clearly old appeared with it."
	case metric.SeriesRenamed:
		return "The series is new, but that it was only just born was doubted: another of its name left the same page with about this value."
	case metric.TargetRelabelled:
		return "That these events are new was doubted: the same target was scraped under other labels or names until now."
	default:
		return "This bucket joined a histogram that was already counting, so that its events are new was doubted."
	}
}

func distance(prev, s *metric.Sample) int64 {
	if prev == nil {
		return 0
	}
	return max(s.Claim-prev.Claim, prev.Claim-s.Claim)
}

// show rounds away what subtracting floats leaves in the last digits.
func show(v float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'g', 13, 64), 64)
	return Number(rounded).String()
}
