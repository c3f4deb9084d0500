package otlp

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/prometheus/prometheus/model/labels"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// Original is what a series was in OTLP.
type Original struct {
	Part Part
	// Resource holds one scope, which holds one metric with no points. For TargetInfo it holds none.
	Resource pmetric.ResourceMetrics
	// Attributes are those of the series' points.
	Attributes pcommon.Map
	// Int says that the values were integers.
	Int bool
	// NoSum and NoBuckets say that a histogram came without them.
	NoSum, NoBuckets bool
}

var errBadOrigin = errors.New("the series' OTLP origin is damaged or of an unknown version")

// Restore returns what a series that arrived as OTLP was, from its labels and metadata.
func Restore(series labels.Labels, meta *metric.Metadata) (Original, error) {
	resource, err := originField(meta.Origin.Resource, resourceMetricsMessage)
	if err != nil {
		return Original{}, err
	}
	head, ok := strings.CutPrefix(meta.Origin.Metric, originVersion)
	if !ok || len(head) < 3 || Part(head[0]) > TargetInfo {
		return Original{}, errBadOrigin
	}
	s := shape(binary.LittleEndian.Uint16([]byte(head[1:3])))
	o := Original{Part: Part(head[0]), Int: s.has(intShape), NoSum: s.has(noSumShape), NoBuckets: s.has(noBucketsShape)}
	if o.Part != TargetInfo {
		scope, err := originField(meta.Origin.Scope, scopeMetricsMessage)
		if err != nil {
			return Original{}, err
		}
		m, err := restoreMetric([]byte(head[3:]), s, meta.Help)
		if err != nil {
			return Original{}, err
		}
		resource = appendField(resource, childrenField, appendField(scope, childrenField, m))
	}
	if o.Resource, err = decodeResource(resource); err != nil {
		return Original{}, fmt.Errorf("%w: %w", errBadOrigin, err)
	}
	if o.Attributes, err = restoreAttributes(meta.Origin.Attributes, series); err != nil {
		return Original{}, fmt.Errorf("%w: %w", errBadOrigin, err)
	}
	return o, nil
}

func originField(origin string, m *message) ([]byte, error) {
	rest, ok := strings.CutPrefix(origin, originVersion)
	b := []byte(rest)
	if !ok || m.check(b, 0) != nil || hasOtherFields(b) {
		return nil, errBadOrigin
	}
	return b, nil
}

// hasOtherFields keeps from pdata a deprecated field that it descends into and check does not.
func hasOtherFields(b []byte) bool {
	for f := (fields{rest: b}); f.next(); {
		if f.id > schemaURLField {
			return true
		}
	}
	return false
}

// restoreMetric completes a Metric message with its description and kind.
func restoreMetric(b []byte, s shape, description string) ([]byte, error) {
	if s.kind() == metadataField || metricMessage.field(s.kind()).of == nil || metricMessage.check(b, 0) != nil {
		return nil, errBadOrigin
	}
	var settings []byte
	set := func(id protowire.Number, value uint64) {
		settings = protowire.AppendVarint(protowire.AppendTag(settings, id, protowire.VarintType), value)
	}
	if s.has(deltaShape) {
		set(temporalityField, uint64(pmetric.AggregationTemporalityDelta))
	} else if s.has(cumulativeShape) {
		set(temporalityField, uint64(pmetric.AggregationTemporalityCumulative))
	}
	if s.has(monotonicShape) {
		set(monotonicField, 1)
	}
	return appendField(appendField(b, descriptionField, []byte(description)), s.kind(), settings), nil
}

func restoreAttributes(origin string, series labels.Labels) (pcommon.Map, error) {
	attributes := pcommon.NewMap()
	rest, ok := strings.CutPrefix(origin, originVersion)
	if !ok && origin != "" {
		return attributes, errors.New("attributes of another version")
	}
	f := fields{rest: []byte(rest)}
	for f.next() {
		if f.id == itemsField {
			if err := restoreWhole(attributes, f.bytes); err != nil {
				return attributes, err
			}
			continue
		}
		key, n := protowire.ConsumeString(f.bytes)
		if n < 0 {
			return attributes, protowire.ParseError(n)
		}
		label := key
		if n < len(f.bytes) {
			label = string(f.bytes[n:])
		}
		if err := parseValue(attributes.PutEmpty(key), pcommon.ValueType(f.id-typedField), series.Get(label)); err != nil {
			return attributes, fmt.Errorf("label %q: %w", label, err)
		}
	}
	if len(f.rest) > 0 {
		return attributes, errors.New("malformed attributes")
	}
	return attributes, nil
}

// restoreWhole adds a KeyValue message to attributes.
func restoreWhole(attributes pcommon.Map, keyValue []byte) error {
	if err := keyValueMessage.check(keyValue, 0); err != nil {
		return err
	}
	decoded, err := decodeAttributes(appendField(nil, itemsField, keyValue))
	if err != nil {
		return err
	}
	for key, value := range decoded.All() {
		value.MoveTo(attributes.PutEmpty(key))
	}
	return nil
}

// parseValue undoes pcommon.Value.AsString.
func parseValue(dst pcommon.Value, typ pcommon.ValueType, text string) (err error) {
	var raw any
	switch typ {
	case pcommon.ValueTypeEmpty:
	case pcommon.ValueTypeStr:
		raw = text
	case pcommon.ValueTypeInt:
		raw, err = strconv.ParseInt(text, 10, 64)
	case pcommon.ValueTypeDouble:
		raw, err = strconv.ParseFloat(text, 64)
	case pcommon.ValueTypeBool:
		raw, err = strconv.ParseBool(text)
	case pcommon.ValueTypeBytes:
		raw, err = base64.StdEncoding.DecodeString(text)
	default:
		err = fmt.Errorf("unknown type %d", typ)
	}
	if err != nil {
		return err
	}
	return dst.FromRaw(raw)
}
