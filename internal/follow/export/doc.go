// Package export delivers the log to destinations, whatever their protocol.
//
// A destination works in rounds. It hands records to its Protocol, takes the requests that these
// make, sends them in parallel lanes until each is settled, and then saves its position. So a crash
// repeats at most one round, and memory holds at most one.
//
// The protocol's state may be large, so it is saved less often, with a position of its own. After
// a restart the records between the two positions pass through the protocol again, and what they
// make is thrown away. That is why points must depend on nothing but the state and the records.
package export
