package codec

import (
	"bytes"
	"hash/maphash"
)

// recentTimes holds the columns of times that a Coder decoded last. The series of a target share theirs, and a
// query often reads many of those in a row, such as the buckets of a histogram.
type recentTimes [32]struct {
	encoded []byte
	times   []int64
}

// maxRecentTimes is the longest column that is kept, which bounds a Coder's recent times to about 1 MB.
const maxRecentTimes = 2048

var recentTimesSeed = maphash.MakeSeed()

// readTimes fills times from a column, and reports whether that is well-formed.
func (c *Coder) readTimes(column []byte, times []int64) bool {
	r := NewReader(column)
	// Times that are nearly even take no longer to decode than to copy.
	if len(column) == 0 || column[0]>>2 != residualsDense || len(times) > maxRecentTimes {
		c.ReadInts(&r, times)
		return r.Err() == nil
	}
	const hashedBytes = 32
	hash := maphash.Bytes(recentTimesSeed, column[:min(len(column), hashedBytes)])
	recent := &c.recentTimes[hash%uint64(len(c.recentTimes))]
	if len(recent.times) == len(times) && bytes.Equal(recent.encoded, column) {
		copy(times, recent.times)
		return true
	}
	c.ReadInts(&r, times)
	if r.Err() != nil {
		return false
	}
	// The column may lie in a mapping, and a fault while it is copied must leave no entry.
	recent.times = recent.times[:0]
	recent.encoded = append(recent.encoded[:0], column...)
	recent.times = append(recent.times, times...)
	return true
}
