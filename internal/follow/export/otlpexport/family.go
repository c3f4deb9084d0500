package otlpexport

import (
	"cmp"
	"net"
	"strconv"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/model/histograms"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// ownScope has no version, so that a point that is sent again after an upgrade is the same.
const ownScope = "github.com/onset-metrics/onset"

// describeFamily maps a series that did not arrive as OTLP, by OpenTelemetry's rules for Prometheus.
func describeFamily(stored, sent labels.Labels, meta *metric.Metadata) *series {
	s := &series{source: meta.Source, typ: cmp.Or(meta.Type, model.MetricTypeUnknown)}
	if s.typ == model.MetricTypeUnknown && sent.Has(model.MetricTypeLabel) {
		s.typ = model.MetricType(sent.Get(model.MetricTypeLabel))
	}
	name, boundLabel := s.findPart(sent, stored.Get(model.MetricNameLabel) == meta.Family)
	if name == "" {
		return nil
	}
	m, scope, attributes := pmetric.NewMetric(), pmetric.NewScopeMetrics(), pcommon.NewMap()
	m.SetName(name)
	m.SetDescription(meta.Help)
	m.SetUnit(unitCode(cmp.Or(meta.Unit, sent.Get(model.MetricUnitLabel))))
	m.Metadata().PutStr(otlpmap.PrometheusTypeKey, string(s.typ))
	scope.Scope().SetName(ownScope)
	sent.Range(func(l labels.Label) {
		switch l.Name {
		case model.MetricNameLabel, model.MetricTypeLabel, model.MetricUnitLabel, model.JobLabel, model.InstanceLabel, boundLabel:
		default:
			if !setScopeLabel(scope, l) {
				attributes.PutStr(l.Name, l.Value)
			}
		}
	})
	if name == otlpmap.TargetInfoName && s.source == metric.Scrape {
		s.described = headerOf(encodeResource(func(r pmetric.ResourceMetrics) {
			attributes.CopyTo(r.Resource().Attributes())
			s.identifyTarget(r.Resource().Attributes(), sent)
		}))
	}
	resource := encodeResource(func(r pmetric.ResourceMetrics) { s.identifyTarget(r.Resource().Attributes(), sent) })
	s.stream = newStream(resource, encodeScope(scope.MoveTo), m, attributes)
	return s
}

// findPart tells which part of a classic histogram or summary the series is, if any. It returns the
// name of the metric, and the label that gave the part's bound.
func (s *series) findPart(sent labels.Labels, namedAsFamily bool) (name, boundLabel string) {
	name = sent.Get(model.MetricNameLabel)
	var classic form
	switch s.typ {
	case model.MetricTypeHistogram:
		classic = explicitForm
	case model.MetricTypeSummary:
		classic = summaryForm
	default:
		return name, ""
	}
	cut := strings.LastIndexByte(name, '_')
	stem, suffix := name, ""
	if cut > 0 && !namedAsFamily {
		stem, suffix = name[:cut], name[cut:]
	}
	switch {
	case suffix == "_count":
		s.part = otlpmap.Count
	case suffix == "_sum":
		s.part = otlpmap.Sum
	case classic == explicitForm && suffix == "_bucket" && s.readBound(sent, model.BucketLabel):
		s.part, boundLabel = otlpmap.Bucket, model.BucketLabel
	case classic == summaryForm && s.readBound(sent, model.QuantileLabel):
		s.part, boundLabel, stem = otlpmap.Quantile, model.QuantileLabel, name
	default:
		return name, ""
	}
	s.form = classic
	return stem, boundLabel
}

func (s *series) readBound(from labels.Labels, label string) bool {
	bound, valid := histograms.ParseBound(from.Get(label))
	if valid {
		s.bound = bound
	}
	return valid
}

func (s *series) identifyTarget(resource pcommon.Map, from labels.Labels) {
	if job := from.Get(model.JobLabel); job != "" {
		resource.PutStr(otlpmap.ServiceNameKey, job)
	}
	instance := from.Get(model.InstanceLabel)
	if instance != "" {
		resource.PutStr(otlpmap.ServiceInstanceKey, instance)
	}
	host, portText, _ := net.SplitHostPort(instance)
	if port, err := strconv.ParseUint(portText, 10, 16); err == nil && host != "" && s.source == metric.Scrape {
		resource.PutStr("server.address", host)
		resource.PutInt("server.port", int64(port))
	}
}

// setScopeLabel reports whether the label is one that describes a scope.
func setScopeLabel(scope pmetric.ScopeMetrics, l labels.Label) bool {
	key, ok := strings.CutPrefix(l.Name, otlpmap.ScopeLabelPrefix)
	switch {
	case !ok || key == "":
		return false
	case key == "name":
		scope.Scope().SetName(l.Value)
	case key == "version":
		scope.Scope().SetVersion(l.Value)
	case key == "schema_url":
		scope.SetSchemaUrl(l.Value)
	default:
		scope.Scope().Attributes().PutStr(key, l.Value)
	}
	return true
}
