package otlp

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/format/textfile"
	"github.com/onset-metrics/onset/internal/ingest/push"
)

const (
	// maxJSONDepth has room for the envelope and for maxNesting, at four levels a map.
	maxJSONDepth = 20 + 4*otlpmap.MaxNesting

	// What pdata allocates for one element of a list, about, in bytes.
	numberBytes, attributeBytes, messageBytes = 24, 96, 256
	// maxJSONMemory is more than a real request of push.MaxBodyBytes takes once decoded.
	maxJSONMemory = 4 * push.MaxBodyBytes
)

// jsonToProtobuf re-encodes a request. pdata recurses without a limit, carries on after an error,
// and makes a large struct of each "{}", so it is given only JSON that is valid and measured.
func jsonToProtobuf(ticket *push.Ticket, body []byte) ([]byte, error) {
	body, err := textfile.Decode(body)
	if err != nil {
		return nil, fmt.Errorf("the body is not JSON: %w", err)
	}
	memory, err := measureJSON(body)
	if err != nil {
		return nil, err
	}
	if err := checkJSON(body); err != nil {
		return nil, err
	}
	// The body may be copied twice: into plainer JSON, and into protobuf.
	if err := ticket.Grow(memory + 2*len(body)); err != nil {
		return nil, err
	}
	metrics, err := DecodeJSON(body)
	if err != nil {
		return nil, fmt.Errorf("the body is not valid OTLP: %w", err)
	}
	return new(pmetric.ProtoMarshaler).MarshalMetrics(metrics)
}

// DecodeJSON decodes a request that is known to be valid JSON of a bounded depth.
func DecodeJSON(body []byte) (pmetric.Metrics, error) {
	plain, err := plainJSON(body)
	if err != nil {
		return pmetric.Metrics{}, err
	}
	return new(pmetric.JSONUnmarshaler).UnmarshalMetrics(plain)
}

func checkJSON(body []byte) error {
	if json.Valid(body) {
		return nil
	}
	err := json.Unmarshal(body, new(struct{}))
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("the body is not JSON at byte %d: %w", syntax.Offset, err)
	}
	return fmt.Errorf("the body is not JSON: %w", err)
}

// measureJSON estimates the memory that the lists in body take once decoded.
func measureJSON(body []byte) (memory int, err error) {
	// elementBytes holds, for each open list, what an element costs. It is 0 for an object.
	var elementBytes [maxJSONDepth + 1]int
	var lastString []byte
	for i, depth := 0, 0; i < len(body); i++ {
		switch body[i] {
		case '"':
			lastString = jsonString(body[i+1:])
			i += len(lastString) + 1
			// After an error pdata can take a string's content for a list.
			memory += attributeBytes * bytes.Count(lastString, []byte{','})
		case '{', '[':
			depth++
			if depth > maxJSONDepth {
				return 0, otlpmap.ErrTooDeep
			}
			elementBytes[depth] = 0
			if body[i] == '[' {
				elementBytes[depth] = elementBytesOf(lastString)
			}
			memory += elementBytes[depth]
		case '}', ']':
			depth = max(depth-1, 0)
		case ',':
			memory += elementBytes[depth]
		}
		if memory > maxJSONMemory {
			return 0, fmt.Errorf("its lists have too many elements: %w once decoded", push.ErrTooLarge)
		}
	}
	return memory, nil
}

// jsonString returns b up to the first quote that is not escaped.
func jsonString(b []byte) []byte {
	for i := 0; i < len(b); i++ {
		switch b[i] {
		case '\\':
			i++
		case '"':
			return b[:i]
		}
	}
	return b
}

func elementBytesOf(list []byte) int {
	switch string(list) {
	case "bucketCounts", "bucket_counts", "explicitBounds", "explicit_bounds":
		return numberBytes
	case "attributes", "values":
		return attributeBytes
	default:
		return messageBytes
	}
}
