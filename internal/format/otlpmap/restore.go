package otlpmap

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

	"github.com/onset-metrics/onset/internal/format/protobuf"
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

var ErrBadOrigin = errors.New("the series' OTLP origin is damaged or of an unknown version")

// Restore returns what a series that arrived as OTLP was, from its labels and metadata.
func Restore(series labels.Labels, meta *metric.Metadata) (Original, error) {
	resource, err := originField(meta.Origin.Resource, resourceMetricsMessage)
	if err != nil {
		return Original{}, err
	}
	head, ok := strings.CutPrefix(meta.Origin.Metric, OriginVersion)
	if !ok || len(head) < 3 || Part(head[0]) > TargetInfo {
		return Original{}, ErrBadOrigin
	}
	s := Shape(binary.LittleEndian.Uint16([]byte(head[1:3])))
	o := Original{Part: Part(head[0]), Int: s.Has(IntShape), NoSum: s.Has(NoSumShape), NoBuckets: s.Has(NoBucketsShape)}
	if o.Part != TargetInfo {
		scope, err := originField(meta.Origin.Scope, scopeMetricsMessage)
		if err != nil {
			return Original{}, err
		}
		m, err := restoreMetric([]byte(head[3:]), s, meta.Help)
		if err != nil {
			return Original{}, err
		}
		resource = protobuf.AppendField(resource, ChildrenField, protobuf.AppendField(scope, ChildrenField, m))
	}
	if o.Resource, err = UnmarshalResource(resource); err != nil {
		return Original{}, fmt.Errorf("%w: %w", ErrBadOrigin, err)
	}
	if o.Attributes, err = restoreAttributes(meta.Origin.Attributes, series); err != nil {
		return Original{}, fmt.Errorf("%w: %w", ErrBadOrigin, err)
	}
	return o, nil
}

func originField(origin string, m *Message) ([]byte, error) {
	rest, ok := strings.CutPrefix(origin, OriginVersion)
	b := []byte(rest)
	if !ok || m.Check(b, 0) != nil || hasOtherFields(b) {
		return nil, ErrBadOrigin
	}
	return b, nil
}

// hasOtherFields keeps from pdata a deprecated field that it descends into and check does not.
func hasOtherFields(b []byte) bool {
	for f := (protobuf.Fields{Rest: b}); f.Next(); {
		if f.ID > SchemaURLField {
			return true
		}
	}
	return false
}

// restoreMetric completes a Metric message with its description and kind.
func restoreMetric(b []byte, s Shape, description string) ([]byte, error) {
	if s.Kind() == MetadataField || MetricMessage.Field(s.Kind()).Of == nil || MetricMessage.Check(b, 0) != nil {
		return nil, ErrBadOrigin
	}
	var settings []byte
	if s.Has(DeltaShape) {
		settings = protobuf.AppendVarint(settings, TemporalityField, uint64(pmetric.AggregationTemporalityDelta))
	} else if s.Has(CumulativeShape) {
		settings = protobuf.AppendVarint(settings, TemporalityField, uint64(pmetric.AggregationTemporalityCumulative))
	}
	if s.Has(MonotonicShape) {
		settings = protobuf.AppendVarint(settings, MonotonicField, 1)
	}
	return protobuf.AppendField(protobuf.AppendField(b, DescriptionField, []byte(description)), s.Kind(), settings), nil
}

func restoreAttributes(origin string, series labels.Labels) (pcommon.Map, error) {
	attributes := pcommon.NewMap()
	rest, ok := strings.CutPrefix(origin, OriginVersion)
	if !ok && origin != "" {
		return attributes, errors.New("attributes of another version")
	}
	f := protobuf.Fields{Rest: []byte(rest)}
	for f.Next() {
		if f.ID == ItemsField {
			if err := restoreWhole(attributes, f.Bytes); err != nil {
				return attributes, err
			}
			continue
		}
		key, n := protowire.ConsumeString(f.Bytes)
		if n < 0 {
			return attributes, protowire.ParseError(n)
		}
		label := key
		if n < len(f.Bytes) {
			label = string(f.Bytes[n:])
		}
		if err := parseValue(attributes.PutEmpty(key), pcommon.ValueType(f.ID-typedField), series.Get(label)); err != nil {
			return attributes, fmt.Errorf("label %q: %w", label, err)
		}
	}
	if len(f.Rest) > 0 {
		return attributes, errors.New("malformed attributes")
	}
	return attributes, nil
}

// restoreWhole adds a KeyValue message to attributes.
func restoreWhole(attributes pcommon.Map, keyValue []byte) error {
	if err := keyValueMessage.Check(keyValue, 0); err != nil {
		return err
	}
	decoded, err := UnmarshalAttributes(protobuf.AppendField(nil, ItemsField, keyValue))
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
