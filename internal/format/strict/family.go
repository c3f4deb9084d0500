package strict

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/prometheus/common/model"

	"github.com/onset-metrics/onset/internal/format/exposition"
)

type family struct {
	name string
	kind model.MetricType
	unit string
	line int
	// declared holds the line of each keyword.
	declared map[string]int
	// settled says that the declarations are over.
	settled bool

	metrics map[string]*metricState
	// order is of metrics, and groups of the state sets of OpenMetrics 2.0.
	order, groups sequence
}

// suffixes are what each type's samples add to the family's name.
type suffixes map[model.MetricType][]string

var (
	textSuffixes = suffixes{
		model.MetricTypeHistogram: {"_bucket", "_count", "_sum"},
		model.MetricTypeSummary:   {"", "_count", "_sum"},
	}
	openMetricsSuffixes = suffixes{
		model.MetricTypeCounter:        {"_total", "_created"},
		model.MetricTypeInfo:           {"_info"},
		model.MetricTypeHistogram:      {"_bucket", "_count", "_sum", "_created"},
		model.MetricTypeGaugeHistogram: {"_bucket", "_gcount", "_gsum"},
		model.MetricTypeSummary:        {"", "_count", "_sum", "_created"},
	}

	textTypes        = []string{"counter", "gauge", "histogram", "summary", "untyped"}
	openMetricsTypes = []string{"counter", "gauge", "histogram", "gaugehistogram", "summary", "info", "stateset", "unknown"}
)

// SampleNames returns the names that a family's samples may have, which no other family may use.
func SampleNames(format exposition.Format, name string, kind model.MetricType) []string {
	var endings []string
	switch format {
	case exposition.Text:
		endings = textSuffixes[kind]
	case exposition.OpenMetrics1:
		endings = openMetricsSuffixes[kind]
	}
	if endings == nil {
		return []string{name}
	}
	names := make([]string, len(endings))
	for i, ending := range endings {
		names[i] = name + ending
	}
	return names
}

func (c *checker) sampleNames() []string { return SampleNames(c.format, c.family.name, c.family.kind) }

func (c *checker) openFamily(name string) {
	c.closeFamily()
	c.family = &family{name: name, kind: model.MetricTypeUnknown, line: c.line, declared: map[string]int{}, metrics: map[string]*metricState{}}
}

func (c *checker) declare(keyword, name, content string) {
	if c.family == nil || c.family.name != name {
		c.openFamily(name)
	}
	f := c.family
	if first, again := f.declared[keyword]; again {
		c.fail("%.200q already has a %s on line %d", name, keyword, first)
		return
	}
	f.declared[keyword] = c.line
	if f.settled {
		c.fail("the %s of %.200q must come before its samples", keyword, name)
		return
	}
	types := openMetricsTypes
	if c.format == exposition.Text {
		types = textTypes
	}
	switch {
	case keyword == "UNIT":
		f.unit = content
	case keyword != "TYPE":
	case !slices.Contains(types, content):
		c.fail("the type %.40q is none of %s", content, strings.Join(types, ", "))
	case content != "untyped":
		f.kind = model.MetricType(content)
	}
}

// settle checks the declarations together, and claims the family's names.
func (c *checker) settle() {
	f := c.family
	if f.settled {
		return
	}
	f.settled = true
	switch {
	case f.unit == "":
	case f.kind == model.MetricTypeInfo || f.kind == model.MetricTypeStateset:
		c.report(f.declared["UNIT"], false, "a family of type %s must have no unit", f.kind)
	case c.format == exposition.OpenMetrics1 && !strings.HasSuffix(f.name, "_"+f.unit):
		c.report(f.declared["UNIT"], false, "the name %.200q must end with its unit, %.40q", f.name, "_"+f.unit)
	}
	if c.format == exposition.OpenMetrics2 && f.kind == model.MetricTypeInfo && !strings.HasSuffix(f.name, "_info") {
		c.report(f.line, false, "the name of an info must end with _info")
	}
	if strings.HasPrefix(f.name, c.reservedPrefix()) {
		c.report(f.line, true, "the name %.200q begins with %s, which is reserved", f.name, c.reservedPrefix())
	}
	for _, name := range append(c.sampleNames(), f.name) {
		if owner := c.owners[name]; owner != nil && owner != f {
			c.report(f.line, false, "the name %.200q is taken by the %s %.200q%s; a family must stand in one piece, under names of its own",
				name, owner.noun(), owner.name, onLine(owner.line))
			return
		}
		c.owners[name] = f
	}
}

func (f *family) noun() string {
	if f.kind == model.MetricTypeUnknown {
		return "family"
	}
	return string(f.kind)
}

func onLine(line int) string {
	if line == 0 {
		return ""
	}
	return fmt.Sprintf(" on line %d", line)
}

func (c *checker) closeFamily() {
	if c.family == nil {
		return
	}
	c.settle()
	for _, key := range slices.Sorted(maps.Keys(c.family.metrics)) {
		c.closePoint(c.family.metrics[key])
	}
	c.family.metrics, c.family.order, c.family.groups = nil, sequence{}, sequence{}
	c.family = nil
}

// enterFamily makes current the family of a sample, and reports whether its name fits.
func (c *checker) enterFamily(name string) bool {
	switch f := c.family; {
	case f != nil && slices.Contains(c.sampleNames(), name):
	case f != nil && f.name == name:
		c.fail("the samples of the %s %.200q must be named %.800s", f.kind, name, strings.Join(c.sampleNames(), " or "))
		return false
	default:
		c.openFamily(name)
	}
	c.settle()
	return true
}

// sequence notices a key that comes back after another.
type sequence struct {
	current string
	seen    map[string]bool
}

func (s *sequence) returnsTo(key string) bool {
	if s.seen == nil {
		s.seen = map[string]bool{}
	}
	returns := s.seen[key] && key != s.current
	s.current, s.seen[key] = key, true
	return returns
}
