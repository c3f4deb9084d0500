// Package query answers PromQL. It parses a query with Prometheus's parser, admits it, has package operator
// evaluate it, and accounts for it in metrics, the query log and the list of activity.
//
//	NewRangeQuery ──> Exec ──────────────────────────────> the reply is written ──> Close
//	                  wait ──> slot ─────────────────┤
//	                           memory, as it is needed ────────────────────────────────┤
//
// A query that runs out of memory waits for more. If it has to give way to an earlier one, it starts again.
// Rules have slots and memory that other queries cannot take.
package query
