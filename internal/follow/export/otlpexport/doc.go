// Package otlpexport is the OTLP protocol of package export, over HTTP and gRPC.
//
// A record passes through these steps:
//
//  1. Each series is described once: its resource, scope, metric and attributes are encoded, and it
//     is told which part of a point it holds. One that arrived as OTLP is restored from its origin.
//  2. Package temporality converts the entries to the destination's temporality.
//  3. The entries are assembled into points. Parts that remote write delivers in several records
//     are held until they are complete.
//  4. Cumulative points with no start are given one, and deltas what earlier ones left owing.
//  5. The points are encoded, and grouped into requests when the round ends.
//
// The only clock is the latest time in the log, so the same state and records give the same points.
package otlpexport
