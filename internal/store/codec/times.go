package codec

import "encoding/binary"

// Times describes the times of a chunk. It stands in front of their column, and is shared with it.
type Times struct {
	Samples          int
	MinTime, MaxTime int64
	// longestGap is the most time between neighbours. It saves the summaries of all series with these
	// times from storing it.
	longestGap int64
	// isEven is set by TimesOf if all gaps are the same.
	isEven bool
}

// TimesOf describes at least one time.
func TimesOf(times []int64) Times {
	t := Times{Samples: len(times), MinTime: times[0], MaxTime: times[len(times)-1]}
	var irregular int64
	gap, previous := t.meanGap(), times[0]
	for _, time := range times[1:] {
		irregular |= time - previous - gap
		previous = time
	}
	t.longestGap, t.isEven = gap, irregular == 0
	if !t.isEven {
		for i := 1; i < len(times); i++ {
			t.longestGap = max(t.longestGap, times[i]-times[i-1])
		}
	}
	return t
}

// AppendTimes appends a description and the column that it is of.
func (c *Coder) AppendTimes(dst []byte, t Times, times []int64) []byte {
	if t.isEven {
		// Such a column has the same bytes at any length, and each series of a steady target has one.
		times = times[:min(len(times), maxOrder+1)]
	}
	dst = t.append(dst)
	column := len(dst)
	dst = c.AppendInts(dst, times)
	if dst[column]>>2 == residualsDense {
		return preferJittered(dst, column, times)
	}
	return dst
}

func (t Times) meanGap() int64 { return (t.MaxTime - t.MinTime) / int64(max(t.Samples-1, 1)) }

func (t Times) append(dst []byte) []byte {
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
