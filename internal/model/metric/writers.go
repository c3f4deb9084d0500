package metric

// Writer names a target or a sender by the labels that it gives its series.
type Writer struct {
	Job, Instance string
	Source        Source
}

// WriterStatus is what the store knows of a writer's series in memory.
type WriterStatus struct {
	Writer
	Series int
	// Counters counts the series that are counters, parts of histograms or summaries, or deltas. The
	// other three count those of them by how their newest sample came by its start.
	Counters, Reported, Inferred, Repaired int
	// LastTime is that of the newest sample, or 0.
	LastTime int64
	Problems []Problem
}

// Problem is a reason that showed a fault of a writer lately.
type Problem struct {
	Reason Reason
	Count  int64
	// LastSeen is when it last happened, by the server's clock, and Series to which series.
	LastSeen int64
	Series   string
}
