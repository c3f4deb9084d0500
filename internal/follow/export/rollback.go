package export

import (
	"strings"

	"github.com/prometheus/prometheus/storage"
)

// Timed is a Request that knows the times of its points.
type Timed interface {
	// HasOneTime reports whether all points have the same time.
	HasOneTime() bool
	// IsLate reports whether each point is before another of its series that was stored earlier.
	IsLate() bool
}

// MayPassInParts knows the texts of a 400 with which Prometheus rolls a whole request back for some of its
// samples. Other receivers keep what they can of a request, and must not be sent it again.
func MayPassInParts(r Timed, reply string) bool {
	// The OTLP receiver gives a line for each metric that failed.
	says := func(err error) bool { return strings.Contains("\n"+reply, "\n"+err.Error()) }
	switch {
	case says(storage.ErrOutOfBounds):
		return !r.HasOneTime() // The bounds are the same for all series.
	case says(storage.ErrOutOfOrderSample):
		return !r.IsLate() // This receiver takes no late samples.
	default:
		return says(storage.ErrTooOldSample) || says(storage.ErrDuplicateSampleForTimestamp)
	}
}
