package otlpmap

import (
	"math"
	"strings"

	"go.opentelemetry.io/collector/pdata/pcommon"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// OriginVersion begins each field of a metric.Origin that is not empty. After it come:
//
//	Resource    a ResourceMetrics message with no scopes
//	Scope       a ScopeMetrics message with no metrics
//	Metric      the Part (1 byte), the shape (2 bytes, little-endian), and a Metric message with
//	            no points and no description, which is the metadata's Help
//	Attributes  a protobuf field for each attribute. Its number is the pcommon.ValueType plus
//	            typedField, and it holds the key and the label that has the value. Where no label
//	            gives the value back, it is ItemsField, and holds the KeyValue message.
//
// So series that differ only in their values have equal origins, which the store shares.
const OriginVersion = "\x01"

const typedField = 2

// Part is which of a point's numbers a series holds. It is stored.
type Part uint8

const (
	// Whole is the value of a gauge or a sum, or a native histogram.
	Whole Part = iota
	// Count is the count of a classic histogram or a summary.
	Count
	// Sum is the sum of a classic histogram or a summary.
	Sum
	// Bucket is a classic histogram's count up to the bound in the label "le".
	Bucket
	// Quantile is a summary's value at the label "quantile".
	Quantile
	// Min is a histogram's smallest observation.
	Min
	// Max is a histogram's largest observation.
	Max
	// TargetInfo is the series that was made from a resource. It was no metric.
	TargetInfo
)

var partSuffixes = [...]string{Count: "_count", Sum: "_sum", Bucket: "_bucket", Min: "_min", Max: "_max", TargetInfo: ""}

// Suffix is what the part adds to the name of its family.
func (p Part) Suffix() string { return partSuffixes[p] }

// MetricOrigin encodes the Metric field of an origin.
func MetricOrigin(part Part, s Shape, metricMessage string) string {
	return OriginVersion + string([]byte{byte(part), byte(s), byte(s >> 8)}) + metricMessage
}

// PartOf returns which of a point's numbers a series holds. It is Whole if the series was not OTLP.
func PartOf(meta *metric.Metadata) Part {
	if meta != nil {
		if head, ok := strings.CutPrefix(meta.Origin.Metric, OriginVersion); ok && head != "" {
			return Part(head[0])
		}
	}
	return Whole
}

// AttributesOrigin encodes a list of attributes, which are also given decoded. A value is left out
// if valueOf gives it for the attribute's label.
func AttributesOrigin(list []byte, decoded pcommon.Map, labelOf func(key string) (string, error), valueOf func(label string) (string, bool)) string {
	if len(list) == 0 {
		return ""
	}
	origin := append(make([]byte, 0, len(list)), OriginVersion...)
	item := protobuf.Fields{Rest: list}
	for key, value := range decoded.All() {
		item.Next()
		label, _ := labelOf(key)
		if text, ok := valueOf(label); !ok || !survivesAsText(value) || text != value.AsString() {
			origin = protobuf.AppendField(origin, ItemsField, item.Bytes)
			continue
		}
		if label == key {
			label = ""
		}
		origin = protowire.AppendTag(origin, typedField+protowire.Number(value.Type()), protowire.BytesType)
		origin = protowire.AppendVarint(origin, uint64(protowire.SizeBytes(len(key))+len(label)))
		origin = append(protowire.AppendString(origin, key), label...)
	}
	return string(origin)
}

func survivesAsText(v pcommon.Value) bool {
	switch v.Type() {
	case pcommon.ValueTypeMap, pcommon.ValueTypeSlice:
		return false
	case pcommon.ValueTypeDouble:
		return !math.IsNaN(v.Double())
	default:
		return true
	}
}
