// Package metricsfile reads a whole set of metrics for the command-line tools: a page in any scrape
// format, or OTLP as JSON. It gives the series and starts that the server itself would be told.
package metricsfile
