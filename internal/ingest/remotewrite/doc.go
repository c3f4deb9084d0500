// Package remotewrite receives Prometheus's Remote Write protocol, versions 1.0 and 2.0.
//
// A request is read in place, straight into the columns of a batch. A series that was seen before
// costs a hash of its labels and one look in the ref cache, whose tag says how the series counts
// and whether its metadata is still the same. Only a miss builds and checks labels.
//
// What differs between the two messages is behind the version interface; all else exists once.
package remotewrite
