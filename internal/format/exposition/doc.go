// Package exposition reads and writes the formats in which targets show their metrics: Prometheus text,
// OpenMetrics 1.0 and 2.0, and the protobuf of each project.
//
// Reading has two halves, so that a caller who has seen a page before can skip the dear one.
//
// A [Scanner] cuts a page into entries and parses their numbers. An entry is a declaration, a line
// of text or a protobuf point. Its key and its [Shape] are the bytes that stay the same from one
// page to the next, and the Scanner needs no knowledge of earlier entries to find them.
//
// What a key means is worked out on demand: a [Scope] follows the declarations, and a [Series]
// turns a key into labels.
//
// A page that Prometheus accepts gives the same series and values here. Some pages that it refuses
// are read too.
//
// [WritePage] writes any choice of series as a page, in any format but the protobuf of OpenMetrics.
// A [TextWriter] writes single lines, for callers that lay out their own pages.
package exposition
