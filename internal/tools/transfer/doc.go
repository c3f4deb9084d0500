// Package transfer moves samples into and out of a data folder while no server is writing to it, or,
// for a dump, whether or not one is.
//
// Both imports bring their source into one order (day, labels, time) and hand it to a loader, which
// compares each day with what is stored and writes what is new as one block. Prometheus's own tsdb
// package gives that order, from a stand-in for the source folder. OpenMetrics text gets it from a
// sort on disk.
//
// A dump is OpenMetrics 2.0. What that format cannot say of a sample is written as a mark, which is
// an exemplar with a reserved label.
package transfer
