// Package store keeps samples: in the log for safety, in the head while they are new, and in blocks
// after that.
//
// A write settles each sample against its series' past, then puts it in the head and the log under
// one lock. A flush turns a generation of the head into blocks and lets its log go. Merges turn small
// blocks into large ones. The manifest names the blocks and the first log segment that they do not
// cover, and replacing it is the only step that changes what a restart sees.
//
// Blocks, oldest first, and then the head's generations are layers. A series is the union of its parts
// in all layers, and where two hold the same time and fingerprint, the later layer wins.
//
// Locks are taken in this order: compactMu, flushMu, a hold's writing, commitMu, mu, and that of the
// holds. trimMu comes before mu and a follower's lock, and is never held with the first four.
package store
