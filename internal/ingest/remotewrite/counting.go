package remotewrite

import (
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// Counting is how the receiver takes a series that comes with no metadata. It is for tools that
// store samples as if they had been written to a server.
type Counting struct {
	role role
	// Group is the same for the parts of one classic histogram or summary, and 0 for other series.
	Group uint32
}

// CountingOf judges a series by its labels. With isDelta it holds deltas whatever they say.
func CountingOf(series labels.Labels, isDelta bool) Counting {
	c := Counting{role: roleOf(series, nil)}
	if isDelta {
		c.role |= delta
	}
	if c.role&part != 0 {
		c.Group, _ = groupOf(series, nil)
	}
	return c
}

// Kind is the kind of a sample that is no stale marker. The histogram is nil for a float.
func (c Counting) Kind(start int64, h *histogram.FloatHistogram) metric.Kind {
	if h == nil {
		return c.role.floatKind(start)
	}
	return c.role.histogramKind(start, h.CounterResetHint == histogram.GaugeType)
}
