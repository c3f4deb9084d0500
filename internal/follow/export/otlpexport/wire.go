package otlpexport

import (
	"github.com/cespare/xxhash/v2"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/format/protobuf"
)

const nanosPerMilli = 1_000_000

// appendTime writes milliseconds as nanoseconds. OTLP has no times before 1970, and 0 is unknown.
func appendTime(b []byte, field protowire.Number, millis int64) []byte {
	if millis <= 0 {
		return b
	}
	return protobuf.AppendFixed64(b, field, uint64(millis)*nanosPerMilli)
}

// contentOf returns what the first field of a number holds, in a message that pdata wrote.
func contentOf(message []byte, field protowire.Number) []byte {
	for content := range protobuf.EachField(message, field) {
		return content
	}
	return nil
}

// hashInAnyOrder hashes the fields of a message that pdata wrote.
func hashInAnyOrder(message []byte) (hash uint64) {
	for len(message) > 0 {
		_, _, size := protowire.ConsumeField(message)
		hash, message = hash+xxhash.Sum64(message[:size]), message[size:]
	}
	return hash
}

// encodeResource returns the ResourceMetrics message that fill makes.
func encodeResource(fill func(pmetric.ResourceMetrics)) []byte {
	request := pmetric.NewMetrics()
	fill(request.ResourceMetrics().AppendEmpty())
	encoded, _ := new(pmetric.ProtoMarshaler).MarshalMetrics(request) // It cannot fail.
	return contentOf(encoded, otlpmap.ItemsField)
}

// encodeScope returns the ScopeMetrics message that fill makes.
func encodeScope(fill func(pmetric.ScopeMetrics)) []byte {
	return contentOf(encodeResource(func(r pmetric.ResourceMetrics) { fill(r.ScopeMetrics().AppendEmpty()) }), otlpmap.ChildrenField)
}

// encodeMetric returns the Metric message that fill makes.
func encodeMetric(fill func(pmetric.Metric)) []byte {
	return contentOf(encodeScope(func(s pmetric.ScopeMetrics) { fill(s.Metrics().AppendEmpty()) }), otlpmap.ChildrenField)
}

// encodeAttributes returns a list of KeyValue messages for appendAttributes. It empties the map.
func encodeAttributes(attributes pcommon.Map) []byte {
	return contentOf(encodeResource(func(r pmetric.ResourceMetrics) { attributes.MoveTo(r.Resource().Attributes()) }), otlpmap.HeaderField)
}

// appendAttributes writes the result of encodeAttributes under another field number, below 16.
func appendAttributes(b []byte, field protowire.Number, list string) []byte {
	at := len(b)
	for b = append(b, list...); at < len(b); {
		b[at] = byte(protowire.EncodeTag(field, protowire.BytesType))
		_, size := protowire.ConsumeBytes(b[at+1:])
		at += 1 + size
	}
	return b
}
