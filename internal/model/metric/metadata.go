package metric

import (
	"strings"

	"github.com/prometheus/common/model"
)

// Metadata describes a series. The store keeps the latest, once a series, and shares equal ones.
type Metadata struct {
	// Family is the name that the type, unit and help were declared under.
	Family string
	Type   model.MetricType
	Unit   string
	Help   string
	// Source is how the series arrives. The store sets it from the batch.
	Source Source
	Origin Origin
}

// Origin is what an OTLP series was before it became labels, so that an export can restore it.
// The store treats each field as opaque bytes and shares those that are equal.
type Origin struct {
	Resource, Scope, Metric, Attributes string
}

// IsNamedLikeCounter reports whether a series' name ends as those of counters and of the parts of
// histograms and summaries do.
func IsNamedLikeCounter(name string) bool {
	switch name[max(strings.LastIndexByte(name, '_'), 0):] {
	case "_total", "_count", "_sum", "_bucket":
		return true
	default:
		return false
	}
}
