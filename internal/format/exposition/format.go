package exposition

import "mime"

// Format is one of the ways to write a page of metrics.
type Format uint8

// The formats. The zero Format is none.
const (
	Text Format = iota + 1
	OpenMetrics1
	OpenMetrics2
	Protobuf
	OpenMetricsProtobuf
)

// String is the format's name for people.
func (f Format) String() string {
	return [...]string{"", "Prometheus text", "OpenMetrics 1.0", "OpenMetrics 2.0", "Prometheus protobuf", "OpenMetrics protobuf"}[f]
}

// IsText reports whether pages of this format are lines of text.
func (f Format) IsText() bool { return f == Text || f == OpenMetrics1 || f == OpenMetrics2 }

// FormatOf returns the format that a Content-Type header names, or 0.
func FormatOf(contentType string) Format {
	mediaType, parameters, err := mime.ParseMediaType(contentType)
	if err != nil {
		return 0
	}
	switch mediaType {
	case "text/plain":
		return Text
	case "application/openmetrics-text":
		if parameters["version"] == "2.0.0" {
			return OpenMetrics2
		}
		return OpenMetrics1
	case "application/vnd.google.protobuf":
		return Protobuf
	case "application/openmetrics-protobuf":
		return OpenMetricsProtobuf
	}
	return 0
}
