package store

// sizes are the thresholds at which the store flushes, refuses and merges. Tests make them small, so
// that a small workload reaches them.
type sizes struct {
	// A generation is flushed once its samples or its log outgrow both of these and its series.
	minFlushBytes, minLogBytes int64
	// maxGenerationBytes stays well within the 4 GiB that the head can address.
	maxGenerationBytes int64
	// cheapMerge is a size that can be rewritten at any time.
	cheapMerge     int64
	maxMergeBytes  int64
	maxMergeInputs int
	// reserveBytes is space that is given up when the disk is too full to write the manifest, without
	// which retention could free nothing.
	reserveBytes int64
	// spareBacklogBytes is how much backlog is kept even on a full disk. Dropping so little would not help.
	spareBacklogBytes int64
}

var defaultSizes = sizes{
	minFlushBytes: 64 << 20, minLogBytes: 512 << 20, maxGenerationBytes: 3 << 30,
	cheapMerge: 1 << 20, maxMergeBytes: 32 << 30, maxMergeInputs: 64, reserveBytes: 64 << 10,
	spareBacklogBytes: 1 << 20,
}

const (
	flushBytesPerSeries = 256
	logBytesPerSeries   = 2048
	// minLogBytesPerSeries is above what defining the series costs each segment.
	minLogBytesPerSeries = 512
)

// flushBytes is the memory at which a generation of so many series is flushed.
func (z *sizes) flushBytes(series int64) int64 {
	return min(max(z.minFlushBytes, flushBytesPerSeries*series), z.maxGenerationBytes/2)
}

// logBytes is the size of the log at which a generation is flushed if nothing limits the disk.
func (z *sizes) logBytes(series int64) int64 { return max(z.minLogBytes, logBytesPerSeries*series) }

// flushLogBytes is the size of the log at which a generation is flushed.
func (s *Store) flushLogBytes(limits Limits) int64 {
	series := s.seriesCount()
	bounds := []int64{limits.RetentionBytes, limits.MaxLogBytes}
	if free, known := s.freeSpace(); known {
		bounds = append(bounds, max(1, free+s.logBytes(0)))
	}
	// Space is freed by removing whole segments, so a segment must be a small share of each bound.
	bytes := s.sizes.logBytes(series)
	for _, bound := range bounds {
		if bound > 0 {
			bytes = min(bytes, max(bound/retentionShare, s.sizes.cheapMerge, minLogBytesPerSeries*series))
		}
	}
	return bytes
}

func (s *Store) seriesCount() int64 {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return int64(s.head.Len())
}

// freeSpace returns the free bytes of the volume, unless its filesystem does not tell.
func (s *Store) freeSpace() (free int64, known bool) {
	space, err := s.fs.Space(s.dir)
	return space.Free, err == nil && space.Capacity > 0
}
