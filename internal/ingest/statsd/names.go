package statsd

import (
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/ingest/push"
)

const containerLabel = "container_id"

// labels names the series of a reading. Of tags with one name the last counts. Those with no name,
// no value or a reserved name cannot be labels, and are left out.
func (r *reading) labels(suffix string, scratch *labels.ScratchBuilder) (labels.Labels, error) {
	name, nameTags := splitNameTags(string(r.name))
	values := map[string]string{}
	collect := func(tags, separator string) {
		for tag := range strings.SplitSeq(tags, ",") {
			key, value, _ := strings.Cut(strings.TrimPrefix(tag, "#"), separator)
			key = escape(key)
			if key != "" && value != "" && !strings.HasPrefix(key, model.ReservedLabelPrefix) {
				values[key] = value
			}
		}
	}
	collect(nameTags, "=")
	collect(string(r.tags), ":")
	if len(r.container) > 0 {
		values[containerLabel] = string(r.container)
	}
	pairs := append(make([]labels.Label, 0, len(values)+1), labels.Label{Name: model.MetricNameLabel, Value: escape(name) + suffix})
	for key, value := range values {
		pairs = append(pairs, labels.Label{Name: key, Value: value})
	}
	return push.BuildLabels(scratch, pairs)
}

// splitNameTags takes out the tags that SignalFx ("a[k=v]b"), InfluxDB ("a,k=v") and Librato
// ("a#k=v") put in the name.
func splitNameTags(text string) (name, tags string) {
	if before, rest, found := strings.Cut(text, "["); found {
		if tags, after, found := strings.Cut(rest, "]"); found {
			return before + after, tags
		}
	}
	if i := strings.IndexAny(text, ",#"); i >= 0 {
		return text[:i], text[i+1:]
	}
	return text, ""
}

// escape makes a name of only letters, digits and underscores. A run of dashes gives one underscore.
func escape(name string) string {
	escaped := make([]byte, 0, len(name)+1)
	for i, r := range name {
		switch digit := r >= '0' && r <= '9'; {
		case digit && i == 0:
			escaped = append(escaped, '_', byte(r))
		case digit, r >= 'a' && r <= 'z', r >= 'A' && r <= 'Z':
			escaped = append(escaped, byte(r))
		case r != '-' || i == 0 || name[i-1] != '-':
			escaped = append(escaped, '_')
		}
	}
	return string(escaped)
}
