package exposition

import (
	"fmt"
	"io"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// Sample is one value of one series, to be written on a page.
type Sample struct {
	// Labels include the name. One with an empty value is written too.
	Labels labels.Labels
	// Family is what is declared about the series. It may be zero.
	Family Family
	// Start is 0 if it is unknown. Time is written only if Timed is set.
	Start, Time int64
	Timed       bool
	// Value is used unless there is a Histogram.
	Value     float64
	Histogram metric.Histogram
	// Exemplars are written only in OpenMetrics text.
	Exemplars []exemplar.Exemplar
}

// Omissions counts the samples that are not on a page.
type Omissions struct {
	// NativeHistograms are exponential histograms, in a format that has none.
	NativeHistograms int
	// Unnamed samples have no name, or names that escaping made the same as others'.
	Unnamed int
}

// WritePage writes samples, given in any order, as a whole page in any format but
// OpenMetricsProtobuf. It changes the samples.
//
// Apart from escaping, a reader gets each float series back with the name and labels that it has here.
// To that end the parts of a histogram or summary are written as one only if they make a whole one,
// and otherwise as counters and gauges. A histogram with custom buckets is written as a classic one.
// Series that OpenMetrics forbids their type lose it, unless they would lose a start with it.
func WritePage(w io.Writer, format Format, escaping model.EscapingScheme, samples []Sample) (Omissions, error) {
	page := gather(samples, format, escaping)
	families := page.families()
	switch {
	case format.IsText():
		return page.omitted, writeText(w, format, families)
	case format == Protobuf:
		return page.omitted, writeProtobuf(w, families)
	}
	return page.omitted, fmt.Errorf("%s cannot be written", format)
}

// escapeNames reports false if two labels end up with one name.
func escapeNames(ls labels.Labels, scheme model.EscapingScheme, b *labels.ScratchBuilder) (labels.Labels, bool) {
	if scheme == model.NoEscaping {
		return ls, true
	}
	b.Reset()
	ls.Range(func(l labels.Label) {
		if l.Name == model.MetricNameLabel {
			l.Value = escapeMetricName(l.Value, scheme)
		} else {
			l.Name = EscapeLabelName(l.Name, scheme)
		}
		b.Add(l.Name, l.Value)
	})
	b.Sort()
	ls = b.Labels()
	_, twice := ls.HasDuplicateLabelNames()
	return ls, !twice
}

// EscapeLabelName returns a name that needs no quotes.
func EscapeLabelName(name string, scheme model.EscapingScheme) string {
	if model.LegacyValidation.IsValidLabelName(name) {
		return name
	}
	// EscapeName is for the names of metrics, in which a colon is allowed.
	return strings.ReplaceAll(model.EscapeName(name, scheme), ":", "_")
}

func escapeMetricName(name string, scheme model.EscapingScheme) string {
	if model.LegacyValidation.IsValidMetricName(name) {
		return name
	}
	return model.EscapeName(name, scheme)
}

// relabelled returns the labels under another name, with the value of one more label replaced, or
// that label taken out if the value is empty. Unlike labels.Builder, it keeps other empty values.
func relabelled(ls labels.Labels, name string, other labels.Label, b *labels.ScratchBuilder) labels.Labels {
	b.Reset()
	b.Add(model.MetricNameLabel, name)
	if other.Value != "" {
		b.Add(other.Name, other.Value)
	}
	ls.Range(func(l labels.Label) {
		if l.Name != model.MetricNameLabel && l.Name != other.Name {
			b.Add(l.Name, l.Value)
		}
	})
	b.Sort()
	return b.Labels()
}
