// Package runningsum adds increments up into the series that views and exports write.
//
// An increment can be taken back, as when a late sample shows that it was another writer's. A reader
// would take a fall for a counter reset, and OTLP has no negative counts. So what is negative stays
// pending, and is set against later increments.
package runningsum
