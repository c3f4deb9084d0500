// Package store keeps samples: in the log for safety, in the head while they are new, and in blocks
// after that. A Store only joins the parts that do the work, each of which has its own state and locks:
//
//	admit     settles a batch, and writes it to the head and the journal
//	head      the series in memory, and their samples since the last flush
//	journal   the log, and the followers that read it
//	catalog   the manifest and the blocks
//	compact   flushes, merges, retention and eviction
//	replay    brings the head back after a crash
//	reader    answers queries, through history, which reads one series across all layers
//	repair    checks and mends a folder that is not open
//
// Where one goroutine holds several locks, it takes them in this order: the Merger's, the Flusher's, a
// bookmark's, the journal's gate, the catalog's, and then the head's.
package store
