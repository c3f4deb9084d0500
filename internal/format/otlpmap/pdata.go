package otlpmap

import (
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/onset-metrics/onset/internal/format/protobuf"
)

// UnmarshalAttributes decodes a checked list of KeyValue messages, each of them in ItemsField.
func UnmarshalAttributes(list []byte) (pcommon.Map, error) {
	// Such a list is a Resource, which is the shortest way into pdata.
	resource, err := UnmarshalResource(protobuf.AppendField(make([]byte, 0, len(list)+4), HeaderField, list))
	if err != nil {
		return pcommon.Map{}, err
	}
	return resource.Resource().Attributes(), nil
}

// UnmarshalResource decodes a checked ResourceMetrics.
func UnmarshalResource(b []byte) (pmetric.ResourceMetrics, error) {
	request, err := new(pmetric.ProtoUnmarshaler).UnmarshalMetrics(protobuf.AppendField(make([]byte, 0, len(b)+4), ItemsField, b))
	if err != nil {
		return pmetric.ResourceMetrics{}, err
	}
	return request.ResourceMetrics().At(0), nil
}
