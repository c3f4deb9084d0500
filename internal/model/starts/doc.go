// Package starts holds the rules of counting as pure functions: what a start or a fall means beside
// the series' past, how overlap is resolved, and how much each sample adds. docs/counting.md states
// them in words, with examples.
//
// The store calls Settle or SettleDelta once a sample, on the way in, and keeps the result with the
// sample. Queries, exports and views call Classify on what was stored, so they all agree.
package starts
