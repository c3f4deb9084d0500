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
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// The kinds of metric, numbered as the fields that hold their points.
const (
	gaugeKind       = 5
	sumKind         = 7
	histogramKind   = 9
	exponentialKind = 10
	summaryKind     = 11
)

// shape is a metric's kind, in the low four bits, and how its points are given. It is stored.
type shape uint16

const (
	deltaShape shape = 1 << (iota + 4)
	cumulativeShape
	monotonicShape
	// The rest are of a point, not of its metric.
	intShape
	noSumShape
	noBucketsShape

	metricShapes = intShape - 1
	shapeBits    = 10
)

func (s shape) kind() protowire.Number { return protowire.Number(s & 15) }

func (s shape) has(bits shape) bool { return s&bits != 0 }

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
	for f := (fields{rest: b}); f.next(); {
		switch f.id {
		case headerField:
			h.message = f.bytes
		case schemaURLField:
			h.schemaURL = f.bytes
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
		b := appendField(appendField(nil, headerField, h.message), schemaURLField, h.schemaURL)
		h.origin, h.err = originVersion+string(b), decode(b)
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
	shape                   shape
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
	last [TargetInfo]struct {
		metadata *metric.Metadata
		shape    shape
	}
}

// read fills in the stream from a Metric message.
func (s *stream) read(b []byte) {
	s.message = b
	var described uint64
	for f := (fields{rest: b}); f.next(); {
		switch f.id {
		case nameField:
			s.name = f.bytes
		case unitField:
			s.unit = f.bytes
		case descriptionField:
			s.description = f.bytes
			fallthrough
		case metadataField:
			described += xxhash.Sum64(f.bytes)
			s.untyped = s.untyped || f.id == metadataField && saysUntyped(f.bytes)
		case gaugeKind, sumKind, histogramKind, exponentialKind, summaryKind:
			s.shape, s.data = shape(f.id), f.bytes
		}
	}
	s.digest = uint32(described) << shapeBits
	s.key = s.scope.key.Then(push.KeyOf(s.name)).Then(push.KeyOf(s.unit))
	if s.needsTemporality() {
		s.readSettings()
	}
	if s.shape.has(deltaShape) {
		s.identity = chainHash(chainHash(s.scope.identity, xxhash.Sum64(s.name)), xxhash.Sum64(s.unit))
	}
}

func (s *stream) readSettings() {
	for f := (fields{rest: s.data}); f.next(); {
		switch {
		case f.id == temporalityField && f.number == uint64(pmetric.AggregationTemporalityDelta):
			s.shape = s.shape&^cumulativeShape | deltaShape
		case f.id == temporalityField && f.number == uint64(pmetric.AggregationTemporalityCumulative):
			s.shape = s.shape&^deltaShape | cumulativeShape
		case f.id == monotonicField && s.shape.kind() == sumKind && f.number != 0:
			s.shape |= monotonicShape
		}
	}
}

func (s *stream) needsTemporality() bool {
	return s.shape.kind() != gaugeKind && s.shape.kind() != summaryKind
}

// saysUntyped reports whether a pair of a metric's metadata gives its Prometheus type as unknown.
func saysUntyped(pair []byte) bool {
	return bytes.Contains(pair, []byte(PrometheusTypeKey)) && bytes.Contains(pair, []byte(model.MetricTypeUnknown))
}

// mayBeUntypedCounter reports whether a gauge is an untyped series that is named like a counter.
func (s *stream) mayBeUntypedCounter() bool {
	return s.untyped && s.shape.kind() == gaugeKind && metric.IsNamedLikeCounter(string(s.name))
}

// accumulates reports whether the stream's points all count from one start.
func (s *stream) accumulates() bool {
	return s.shape.has(cumulativeShape) || s.shape.kind() == summaryKind
}

func (s *stream) pointMessage() *message {
	return metricMessage.field(s.shape.kind()).of.field(itemsField).of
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
	origin := appendField(appendField(nil, nameField, s.name), unitField, s.unit)
	for m := (fields{rest: s.message}); m.next(); {
		if m.id == metadataField {
			origin = appendField(origin, metadataField, m.bytes)
		}
	}
	f.origin, f.help = string(origin), strings.ToValidUTF8(string(s.description), "\uFFFD")
	f.name, f.typ, f.unit, err = n.family(string(s.name), string(s.unit), s.shape)
	f.contextBytes = len(f.name) + s.scope.labels.size() + s.scope.resource.target.size() + s.scope.resource.promoted.size()
	return err
}
