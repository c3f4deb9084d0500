package transfer

import (
	"fmt"
	"strings"
	"time"

	"github.com/prometheus/common/model"

	"github.com/onset-metrics/onset/internal/store"
)

// namedConflicts is how many conflicts a summary names.
const namedConflicts = 20

// Summary is what an import did.
type Summary struct {
	// Added counts the samples that were stored, and Repeats those that were there already.
	Added, Repeats int64
	// Conflicts, OutOfTime and Malformed count the samples that were refused.
	Conflicts, OutOfTime, Malformed int64
	// SkippedDays were not read, as an earlier run had imported them.
	SkippedDays int
	// MinTime and MaxTime span the samples that were added or repeated, and the days that were skipped.
	MinTime, MaxTime int64
	// Named describes the first conflicts.
	Named []string
	// Damage describes the parts of the source that could not be read.
	Damage []string
}

// Complete reports whether all of the source was read, and none of it refused.
func (s *Summary) Complete() bool {
	return s.Conflicts+s.OutOfTime+s.Malformed == 0 && len(s.Damage) == 0
}

func (s *Summary) cover(mint, maxt int64) {
	s.MinTime, s.MaxTime = min(s.MinTime, mint), max(s.MaxTime, maxt)
}

// Describe returns the summary as lines for an operator.
func (s *Summary) Describe(now time.Time) string {
	var b strings.Builder
	fmt.Fprintf(&b, "Samples imported: %d\n", s.Added)
	for _, line := range []struct {
		what string
		n    int64
	}{
		{"Samples that were already stored", s.Repeats},
		{"Days skipped, as an earlier run imported them", int64(s.SkippedDays)},
		{"Samples refused, as their time is too far in the future or no date at all", s.OutOfTime},
		{"Samples refused, as their histogram is malformed", s.Malformed},
		{"Samples refused, as their series has another value at their time", s.Conflicts},
	} {
		if line.n > 0 {
			fmt.Fprintf(&b, "%s: %d\n", line.what, line.n)
		}
	}
	for _, conflict := range s.Named {
		fmt.Fprintf(&b, "  %s\n", conflict)
	}
	if more := s.Conflicts - int64(len(s.Named)); more > 0 {
		fmt.Fprintf(&b, "  and %d more\n", more)
	}
	for _, damage := range s.Damage {
		fmt.Fprintf(&b, "Not read: %s\n", damage)
	}
	if s.MinTime > s.MaxTime {
		return b.String()
	}
	fmt.Fprintf(&b, "The data runs from %s to %s.\n", formatTime(s.MinTime), formatTime(s.MaxTime))
	if s.MinTime < now.Add(-store.DefaultRetention).UnixMilli() {
		fmt.Fprintf(&b, "The server deletes samples older than %s unless told otherwise. To keep all of these, start it with\n"+
			"--storage.tsdb.retention.time=%dd or more, from its first run on.\n", model.Duration(store.DefaultRetention), (now.UnixMilli()-s.MinTime)/day+2)
	}
	return b.String()
}

func formatTime(t int64) string { return time.UnixMilli(t).UTC().Format("2006-01-02T15:04:05.999Z") }
