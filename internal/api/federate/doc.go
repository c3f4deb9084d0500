// Package federate serves /federate: the latest sample of chosen series, with its start, as a page
// that another server can scrape.
package federate
