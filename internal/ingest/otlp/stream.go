package otlp

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/cespare/xxhash/v2"
	"github.com/prometheus/common/model"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
)

var (
	errNoName        = errors.New("the metric has no name")
	errNoTemporality = errors.New("the metric is neither cumulative nor delta")
)

// header is a resource or a scope, with its schema URL. It points into the request.
type header struct {
	message, schemaURL []byte
	// key and identity cover the header and all that it lies in. The identity is the same in every process.
	key      push.Key
	identity uint64

	// The rest is filled in when a series needs its labels.
	decoded bool
	err     error
	origin  string
}

func (h *header) read(b []byte, outerKey push.Key, outerIdentity uint64) {
	for f := (protobuf.Fields{Rest: b}); f.Next(); {
		switch f.ID {
		case otlpmap.HeaderField:
			h.message = f.Bytes
		case otlpmap.SchemaURLField:
			h.schemaURL = f.Bytes
		}
	}
	h.key = outerKey.Then(push.KeyOf(h.message)).Then(push.KeyOf(h.schemaURL))
	h.identity = chainHash(chainHash(outerIdentity, hashFields(h.message)), xxhash.Sum64(h.schemaURL))
}

// decodeOnce gives decode the header as a ResourceMetrics or ScopeMetrics with no children.
func (h *header) decodeOnce(what string, decode func([]byte) error) error {
	if h.decoded {
		return h.err
	}
	h.decoded, h.err = true, errHeaderTooLong
	if len(h.message)+len(h.schemaURL) <= push.MaxLabelBytes {
		b := protobuf.AppendField(protobuf.AppendField(nil, otlpmap.HeaderField, h.message), otlpmap.SchemaURLField, h.schemaURL)
		h.origin, h.err = otlpmap.OriginVersion+string(b), decode(b)
	}
	if h.err != nil {
		h.err = fmt.Errorf("its %s: %w", what, h.err)
	}
	return h.err
}

type resource struct {
	header
	// body is the whole ResourceMetrics message.
	body []byte
	// bodyHash is its hash, or 0 until a delta needs that.
	bodyHash uint64
	isSDK    bool
	// siblings is what siblingReports has found, or nil.
	siblings map[uint64]uint64
	// times are those of its points, for target_info.
	times []int64
	// firstTime is that of its first cumulative point, in nanoseconds.
	firstTime uint64

	attributes       pcommon.Map
	target, promoted labelSet
}

// fingerprint returns one for a delta that also covers the resource's whole message. A retry repeats all of
// that, while replicas that share the resource agree in some points and differ in others.
func (r *resource) fingerprint(ofPoint uint32) uint32 {
	if r.bodyHash == 0 {
		r.bodyHash = xxhash.Sum64(r.body)
	}
	return max(uint32(chainHash(r.bodyHash, uint64(ofPoint))), 1)
}

func (r *resource) decode(n *naming) error {
	return r.decodeOnce("resource", func(b []byte) error {
		decoded, err := decodeResource(b)
		if err != nil {
			return err
		}
		r.attributes = decoded.Resource().Attributes()
		r.target = targetLabels(r.attributes)
		r.promoted, err = n.promotedLabels(r.attributes)
		return err
	})
}

type scope struct {
	header
	resource *resource
	labels   labelSet
}

func (s *scope) decode(n *naming) error {
	if err := s.resource.decode(n); err != nil {
		return err
	}
	return s.decodeOnce("scope", func(b []byte) error {
		decoded, err := decodeScope(b)
		if err == nil {
			s.labels, err = n.scopeLabels(decoded)
		}
		return err
	})
}

// stream is one metric of a request. It points into the request.
type stream struct {
	scope                   *scope
	message, data           []byte
	name, unit, description []byte
	shape                   otlpmap.Shape
	key                     push.Key
	identity                uint64
	// digest changes with what describes the metric's series but does not name them.
	digest uint32
	// firstTime is that of its first cumulative point, in nanoseconds.
	firstTime uint64
	// untyped says that it was made of a Prometheus series with no type.
	untyped bool

	family *family
}

// family is what a stream's new series need.
type family struct {
	err              error
	name, unit, help string
	typ              model.MetricType
	// origin is the metric's name, unit and metadata as a Metric message.
	origin string
	// contextBytes is the size of the labels that every series has.
	contextBytes int
	// last is the metadata that was last made for each part.
	last [otlpmap.TargetInfo]struct {
		metadata *metric.Metadata
		shape    otlpmap.Shape
	}
}

// read fills in the stream from a Metric message.
func (s *stream) read(b []byte) {
	s.message = b
	var described uint64
	for f := (protobuf.Fields{Rest: b}); f.Next(); {
		switch f.ID {
		case otlpmap.NameField:
			s.name = f.Bytes
		case otlpmap.UnitField:
			s.unit = f.Bytes
		case otlpmap.DescriptionField:
			s.description = f.Bytes
			fallthrough
		case otlpmap.MetadataField:
			described += xxhash.Sum64(f.Bytes)
			s.untyped = s.untyped || f.ID == otlpmap.MetadataField && saysUntyped(f.Bytes)
		case otlpmap.GaugeKind, otlpmap.SumKind, otlpmap.HistogramKind, otlpmap.ExponentialKind, otlpmap.SummaryKind:
			s.shape, s.data = otlpmap.Shape(f.ID), f.Bytes
		}
	}
	s.digest = uint32(described) << otlpmap.ShapeBits
	s.key = s.scope.key.Then(push.KeyOf(s.name)).Then(push.KeyOf(s.unit))
	if s.needsTemporality() {
		s.readSettings()
	}
	if s.shape.Has(otlpmap.DeltaShape) {
		s.identity = chainHash(chainHash(s.scope.identity, xxhash.Sum64(s.name)), xxhash.Sum64(s.unit))
	}
}

func (s *stream) readSettings() {
	for f := (protobuf.Fields{Rest: s.data}); f.Next(); {
		switch {
		case f.ID == otlpmap.TemporalityField && f.Number == uint64(pmetric.AggregationTemporalityDelta):
			s.shape = s.shape&^otlpmap.CumulativeShape | otlpmap.DeltaShape
		case f.ID == otlpmap.TemporalityField && f.Number == uint64(pmetric.AggregationTemporalityCumulative):
			s.shape = s.shape&^otlpmap.DeltaShape | otlpmap.CumulativeShape
		case f.ID == otlpmap.MonotonicField && s.shape.Kind() == otlpmap.SumKind && f.Number != 0:
			s.shape |= otlpmap.MonotonicShape
		}
	}
}

func (s *stream) needsTemporality() bool {
	return s.shape.Kind() != otlpmap.GaugeKind && s.shape.Kind() != otlpmap.SummaryKind
}

// saysUntyped reports whether a pair of a metric's metadata gives its Prometheus type as unknown.
func saysUntyped(pair []byte) bool {
	return bytes.Contains(pair, []byte(otlpmap.PrometheusTypeKey)) && bytes.Contains(pair, []byte(model.MetricTypeUnknown))
}

// mayBeUntypedCounter reports whether a gauge is an untyped series that is named like a counter.
func (s *stream) mayBeUntypedCounter() bool {
	return s.untyped && s.shape.Kind() == otlpmap.GaugeKind && metric.IsNamedLikeCounter(string(s.name))
}

// accumulates reports whether the stream's points all count from one start.
func (s *stream) accumulates() bool {
	return s.shape.Has(otlpmap.CumulativeShape) || s.shape.Kind() == otlpmap.SummaryKind
}

func (s *stream) pointMessage() *otlpmap.Message {
	return otlpmap.MetricMessage.Field(s.shape.Kind()).Of.Field(otlpmap.ItemsField).Of
}

// translate returns the stream's family, working it out on the first call.
func (s *stream) translate(n *naming) (*family, error) {
	if s.family == nil {
		s.family = new(family)
		s.family.err = s.family.translate(s, n)
	}
	return s.family, s.family.err
}

func (f *family) translate(s *stream, n *naming) (err error) {
	switch {
	case len(s.name) == 0:
		return errNoName
	case len(s.message)-len(s.data) > push.MaxLabelBytes:
		return fmt.Errorf("its name, unit and description: %w", errHeaderTooLong)
	}
	if err := s.scope.decode(n); err != nil {
		return err
	}
	origin := protobuf.AppendField(protobuf.AppendField(nil, otlpmap.NameField, s.name), otlpmap.UnitField, s.unit)
	for m := (protobuf.Fields{Rest: s.message}); m.Next(); {
		if m.ID == otlpmap.MetadataField {
			origin = protobuf.AppendField(origin, otlpmap.MetadataField, m.Bytes)
		}
	}
	f.origin, f.help = string(origin), strings.ToValidUTF8(string(s.description), "\uFFFD")
	f.name, f.typ, f.unit, err = n.family(string(s.name), string(s.unit), s.shape)
	f.contextBytes = len(f.name) + s.scope.labels.size() + s.scope.resource.target.size() + s.scope.resource.promoted.size()
	return err
}
