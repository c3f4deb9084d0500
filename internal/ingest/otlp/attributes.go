package otlp

import (
	"fmt"

	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/onset-metrics/onset/internal/ingest/push"
)

var errHeaderTooLong = fmt.Errorf("it is longer than %d KiB", push.MaxLabelBytes>>10)

// decodeAttributes decodes a checked list of KeyValue messages, each of them in itemsField.
func decodeAttributes(list []byte) (pcommon.Map, error) {
	if len(list) > push.MaxLabelBytes {
		return pcommon.Map{}, push.ErrLabelsTooLong
	}
	// Such a list is a Resource, which is the shortest way into pdata.
	resource, err := decodeResource(appendField(make([]byte, 0, len(list)+4), headerField, list))
	if err != nil {
		return pcommon.Map{}, err
	}
	return resource.Resource().Attributes(), nil
}

// decodeResource decodes a checked ResourceMetrics.
func decodeResource(b []byte) (pmetric.ResourceMetrics, error) {
	request, err := new(pmetric.ProtoUnmarshaler).UnmarshalMetrics(appendField(make([]byte, 0, len(b)+4), itemsField, b))
	if err != nil {
		return pmetric.ResourceMetrics{}, err
	}
	resource := request.ResourceMetrics().At(0)
	if resource.Resource().Attributes().Len() > push.MaxLabels {
		return resource, push.ErrTooManyLabels
	}
	return resource, nil
}

// decodeScope decodes a checked ScopeMetrics.
func decodeScope(b []byte) (pmetric.ScopeMetrics, error) {
	resource, err := decodeResource(appendField(nil, childrenField, b))
	if err != nil {
		return pmetric.ScopeMetrics{}, err
	}
	scope := resource.ScopeMetrics().At(0)
	if scope.Scope().Attributes().Len() > push.MaxLabels {
		return scope, push.ErrTooManyLabels
	}
	return scope, nil
}
