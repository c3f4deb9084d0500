package otlpexport

import (
	"math"
	"slices"

	"github.com/cespare/xxhash/v2"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"
	"google.golang.org/protobuf/encoding/protowire"
)

// Fields that several of OTLP's messages number alike.
const (
	// itemsField holds a request's resources, a metric's points and a resource's attributes.
	itemsField = 1
	// headerField holds the Resource of a ResourceMetrics, and the scope of a ScopeMetrics.
	headerField = 1
	// childrenField holds a resource's scopes and a scope's metrics.
	childrenField = 2
)

const nanosPerMilli = 1_000_000

func appendVarint(b []byte, field protowire.Number, v uint64) []byte {
	return protowire.AppendVarint(protowire.AppendTag(b, field, protowire.VarintType), v)
}

func appendFixed(b []byte, field protowire.Number, v uint64) []byte {
	return protowire.AppendFixed64(protowire.AppendTag(b, field, protowire.Fixed64Type), v)
}

func appendDouble(b []byte, field protowire.Number, v float64) []byte {
	return appendFixed(b, field, math.Float64bits(v))
}

// appendTime writes milliseconds as nanoseconds. OTLP has no times before 1970, and 0 is unknown.
func appendTime(b []byte, field protowire.Number, millis int64) []byte {
	if millis <= 0 {
		return b
	}
	return appendFixed(b, field, uint64(millis)*nanosPerMilli)
}

func appendBytes(b []byte, field protowire.Number, v []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(b, field, protowire.BytesType), v)
}

// beginField starts a field of unknown length. endField takes the place that it returns.
func beginField(b []byte, field protowire.Number) (_ []byte, place int) {
	b = append(protowire.AppendTag(b, field, protowire.BytesType), 0)
	return b, len(b)
}

func endField(b []byte, place int) []byte {
	var buffer [10]byte
	length := protowire.AppendVarint(buffer[:0], uint64(len(b)-place))
	b[place-1] = length[0]
	return slices.Insert(b, place, length[1:]...)
}

// contentOf returns what the first field of a number holds, in a message that pdata wrote.
func contentOf(message []byte, field protowire.Number) []byte {
	for len(message) > 0 {
		number, _, size := protowire.ConsumeField(message)
		if number == field {
			content, _ := protowire.ConsumeBytes(message[protowire.SizeTag(number):])
			return content
		}
		message = message[size:]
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
	return contentOf(encoded, itemsField)
}

// encodeScope returns the ScopeMetrics message that fill makes.
func encodeScope(fill func(pmetric.ScopeMetrics)) []byte {
	return contentOf(encodeResource(func(r pmetric.ResourceMetrics) { fill(r.ScopeMetrics().AppendEmpty()) }), childrenField)
}

// encodeMetric returns the Metric message that fill makes.
func encodeMetric(fill func(pmetric.Metric)) []byte {
	return contentOf(encodeScope(func(s pmetric.ScopeMetrics) { fill(s.Metrics().AppendEmpty()) }), childrenField)
}

// encodeAttributes returns a list of KeyValue messages for appendAttributes. It empties the map.
func encodeAttributes(attributes pcommon.Map) []byte {
	return contentOf(encodeResource(func(r pmetric.ResourceMetrics) { attributes.MoveTo(r.Resource().Attributes()) }), headerField)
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
