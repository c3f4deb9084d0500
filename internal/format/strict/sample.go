package strict

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/format/exposition"
)

// metricState is the latest point of one label set of a family.
type metricState struct {
	time  float64
	timed bool
	// lines holds where each series of the point is.
	lines map[string]int
	// point gathers a histogram or summary that is written as several lines.
	point *point
	// excused says that one of its lines was faulty, so that a missing part is no news.
	excused bool
}

func (c *checker) addSample(s *sample) {
	if !c.enterFamily(s.name) {
		return
	}
	f := c.family
	suffix := s.name[len(f.name):]
	c.checkLabels(s.labels)
	c.checkExtras(s, suffix)

	partLabel := c.partLabel(suffix)
	partValue, hasPart := s.label(partLabel)
	m := c.enterPoint(s, keyOf(s.labels, partLabel), seriesKey(suffix, partValue))
	switch {
	case partLabel != "" && !hasPart:
		c.fail("this sample of a %s needs the label %.200s", f.kind, partLabel)
		c.excuseOpenPoint()
	case m == nil:
	case s.composite != nil || isComposite(f.kind) && c.hasComposites():
		c.checkComposite(s)
	case suffix == "_created":
		if math.IsNaN(s.value) || math.IsInf(s.value, 0) {
			c.fail("a _created line must hold a time")
		}
	case isComposite(f.kind):
		c.addPart(m, s, suffix, partValue)
	default:
		c.checkSingle(s)
	}
}

// seriesKey tells a series from the others of its point.
func seriesKey(suffix, partValue string) string { return suffix + "\xff" + partValue }

func isComposite(kind model.MetricType) bool {
	return kind == model.MetricTypeHistogram || kind == model.MetricTypeGaugeHistogram || kind == model.MetricTypeSummary
}

// partLabel is the label that tells this sample from others of its point, if there is one.
func (c *checker) partLabel(suffix string) string {
	switch f := c.family; {
	case c.hasComposites():
	case suffix == "_bucket":
		return model.BucketLabel
	case suffix == "" && f.kind == model.MetricTypeSummary:
		return model.QuantileLabel
	case f.kind == model.MetricTypeStateset:
		return f.name
	}
	return ""
}

func (s *sample) label(name string) (string, bool) {
	if i := slices.IndexFunc(s.labels, func(l labels.Label) bool { return l.Name == name }); i >= 0 {
		return s.labels[i].Value, true
	}
	return "", false
}

// keyOf identifies sorted labels. An empty one is as good as none.
func keyOf(list []labels.Label, without string) string {
	var key strings.Builder
	for _, l := range list {
		if l.Name != without && l.Value != "" {
			key.WriteString(l.Name + "\xff" + l.Value + "\xff")
		}
	}
	return key.String()
}

// checkLabels also sorts them.
func (c *checker) checkLabels(list []labels.Label) {
	slices.SortFunc(list, func(a, b labels.Label) int { return cmp.Compare(a.Name, b.Name) })
	for i, l := range list {
		switch {
		case i > 0 && l.Name == list[i-1].Name:
			c.fail("the label %.200q is given twice", l.Name)
		case l.Name == model.MetricNameLabel:
			c.fail("the label %s is reserved for the metric's name", l.Name)
		case strings.HasPrefix(l.Name, c.reservedPrefix()) && l.Name != model.MetricTypeLabel && l.Name != model.MetricUnitLabel:
			c.warn("the label %.200q begins with %s, which is reserved", l.Name, c.reservedPrefix())
		}
	}
}

// reservedPrefix begins the names that a format keeps for its own future. No reader refuses them.
func (c *checker) reservedPrefix() string {
	if c.isOpenMetrics() {
		return "_"
	}
	return model.ReservedLabelPrefix
}

// checkExtras checks a sample's exemplars and start.
func (c *checker) checkExtras(s *sample, suffix string) {
	kind, first := c.family.kind, c.format == exposition.OpenMetrics1
	switch {
	case len(s.exemplars) == 0:
	case first && len(s.exemplars) > 1:
		c.fail("OpenMetrics 1.0 allows one exemplar on a line")
	case first && suffix != "_total" && suffix != "_bucket":
		c.fail("only a counter's total and a histogram's buckets may have an exemplar")
	case kind == model.MetricTypeGauge, kind == model.MetricTypeInfo, kind == model.MetricTypeStateset:
		c.warn("exemplars are meant for counters and histograms")
	}
	for _, e := range s.exemplars {
		c.checkLabels(e.labels)
		if first && !ExemplarFits(labels.New(e.labels...)) {
			c.fail("the labels of an exemplar must not exceed %d characters", exemplar.ExemplarMaxLabelSetLength)
		}
	}
	switch {
	case !s.hasStart:
	case kind == model.MetricTypeGauge, kind == model.MetricTypeGaugeHistogram, kind == model.MetricTypeInfo, kind == model.MetricTypeStateset:
		c.warn("a family of type %s has no start", kind)
	case s.timed && s.start > s.time:
		c.warn("the start is after the sample's time")
	}
}

// ExemplarFits reports whether OpenMetrics 1.0 has room for an exemplar's labels.
func ExemplarFits(ls labels.Labels) bool {
	length := 0
	ls.Range(func(l labels.Label) { length += utf8.RuneCountInString(l.Name) + utf8.RuneCountInString(l.Value) })
	return length <= exemplar.ExemplarMaxLabelSetLength
}

// enterPoint finds the point of a sample. It returns nil if the sample has no place.
func (c *checker) enterPoint(s *sample, key, series string) *metricState {
	f := c.family
	if f.order.returnsTo(key) && c.isOpenMetrics() {
		c.fail("these labels were used earlier in the family; the samples of one metric must stand together")
	}
	m := f.metrics[key]
	if m == nil {
		m = &metricState{time: s.time, timed: s.timed, lines: map[string]int{}}
		f.metrics[key] = m
	}
	earlier, repeated := m.lines[series]
	switch {
	case s.timed != m.timed:
		c.fail("either all samples of a metric have a timestamp, or none")
	case s.time < m.time:
		c.fail("the timestamp is before that of the metric's previous sample")
	// OpenMetrics lets times repeat, since they may differ by less than a float can show.
	case s.time > m.time, repeated && s.timed && c.isOpenMetrics():
		c.closePoint(m)
		*m = metricState{time: s.time, timed: true, lines: map[string]int{series: c.line}}
		return m
	case repeated:
		c.fail("the series %.200s is already given%s", s.describe(), onLine(earlier))
	default:
		m.lines[series] = c.line
		return m
	}
	m.excused = true
	return nil
}

func (s *sample) describe() string {
	if len(s.labels) == 0 {
		return s.name
	}
	return s.name + labels.New(s.labels...).String()
}

func (c *checker) excuseOpenPoint() {
	if f := c.family; f != nil && f.metrics[f.order.current] != nil {
		f.metrics[f.order.current].excused = true
	}
}

func (c *checker) checkSingle(s *sample) {
	switch f := c.family; f.kind {
	case model.MetricTypeCounter:
		if !(s.value >= 0) {
			c.failIfOpenMetrics("a counter must not be negative or NaN")
		}
	case model.MetricTypeInfo:
		if s.value != 1 {
			c.fail("the value of an info must be 1")
		}
	case model.MetricTypeStateset:
		if s.value != 0 && s.value != 1 {
			c.fail("the value of a state must be 0 or 1")
		}
		if _, found := s.label(f.name); !found {
			c.fail("a state needs the label %.200q", f.name)
		} else if c.hasComposites() && f.groups.returnsTo(keyOf(s.labels, f.name)) {
			c.fail("the states of one set must stand together")
		}
	}
}

func (c *checker) checkComposite(s *sample) {
	p, kind := s.composite, c.family.kind
	if p == nil {
		c.fail("the value of a %s must be a composite one, in braces", kind)
		return
	}
	if kind != p.kind && kind != model.MetricTypeUnknown {
		c.fail("this is the value of a %s, but the family is a %s", p.kind, kind)
		return
	}
	c.forbidBoundLabel(s, p.kind, p.kind == model.MetricTypeSummary || len(p.parts) > 0)
	p.line = c.line
	for i := range p.parts {
		p.parts[i].line = c.line
	}
	c.checkCount(p.kind, *p.count)
	c.checkSum(p.kind, *p.sum)
	c.checkParts(p)
	c.checkWhole(p)
}

func (c *checker) forbidBoundLabel(s *sample, kind model.MetricType, applies bool) {
	name := cmp.Or(exposition.BoundLabel(kind), model.BucketLabel)
	if _, found := s.label(name); found && applies {
		c.fail("this sample of a %s must not have the label %s", kind, name)
	}
}

func (c *checker) addPart(m *metricState, s *sample, suffix, boundText string) {
	kind := c.family.kind
	if m.point == nil {
		m.point = &point{kind: kind, line: c.line}
	}
	c.forbidBoundLabel(s, kind, c.partLabel(suffix) == "")
	switch p := m.point; suffix {
	case "_count", "_gcount":
		p.count = &s.value
		c.checkCount(kind, s.value)
	case "_sum", "_gsum":
		p.sum = &s.value
		c.checkSum(kind, s.value)
	default:
		bound, err := parseNumber(boundText, c.format)
		if err != nil || math.IsNaN(bound) || math.IsInf(bound, 0) && boundText != strconv.FormatFloat(bound, 'g', -1, 64) {
			c.fail("the label %s must be a decimal number or +Inf, not %.40q", c.partLabel(suffix), boundText)
			m.excused = true
			return
		}
		for _, e := range s.exemplars {
			if suffix == "_bucket" && e.value > bound {
				c.fail("the exemplar's value, %g, is above its bucket's bound", e.value)
			}
		}
		p.parts = append(p.parts, part{line: c.line, bound: bound, value: s.value})
	}
}

func (c *checker) closePoint(m *metricState) {
	if line, found := m.lines[seriesKey("_created", "")]; found && len(m.lines) == 1 && !m.excused && c.family.kind != model.MetricTypeSummary {
		c.report(line, false, "this _created line has no %s with the same labels and timestamp", c.family.kind)
	}
	if m.point == nil {
		return
	}
	c.checkParts(m.point)
	if !m.excused {
		c.checkWhole(m.point)
	}
}
