// Package compare replays rules over a server's history, in the classic and the exact mode of counting,
// and reports where the two differ.
//
// The server evaluates each expression as range queries. What it has recorded was counted in one mode
// only, so where a rule reads such a metric, the expression that records it takes the selector's place.
// The results then go through Prometheus's own alerting rule, one step at a time.
package compare
