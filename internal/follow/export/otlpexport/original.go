package otlpexport

import (
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/otlptranslator"
	"github.com/prometheus/prometheus/model/labels"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// describeOriginal gives a series back what it was in OTLP, with the changes that relabelling and
// external labels made.
func describeOriginal(o otlpmap.Original, stored, sent labels.Labels) *series {
	if o.Part == otlpmap.TargetInfo {
		return nil
	}
	scope := o.Resource.ScopeMetrics().At(0)
	m := scope.Metrics().At(0)
	s := &series{source: metric.OTLP, part: o.Part, traits: traits{restored: true, isInt: o.Int, noSum: o.NoSum, noBuckets: o.NoBuckets}}
	s.takeForm(m)
	boundLabel := map[otlpmap.Part]string{otlpmap.Bucket: model.BucketLabel, otlpmap.Quantile: model.QuantileLabel}[o.Part]
	if !sent.Has(model.MetricNameLabel) || boundLabel != "" && !s.readBound(sent, boundLabel) {
		return nil
	}

	change := func(name, value string) {
		switch name {
		case boundLabel, model.MetricTypeLabel, model.MetricUnitLabel:
		case model.MetricNameLabel:
			m.SetName(strings.TrimSuffix(value, o.Part.Suffix()))
		default:
			changeLabel(o, name, value)
		}
	}
	stored.Range(func(l labels.Label) {
		if !sent.Has(l.Name) {
			change(l.Name, "")
		}
	})
	sent.Range(func(l labels.Label) {
		if stored.Get(l.Name) != l.Value {
			change(l.Name, l.Value)
		}
	})

	resourceHeader := encodeResource(func(r pmetric.ResourceMetrics) {
		o.Resource.Resource().MoveTo(r.Resource())
		r.SetSchemaUrl(o.Resource.SchemaUrl())
	})
	scopeHeader := encodeScope(func(dst pmetric.ScopeMetrics) {
		scope.Scope().MoveTo(dst.Scope())
		dst.SetSchemaUrl(scope.SchemaUrl())
	})
	s.stream = newStream(resourceHeader, scopeHeader, m, o.Attributes)
	return s
}

func (s *series) takeForm(m pmetric.Metric) {
	var temporality pmetric.AggregationTemporality
	switch m.Type() {
	case pmetric.MetricTypeSum:
		s.form, temporality = upDownForm, m.Sum().AggregationTemporality()
		if m.Sum().IsMonotonic() {
			s.form = counterForm
		}
	case pmetric.MetricTypeHistogram:
		s.form, temporality = explicitForm, m.Histogram().AggregationTemporality()
	case pmetric.MetricTypeExponentialHistogram:
		s.form, temporality = exponentialForm, m.ExponentialHistogram().AggregationTemporality()
	case pmetric.MetricTypeSummary:
		s.form = summaryForm
	default:
		s.form = gaugeForm
	}
	s.cameAsDelta = temporality == pmetric.AggregationTemporalityDelta
}

// changeLabel sets the attribute that a label was made from or, with no value, removes it.
// A label that was made from none becomes an attribute of the points.
func changeLabel(o otlpmap.Original, label, value string) {
	resource := o.Resource.Resource().Attributes()
	attributes, key := o.Attributes, label
	if own, ok := keyOf(o.Attributes, label); ok {
		key = own
	} else if label == model.JobLabel {
		resource.Remove(otlpmap.ServiceNamespaceKey)
		attributes, key = resource, otlpmap.ServiceNameKey
	} else if label == model.InstanceLabel {
		attributes, key = resource, otlpmap.ServiceInstanceKey
	} else if promoted, ok := keyOf(resource, label); ok {
		attributes, key = resource, promoted
	}
	if value == "" {
		attributes.Remove(key)
	} else {
		attributes.PutStr(key, value)
	}
}

func keyOf(attributes pcommon.Map, label string) (string, bool) {
	if _, ok := attributes.Get(label); ok {
		return label, true
	}
	var namer otlptranslator.LabelNamer
	for key := range attributes.All() {
		if name, _ := namer.Build(key); name == label {
			return key, true
		}
	}
	return "", false
}
