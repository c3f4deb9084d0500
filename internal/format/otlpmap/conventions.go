package otlpmap

// The names by which OpenTelemetry's data is mapped to Prometheus's, and back by an export.
const (
	ServiceNameKey      = "service.name"
	ServiceNamespaceKey = "service.namespace"
	ServiceInstanceKey  = "service.instance.id"

	// PrometheusTypeKey is in the metadata of a metric that was made of Prometheus series.
	PrometheusTypeKey = "prometheus.type"

	TargetInfoName   = "target_info"
	ScopeLabelPrefix = "otel_scope_"

	TraceIDLabel, TraceIDBytes = "trace_id", 16
	SpanIDLabel, SpanIDBytes   = "span_id", 8
)

// DefaultZeroThreshold is what Prometheus gives an exponential histogram that states none.
const DefaultZeroThreshold = 1e-128
