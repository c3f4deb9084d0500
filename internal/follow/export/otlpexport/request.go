package otlpexport

import (
	"slices"
	"unique"

	"github.com/onset-metrics/onset/internal/follow/export"
	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/format/protobuf"
)

// The values of a metric's temporality.
const (
	deltaTemporality      = 1
	cumulativeTemporality = 2
)

// tree groups points into an ExportMetricsServiceRequest. Resources, scopes and metrics stand in the
// order of their first points.
type tree struct {
	resources []*resourceNode
	byHeader  map[header]*resourceNode
	scopes    map[[2]header]*scopeNode
	metrics   map[metricKey]*metricNode
	// size is about that of the encoded request.
	size int
}

// encodedPoint is a point as an item of its metric.
type encodedPoint struct {
	metricKey
	// laneKey is the same for the points that must be sent in order.
	laneKey uint64
	time    int64
	late    bool
	item    []byte
}

// request is points that are sent together. It implements export.Request.
type request struct {
	points []encodedPoint
	// body is kept from one attempt to the next.
	body []byte
}

func (r *request) Points() int { return len(r.points) }

func (r *request) HasOneTime() bool {
	return !slices.ContainsFunc(r.points, func(p encodedPoint) bool { return p.time != r.points[0].time })
}

func (r *request) IsLate() bool { return len(r.points) > 0 && r.points[0].late }

func (r *request) Split() []export.Request {
	half := len(r.points) / 2
	if half == 0 {
		return nil
	}
	return []export.Request{&request{points: r.points[:half]}, &request{points: r.points[half:]}}
}

func (r *request) encode() []byte {
	t := tree{byHeader: map[header]*resourceNode{}, scopes: map[[2]header]*scopeNode{}, metrics: map[metricKey]*metricNode{}}
	var m *metricNode
	for i := range r.points {
		p := &r.points[i]
		if m == nil || m.metricKey != p.metricKey {
			m = t.metric(p.metricKey)
		}
		m.points = append(m.points, p.item)
		t.size += len(p.item)
	}
	return t.encode()
}

// header is the encoded fields of a message, without its children.
type header = unique.Handle[string]

func headerOf(encoded []byte) header { return unique.Make(string(encoded)) }

type resourceNode struct {
	header header
	scopes []*scopeNode
}

type scopeNode struct {
	header  header
	metrics []*metricNode
}

type metricKey struct {
	resource, scope, metric header
	form                    form
	delta                   bool
}

type metricNode struct {
	metricKey
	points [][]byte
}

func (t *tree) metric(key metricKey) *metricNode {
	m := t.metrics[key]
	if m == nil {
		m = &metricNode{metricKey: key}
		scope := t.scope(key.resource, key.scope)
		t.metrics[key], scope.metrics = m, append(scope.metrics, m)
		t.size += len(key.metric.Value())
	}
	return m
}

func (t *tree) scope(resource, scope header) *scopeNode {
	if s := t.scopes[[2]header{resource, scope}]; s != nil {
		return s
	}
	parent := t.byHeader[resource]
	if parent == nil {
		parent = &resourceNode{header: resource}
		t.byHeader[resource], t.resources = parent, append(t.resources, parent)
		t.size += len(resource.Value())
	}
	s := &scopeNode{header: scope}
	t.scopes[[2]header{resource, scope}], parent.scopes = s, append(parent.scopes, s)
	t.size += len(scope.Value())
	return s
}

func (t *tree) encode() []byte {
	b := make([]byte, 0, t.size+24*len(t.metrics))
	for _, resource := range t.resources {
		var resourceAt, scopeAt int
		b, resourceAt = protobuf.BeginField(b, otlpmap.ItemsField)
		b = append(b, resource.header.Value()...)
		for _, scope := range resource.scopes {
			b, scopeAt = protobuf.BeginField(b, otlpmap.ChildrenField)
			b = append(b, scope.header.Value()...)
			for _, m := range scope.metrics {
				b = m.appendTo(b)
			}
			b = protobuf.EndField(b, scopeAt)
		}
		b = protobuf.EndField(b, resourceAt)
	}
	return b
}

func (m *metricNode) appendTo(b []byte) []byte {
	b, metricAt := protobuf.BeginField(b, otlpmap.ChildrenField)
	b, dataAt := protobuf.BeginField(append(b, m.metric.Value()...), layouts[m.form].data)
	for _, item := range m.points {
		b = append(b, item...)
	}
	switch {
	case m.form == gaugeForm || m.form == summaryForm:
	case m.delta:
		b = protobuf.AppendVarint(b, otlpmap.TemporalityField, deltaTemporality)
	default:
		b = protobuf.AppendVarint(b, otlpmap.TemporalityField, cumulativeTemporality)
	}
	if m.form == counterForm {
		b = protobuf.AppendVarint(b, otlpmap.MonotonicField, 1)
	}
	return protobuf.EndField(protobuf.EndField(b, dataAt), metricAt)
}
