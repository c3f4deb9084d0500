package otlp

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/prometheus/common/model"
	"github.com/prometheus/otlptranslator"
	"github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/model/labels"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/ingest/push"
)

const maxCachedKeys, maxCachedKeyBytes = 8 << 10, 128

var identifyingKeys = []string{otlpmap.ServiceNameKey, otlpmap.ServiceNamespaceKey, otlpmap.ServiceInstanceKey}

// naming holds the rules by which names and attributes become labels. The rules never change.
type naming struct {
	config.OTLPConfig
	typeAndUnitLabels bool
	metrics           otlptranslator.MetricNamer
	labels            otlptranslator.LabelNamer
	// key is part of each series' key, so that nothing cached under other rules is used.
	key push.Key

	// labelNames holds the translations of the first keys that were seen.
	labelNames sync.Map
	cachedKeys atomic.Int64
}

func newNaming(cfg config.OTLPConfig, typeAndUnitLabels bool) *naming {
	utf8 := !cfg.TranslationStrategy.ShouldEscape()
	return &naming{
		OTLPConfig: cfg, typeAndUnitLabels: typeAndUnitLabels,
		metrics: otlptranslator.MetricNamer{WithMetricSuffixes: cfg.TranslationStrategy.ShouldAddSuffixes(), UTF8Allowed: utf8},
		labels: otlptranslator.LabelNamer{
			UTF8Allowed:                 utf8,
			UnderscoreLabelSanitization: cfg.LabelNameUnderscoreSanitization, //nolint:staticcheck // The setting has no other way in.
			PreserveMultipleUnderscores: cfg.LabelNamePreserveMultipleUnderscores,
		},
		key: push.KeyOf(fmt.Appendf(nil, "%#v", cfg)),
	}
}

// labelName translates an attribute's key.
func (n *naming) labelName(key string) (string, error) {
	if n.labels.UTF8Allowed {
		return key, nil
	}
	if name, ok := n.labelNames.Load(key); ok {
		return name.(string), nil
	}
	name, err := n.labels.Build(key)
	if err == nil && len(key) <= maxCachedKeyBytes && n.cachedKeys.Add(1) <= maxCachedKeys {
		n.labelNames.Store(key, name)
	}
	return name, err
}

// labelSet is a set of labels in the making, in order of name. Empty values stand for absent labels.
type labelSet []labels.Label

func (s labelSet) find(name string) (int, bool) {
	return slices.BinarySearchFunc(s, name, func(l labels.Label, name string) int { return strings.Compare(l.Name, name) })
}

func (s labelSet) get(name string) string {
	if i, ok := s.find(name); ok {
		return s[i].Value
	}
	return ""
}

func (s *labelSet) set(name, value string) {
	if i, ok := s.find(name); ok {
		(*s)[i].Value = value
	} else {
		*s = slices.Insert(*s, i, labels.Label{Name: name, Value: value})
	}
}

func (s *labelSet) override(with labelSet) {
	for _, l := range with {
		s.set(l.Name, l.Value)
	}
}

func (s *labelSet) fillIn(from labelSet) {
	for _, l := range from {
		if s.get(l.Name) == "" {
			s.set(l.Name, l.Value)
		}
	}
}

// size is about the memory that the set takes, in bytes.
func (s labelSet) size() int {
	size := 0
	for _, l := range s {
		size += len(l.Name) + len(l.Value) + 8
	}
	return size
}

// attributeLabels appends the labels of all but the skipped attributes to the empty dst.
// The values of keys that come to share a name are joined with semicolons, in order of key.
func (n *naming) attributeLabels(dst labelSet, attributes pcommon.Map, skip ...string) (labelSet, error) {
	for key, value := range attributes.All() {
		if !slices.Contains(skip, key) {
			dst = append(dst, labels.Label{Name: key, Value: value.AsString()})
		}
	}
	slices.SortStableFunc(dst, func(a, b labels.Label) int { return strings.Compare(a.Name, b.Name) })
	// The result grows over the pairs that have been read.
	set := dst[:0]
	for _, pair := range dst {
		name, err := n.labelName(pair.Name)
		if err != nil {
			return nil, err
		}
		if earlier := set.get(name); earlier != "" {
			pair.Value = earlier + ";" + pair.Value
		}
		set.set(name, pair.Value)
	}
	return set, nil
}

// targetLabels returns job and instance.
func targetLabels(resource pcommon.Map) labelSet {
	var set labelSet
	if name, ok := resource.Get(otlpmap.ServiceNameKey); ok {
		job := name.AsString()
		if namespace, ok := resource.Get(otlpmap.ServiceNamespaceKey); ok {
			job = namespace.AsString() + "/" + job
		}
		if job != "" {
			set.set(model.JobLabel, job)
		}
	}
	if instance, ok := resource.Get(otlpmap.ServiceInstanceKey); ok && instance.AsString() != "" {
		set.set(model.InstanceLabel, instance.AsString())
	}
	return set
}

// promotedLabels returns the attributes of a resource that go on each of its series.
func (n *naming) promotedLabels(resource pcommon.Map) (labelSet, error) {
	var set labelSet
	for key, value := range resource.All() {
		promoted := slices.Contains(n.PromoteResourceAttributes, key)
		if n.PromoteAllResourceAttributes {
			promoted = !slices.Contains(n.IgnoreResourceAttributes, key)
		}
		if !promoted {
			continue
		}
		name, err := n.labels.Build(key)
		if err != nil {
			return nil, err
		}
		set.set(name, value.AsString())
	}
	return set, nil
}

// scopeLabels returns what a scope puts on each of its series.
func (n *naming) scopeLabels(scope pmetric.ScopeMetrics) (labelSet, error) {
	if !n.PromoteScopeMetadata || scope.Scope().Name() == "" {
		return nil, nil
	}
	var set labelSet
	for key, value := range scope.Scope().Attributes().All() {
		name, err := n.labels.Build(otlpmap.ScopeLabelPrefix + key)
		if err != nil {
			return nil, err
		}
		set.set(name, value.AsString())
	}
	set = slices.DeleteFunc(set, func(l labels.Label) bool { return l.Value == "" })
	set.set(otlpmap.ScopeLabelPrefix+"name", scope.Scope().Name())
	set.set(otlpmap.ScopeLabelPrefix+"version", scope.Scope().Version())
	set.set(otlpmap.ScopeLabelPrefix+"schema_url", scope.SchemaUrl())
	return set, nil
}

// targetInfoLabels returns nothing if the resource has only a job and an instance, or neither.
func (n *naming) targetInfoLabels(resource pcommon.Map) (labelSet, error) {
	describing := false
	for key := range resource.All() {
		describing = describing || !slices.Contains(identifyingKeys, key)
	}
	skip := identifyingKeys
	if n.KeepIdentifyingResourceAttributes {
		skip = nil
	}
	set, err := n.attributeLabels(nil, resource, skip...)
	if err != nil || !describing {
		return nil, err
	}
	set.override(targetLabels(resource))
	if set.get(model.JobLabel) == "" && set.get(model.InstanceLabel) == "" {
		return nil, nil
	}
	set.set(model.MetricNameLabel, otlpmap.TargetInfoName)
	return set, nil
}

// family translates a metric's name, type and unit.
func (n *naming) family(name, unit string, s otlpmap.Shape) (family string, typ model.MetricType, familyUnit string, err error) {
	m := otlptranslator.Metric{Name: name, Unit: unit}
	switch kind := s.Kind(); {
	case kind == otlpmap.GaugeKind:
		m.Type, typ = otlptranslator.MetricTypeGauge, model.MetricTypeGauge
	case kind == otlpmap.SumKind && s.Has(otlpmap.MonotonicShape):
		m.Type, typ = otlptranslator.MetricTypeMonotonicCounter, model.MetricTypeCounter
	case kind == otlpmap.SumKind:
		m.Type, typ = otlptranslator.MetricTypeNonMonotonicCounter, model.MetricTypeGauge
	case kind == otlpmap.HistogramKind:
		m.Type, typ = otlptranslator.MetricTypeHistogram, model.MetricTypeHistogram
	case kind == otlpmap.ExponentialKind:
		m.Type, typ = otlptranslator.MetricTypeExponentialHistogram, model.MetricTypeHistogram
	default:
		m.Type, typ = otlptranslator.MetricTypeSummary, model.MetricTypeSummary
	}
	family, err = n.metrics.Build(m)
	return family, typ, new(otlptranslator.UnitNamer).Build(unit), err
}

// setTypeAndUnit adds the labels of the type-and-unit-labels feature, if that is on.
func (n *naming) setTypeAndUnit(set *labelSet, typ model.MetricType, unit string) {
	if !n.typeAndUnitLabels {
		return
	}
	set.set(model.MetricTypeLabel, string(typ))
	if unit != "" {
		set.set(model.MetricUnitLabel, (&otlptranslator.UnitNamer{UTF8Allowed: n.labels.UTF8Allowed}).Build(unit))
	}
}
