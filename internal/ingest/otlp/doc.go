// Package otlp receives OpenTelemetry metrics over HTTP and gRPC, and turns them into batches.
//
// A request is brought into protobuf, checked whole against the schema, and then read in place.
// A series that was seen before is found by its bytes on the wire, so only a new one has its
// attributes decoded and its names translated. The Collector's pdata decodes JSON and attributes.
//
// What a series was before it became labels is kept in its metadata; otlpmap.Restore reads it back.
package otlp
