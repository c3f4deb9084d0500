package explain

import (
	"fmt"
	"math"
)

// maxDoubtNotes is how many doubted samples get a note of their own.
const maxDoubtNotes = 3

// notes sums up in sentences what shaped the answer.
func notes(s *Series) []string {
	var inWindow, resets, withoutStart, leftOut, doubted int
	var firstValue, lost, notAdded Number
	origins := map[Origin]int{}
	all := []string{}
	for _, sample := range s.Samples {
		if !sample.InWindow || sample.Step == Stale || sample.Step == NoValue {
			continue
		}
		inWindow++
		if sample.StartOrigin == Unknown && sample.Step != Delta {
			withoutStart++
		}
		if sample.Step == Birth || sample.Step == Reset {
			origins[sample.StartOrigin]++
		}
		if sample.Doubt != nil {
			doubted++
			notAdded += sample.Doubt.Believed - sample.Increment
			if doubted <= maxDoubtNotes {
				all = append(all, fmt.Sprintf("The value %v was doubted. %s", sample.Value, sample.Why))
			}
		}
		switch {
		case sample.Step == Baseline && sample.Doubt != nil:
		case sample.Step == Baseline && sample.Value != 0:
			all = append(all, fmt.Sprintf("The value %v is a baseline and is not counted. %s", sample.Value, sample.Why))
		case !sample.Counted && sample.Increment != 0:
			leftOut, lost = leftOut+1, lost+sample.Increment
		case sample.Step == Birth:
			firstValue = sample.Increment
		case sample.Step == Reset:
			resets++
		}
	}
	note := func(applies bool, format string, args ...any) {
		if applies {
			all = append(all, fmt.Sprintf(format, args...))
		}
	}
	note(doubted > maxDoubtNotes, "In all, %d samples were doubted. Believing them would have changed the total by %s.", doubted, show(float64(notAdded)))
	note(inWindow == 0, "The window holds no sample of this series, so increase has no result.")
	note(s.Type == "gauge", "This series is a gauge. Each fall is read as a restart, so increase means little for it.")
	note(s.IsHistogram, "The samples are native histograms. The numbers here are their counts of observations.")
	note(firstValue != 0, "The series began in this window, and its first value of %v counts. Prometheus would miss it.", firstValue)
	note(resets > 0, "The counter restarted %s in this window. The first value after a restart counts whole.", times(resets))
	note(origins[Inferred] > 0, "The source gave no useful start, so Onset inferred one.")
	note(origins[Repaired] > 0, "Onset set the start of a life %s, because the source gave none that lay between the samples.", times(origins[Repaired]))
	note(leftOut > 0, "A total of %v was left out, because it built up over much more time than the window. A wider window counts it.", lost)
	note(withoutStart > 0 && s.Type != "gauge", "The source reports no start for this series, so a restart shows only when the value falls.")
	switch {
	case inWindow == 0:
	case s.Increase == nil:
		note(true, "The window mixes kinds of sample that cannot be added, so increase has no result.")
	case math.Abs(float64(*s.Increase-s.Total)) > 1e-9*math.Abs(float64(s.Total)):
		note(true, "This server's --query.increase is not exact, so it answers %v rather than the total of %v.", *s.Increase, s.Total)
	}
	return all
}

func times(n int) string {
	if n == 1 {
		return "once"
	}
	return fmt.Sprint(n, " times")
}
