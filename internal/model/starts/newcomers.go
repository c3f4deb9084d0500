package starts

import (
	"slices"
	"strings"
	"time"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// ReportMemory is how long an OTLP report proves that the series which it lacked were not yet born.
const ReportMemory = 5 * time.Minute

// maxNewcomer is the largest value that a series with nothing to compare it to can reach between two reports.
const maxNewcomer = 1e6

// Beginning is the verdict on a series' first sample. The zero value is that of a series that is no newcomer.
type Beginning struct {
	// After is a time before the series was born, if its first value counts from then.
	After int64
	// Doubt is why it does not, and Reach what it was held against.
	Doubt metric.Reason
	Reach float64
}

// Newcomer is a series that the store has never held, and that its source's previous report lacked.
// The parts of a classic histogram or summary are one newcomer, which their count stands for.
type Newcomer struct {
	// Sample is its first, as Part has it.
	Sample metric.Sample
	// BornAfter is the time of the report that lacked it, or 0 if none is known.
	BornAfter int64
	// CountsEvents is set for a histogram or summary, and for a counter with no unit.
	CountsEvents bool
	// Renamed is set if a series of the same name left the page with about this value.
	Renamed bool
	// Reach is the greatest of the series of the same name, or 0. It is needed only if NeedsReach.
	Reach float64

	Beginning Beginning
}

// IsNewcomer reports whether a first sample's own start leaves it open when its events happened.
func IsNewcomer(s *metric.Sample, bornAfter int64) bool {
	isScraped := s.Flags.Source() == metric.Scrape
	switch {
	case s.Flags.Has(metric.Untyped | metric.FromOnset):
		return false
	case s.Claim == s.Time && s.Flags.Has(metric.FromSDK):
		return true
	case bornAfter == 0 || bornAfter >= s.Time:
		return false
	case s.Claim == 0 || s.Claim >= s.Time:
		return isScraped || s.Flags.Has(metric.Weighed)
	default:
		// SDKs give a late series the start of its process. A client library gives it its own.
		return s.Claim <= bornAfter && (!isScraped || s.Flags.Has(metric.Inferred))
	}
}

// MayBeRenamed reports whether a first sample can hold events from before the report that lacked it. A start
// in that report's own millisecond is a birth just after it.
func MayBeRenamed(s *metric.Sample, bornAfter int64) bool {
	return s.Flags.Has(metric.Weighed) && bornAfter != 0 && s.Claim < bornAfter
}

// IsRenaming reports whether a new series' value is that of one which has just left, or has grown from it.
func IsRenaming(left, arrived float64) bool {
	return arrived == left && arrived != 0 || left > minReach && left < arrived && arrived <= left*9/8
}

// NeedsReach reports whether the verdict depends on Reach.
func (n *Newcomer) NeedsReach() bool {
	return n.Sample.Flags.Has(metric.Weighed) && !n.Renamed && n.Sample.Size() > minReach
}

// JudgeNewcomers gives each newcomer of one page or resource its Beginning. If one of them is clearly old, the
// source has just reached a system whose counters it mirrors, and the small ones are old too.
func JudgeNewcomers(all []*Newcomer) {
	mirrors := slices.ContainsFunc(all, (*Newcomer).isClearlyOld)
	for _, n := range all {
		s := &n.Sample
		switch {
		case !s.Flags.Has(metric.Weighed):
			if !mirrors || s.Claim > n.BornAfter {
				n.Beginning = Beginning{After: n.BornAfter}
			}
		case n.Renamed:
			n.Beginning = Beginning{Doubt: metric.SeriesRenamed}
		case n.isTooLarge():
			n.Beginning = Beginning{Doubt: metric.NewcomerTooLarge, Reach: max(minReach, n.Reach)}
		case mirrors && s.Size() != 0:
			n.Beginning = Beginning{Doubt: metric.NewcomerMirrored}
		case s.Claim == s.Time, s.Claim > s.Time && s.Claim <= s.Time+stampSlack:
			n.Beginning = Beginning{After: s.Time - 1}
		default:
			n.Beginning = Beginning{After: n.BornAfter}
		}
	}
}

func (n *Newcomer) isTooLarge() bool { return n.Sample.Size() > max(minReach, n.Reach) }

func (n *Newcomer) isClearlyOld() bool {
	s := &n.Sample
	if !s.Flags.Has(metric.Weighed) {
		return s.Claim <= n.BornAfter && s.Size() > maxNewcomer
	}
	return !n.Renamed && n.isTooLarge() && (n.CountsEvents || s.Size() > maxNewcomer)
}

// judgeFirst counts an SDK's small first sample that was not judged as a newcomer, because a later sample of
// another process came first. The other parts of its point follow, whatever their sizes.
func (t *trial) judgeFirst() {
	if t.Beginning == (Beginning{}) && t.has(metric.FromSDK) && t.s.Claim == t.s.Time && t.isSmall() {
		t.Beginning.After = t.s.Time - 1
	}
}

// applyFirst settles the first sample of a series.
func (t *trial) applyFirst() {
	if t.Decided != nil {
		t.applyDecidedFirst()
		return
	}
	s, beginning := t.s, t.Beginning
	if s.Claim != 0 && s.Claim <= t.evidence.Page.CountedUntil {
		beginning = Beginning{Doubt: metric.TargetRelabelled}
	}
	hasOwnStart := s.Claim != 0 && s.Claim < s.Time
	switch {
	case beginning.After != 0:
		t.Reason = inferredLife(s, beginning.After)
		return
	case beginning.Doubt == metric.Ordinary:
		t.Reason = firstLife(s)
		return
	case hasOwnStart && (beginning.Doubt == metric.NewcomerTooLarge || beginning.Doubt == metric.NewcomerMirrored):
		// Only the guess that the series is new is doubted. It still counts from the start that it reports.
		s.Start = s.Claim
	default:
		s.Flags |= metric.Baseline
	}
	t.Reason = beginning.Doubt
	t.doubt(beginning.Doubt, beginning.Reach)
}

// units are the words in a metric's name that show it to add up amounts, of which one event may bring any number.
var units = []string{
	"seconds", "milliseconds", "microseconds", "nanoseconds", "minutes", "hours", "days", "ms", "us", "ns", "millis", "secs", "time", "duration",
	"bytes", "bits", "octets", "kilobytes", "megabytes", "gigabytes", "kibibytes", "mebibytes", "gibibytes", "size",
	"joules", "watts", "wh", "kwh", "volts", "amperes", "celsius", "hertz", "meters", "metres", "grams", "liters", "litres",
	"ratio", "percent", "dollars", "euros", "cents", "usd", "eur", "tokens",
}

// HasUnit reports whether a counter's name or declared unit says that it counts something other than events.
func HasUnit(name, declaredUnit string) bool {
	if declaredUnit != "" {
		return true
	}
	for word := range strings.FieldsFuncSeq(name, func(r rune) bool { return r == '_' || r == '.' || r == ':' }) {
		if slices.Contains(units, word) {
			return true
		}
	}
	return false
}
