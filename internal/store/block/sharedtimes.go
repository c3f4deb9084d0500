package block

import (
	"crypto/sha256"
	"maps"
)

// timesDigest stands for a column of times. At 128 bits of SHA-256, two columns never have the same.
type timesDigest [16]byte

func digestOf(column []byte) timesDigest {
	sum := sha256.Sum256(column)
	return timesDigest(sum[:len(timesDigest{})])
}

// sharedTimes finds the columns of times that earlier series have written.
type sharedTimes struct {
	offsets map[timesDigest]uint64
	sweeps  int
}

// sharedTimesLimit is how many columns are remembered in a block of so many samples. Long chunks are all
// remembered, up to those of 10,000 targets in 32 days. Short ones whose times all differ must not cost a
// flush that memory for each series.
func sharedTimesLimit(samples int64) int {
	return int(min(max(samples/(floatChunkSamples/2), 1<<16), 1<<20))
}

// write writes a column unless it is already there. The block has so many samples so far.
func (s *sharedTimes) write(out *output, column []byte, digest timesDigest, samples int64) span {
	if offset, ok := s.offsets[digest]; ok {
		return span{offset: offset, size: uint64(len(column))}
	}
	if s.offsets == nil {
		s.offsets = map[timesDigest]uint64{}
	}
	if len(s.offsets) >= sharedTimesLimit(samples) {
		s.forgetHalf()
	}
	at := out.write(column)
	s.offsets[digest] = at.offset
	return at
}

// forgetHalf picks by a bit of the digests, which is as good as chance but the same in each run. Targets
// come round again under each metric name, so forgetting the oldest would forget the next to be needed.
func (s *sharedTimes) forgetHalf() {
	bit := s.sweeps % (8 * len(timesDigest{}))
	maps.DeleteFunc(s.offsets, func(d timesDigest, _ uint64) bool { return d[bit/8]>>(bit%8)&1 != 0 })
	s.sweeps++
}
