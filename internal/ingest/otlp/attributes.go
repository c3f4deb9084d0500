package otlp

import (
	"fmt"

	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/ingest/push"
)

var errHeaderTooLong = fmt.Errorf("it is longer than %d KiB", push.MaxLabelBytes>>10)

// decodeAttributes decodes a checked list of KeyValue messages, within the limits on labels.
func decodeAttributes(list []byte) (pcommon.Map, error) {
	if len(list) > push.MaxLabelBytes {
		return pcommon.Map{}, push.ErrLabelsTooLong
	}
	attributes, err := otlpmap.UnmarshalAttributes(list)
	if err == nil && attributes.Len() > push.MaxLabels {
		return pcommon.Map{}, push.ErrTooManyLabels
	}
	return attributes, err
}

// decodeResource decodes a checked ResourceMetrics, within the limits on labels.
func decodeResource(b []byte) (pmetric.ResourceMetrics, error) {
	resource, err := otlpmap.UnmarshalResource(b)
	if err == nil && resource.Resource().Attributes().Len() > push.MaxLabels {
		return resource, push.ErrTooManyLabels
	}
	return resource, err
}

// decodeScope decodes a checked ScopeMetrics.
func decodeScope(b []byte) (pmetric.ScopeMetrics, error) {
	resource, err := decodeResource(protobuf.AppendField(nil, otlpmap.ChildrenField, b))
	if err != nil {
		return pmetric.ScopeMetrics{}, err
	}
	scope := resource.ScopeMetrics().At(0)
	if scope.Scope().Attributes().Len() > push.MaxLabels {
		return scope, push.ErrTooManyLabels
	}
	return scope, nil
}
