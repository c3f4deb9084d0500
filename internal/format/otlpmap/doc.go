// Package otlpmap holds what receiving, exporting and views all need to know of OTLP: the layout of its
// messages, the names by which it maps to Prometheus's series, and the origin that is kept in a series'
// metadata so that Restore can give back what it was.
package otlpmap
