package limits

import "github.com/onset-metrics/onset/internal/budget"

// Sizes are the thresholds at which the store flushes, refuses and merges. Tests make them small, so
// that a small workload reaches them.
type Sizes struct {
	// A generation is flushed once its samples or its log outgrow both of these and its series.
	MinFlushBytes, MinLogBytes int64
	// MinRefusalBytes is the least memory of unflushed samples at which more are refused.
	MinRefusalBytes int64
	// RecordBytes is the size at which a batch goes on in another record of the log.
	RecordBytes int
	// ReplayBytes is how much log each core replays at a time.
	ReplayBytes int
	// CheapMerge is a size that can be rewritten at any time.
	CheapMerge     int64
	MaxMergeBytes  int64
	MaxMergeInputs int
	// ReserveBytes is space that is given up when the disk is too full to write the manifest, without
	// which retention could free nothing.
	ReserveBytes int64
	// SpareBacklogBytes is how much backlog is kept even on a full disk. Dropping so little would not help.
	SpareBacklogBytes int64
}

// DefaultSizes are those of a server.
var DefaultSizes = Sizes{
	MinFlushBytes: 64 << 20, MinLogBytes: 512 << 20, MinRefusalBytes: 3 << 30, RecordBytes: 1 << 20, ReplayBytes: 256 << 10,
	CheapMerge: 1 << 20, MaxMergeBytes: 32 << 30, MaxMergeInputs: 64, ReserveBytes: 64 << 10,
	SpareBacklogBytes: 1 << 20,
}

const (
	flushBytesPerSeries = 112
	// A series' second sample takes a cell of 64 bytes, and an early flush waits for that to fill.
	earlyFlushBytesPerSeries = 72
	logBytesPerSeries        = 2048
	// However short of memory or disk the store is, it lets this much build up for each series. Flushing
	// more often would mostly write the same index again.
	minFlushBytesPerSeries, minLogBytesPerSeries = 24, 128
)

// FlushBytes is how much a generation of so many series may grow before it is flushed.
func (c *Current) FlushBytes(series int64) int64 {
	const usualPercent, shortPercent, urgentFromPercent = 12, 3, 80
	percent, perSeries := int64(usualPercent), int64(flushBytesPerSeries)
	switch {
	case c.Memory.Used() >= c.Memory.Share(urgentFromPercent):
		percent, perSeries = shortPercent, minFlushBytesPerSeries
	case c.Memory.Level() >= budget.High:
		percent, perSeries = shortPercent, earlyFlushBytesPerSeries
	}
	return max(min(c.Sizes.MinFlushBytes, c.Memory.Share(percent)), perSeries*series)
}

// RefusalBytes is the memory of unflushed samples, for so many series, at which more are refused. Only
// flushes that fail or cannot keep up let it come to that.
func (c *Current) RefusalBytes(series int64) int64 {
	const flushes, nearPercent, leastPercent = 8, 88, 10
	bytes := max(c.Sizes.MinRefusalBytes, flushes*flushBytesPerSeries*series)
	if c.Memory.Used() > c.Memory.Share(nearPercent) {
		return min(bytes, c.Memory.Share(leastPercent))
	}
	return bytes
}

// LogBytes is the size of the log at which a generation is flushed if nothing limits the disk.
func (c *Current) LogBytes(series int64) int64 {
	return max(c.Sizes.MinLogBytes, logBytesPerSeries*series)
}

// FlushLogBytes is the size of the log at which a generation is flushed, given the size of all log on disk.
func (c *Current) FlushLogBytes(series, onDisk int64) int64 {
	limits := c.InBytes()
	bounds := []int64{limits.RetentionBytes, limits.MaxLogBytes}
	if free, known := c.FreeSpace(); known {
		bounds = append(bounds, max(1, free+onDisk))
	}
	bytes := c.LogBytes(series)
	for _, bound := range bounds {
		if bound > 0 {
			bytes = min(bytes, max(bound/RetentionShare, c.Sizes.CheapMerge, minLogBytesPerSeries*series))
		}
	}
	return bytes
}
