// Package query answers PromQL. It parses a query with Prometheus's parser, admits it, and has package operator
// evaluate it.
package query
