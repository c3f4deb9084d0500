package metric

// A follower reuses its buffers from one record to the next. They grow to fit the largest, which may have a
// million entries.

// alwaysKept is the capacity up to which a buffer is kept, however little of it is used.
const alwaysKept = 1 << 16

// IsOversized reports whether a buffer is large, and far larger than what it holds.
func IsOversized[T any](buffer []T) bool { return cap(buffer) > max(alwaysKept, 4*len(buffer)) }

// Emptied returns a buffer for its next use, or nil if it is oversized. It clears what the buffer held,
// since one forgotten entry would keep a whole SeriesTable in memory.
func Emptied[T any](buffer []T) []T {
	if IsOversized(buffer) {
		return nil
	}
	clear(buffer)
	return buffer[:0]
}
