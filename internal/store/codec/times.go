package codec

import "encoding/binary"

// Times describes the times of a chunk. It stands in front of their column, and is shared with it.
type Times struct {
	Samples          int
	MinTime, MaxTime int64
	// longestGap is the most time between neighbours. It saves the summaries of all series with these
	// times from storing it.
	longestGap int64
}

// TimesOf describes at least one time.
func TimesOf(times []int64) Times {
	t := Times{Samples: len(times), MinTime: times[0], MaxTime: times[len(times)-1]}
	previous := times[0]
	for _, time := range times {
		t.longestGap = max(t.longestGap, time-previous)
		previous = time
	}
	return t
}

func (t Times) meanGap() int64 { return (t.MaxTime - t.MinTime) / int64(max(t.Samples-1, 1)) }

// Append appends the description.
func (t Times) Append(dst []byte) []byte {
	dst = binary.AppendUvarint(dst, uint64(t.Samples))
	dst = binary.AppendVarint(dst, t.MinTime)
	dst = binary.AppendVarint(dst, t.MaxTime-t.MinTime)
	return binary.AppendUvarint(dst, uint64(t.longestGap-t.meanGap()))
}

// ReadTimes reads a description. That of format 1 lacks the longest gap.
func ReadTimes(r *Reader, isFormat1 bool) Times {
	t := Times{Samples: int(r.Uvarint()), MinTime: r.Varint()}
	t.MaxTime = t.MinTime + r.Varint()
	if !isFormat1 {
		t.longestGap = t.meanGap() + int64(r.Uvarint())
	}
	return t
}
