package codec

import (
	"encoding/binary"
	"math/bits"
)

// Times that keep to a schedule but for some jitter are stored as how late each is, in a fixed number of bits.
// That is smaller than their differences, which hold the jitter twice, and any one can be read by itself.
//
//	jittered: header:1 earliest:varint step:varint width:1 lateness:text
const (
	jitteredHeader = residualsJittered << 2
	maxJitterWidth = 32
)

// schedule is the times earliest + i × step, which a column's follow by less than 2^width.
type schedule struct {
	earliest, step int64
	width          uint
}

// scheduleOf takes at least two times.
func scheduleOf(times []int64) schedule {
	gaps := int64(len(times) - 1)
	step := (times[gaps] - times[0] + gaps/2) / gaps
	var least, most int64
	for i, t := range times {
		late := t - times[0] - int64(i)*step
		least, most = min(least, late), max(most, late)
	}
	return schedule{earliest: times[0] + least, step: step, width: uint(bits.Len64(uint64(most - least)))}
}

// preferJittered replaces the dense column that ends dst, from an offset on, unless that would cost much space.
func preferJittered(dst []byte, offset int, times []int64) []byte {
	const headerBytes = 14
	s, denseBytes := scheduleOf(times), len(dst)-offset
	size := (len(times)*int(s.width) + 7) / 8
	if s.width > maxJitterWidth || headerBytes+size > denseBytes+denseBytes/8 {
		return dst
	}
	dst = binary.AppendVarint(append(dst[:offset], jitteredHeader), s.earliest)
	dst = append(binary.AppendVarint(dst, s.step), byte(s.width))
	w := bitWriter{data: binary.AppendUvarint(dst, uint64(size))}
	for i, t := range times {
		w.put(uint64(t-s.earliest-int64(i)*s.step), s.width)
	}
	return w.finish()
}

// jitteredTimes is such a column. It points into the bytes that it was read from.
type jitteredTimes struct {
	schedule
	lateness []byte
}

// readJittered reads a column of at least n times, after its header.
func readJittered(r *Reader, n int) jitteredTimes {
	j := jitteredTimes{schedule{earliest: r.Varint(), step: r.Varint(), width: uint(r.Byte())}, r.Bytes()}
	if j.width > maxJitterWidth || n*int(j.width) > 8*len(j.lateness) {
		r.Fail()
		return jitteredTimes{}
	}
	return j
}

func (j *jitteredTimes) at(i int) int64 {
	position := uint(i) * j.width
	var word [8]byte
	copy(word[:], j.lateness[position/8:])
	late := binary.LittleEndian.Uint64(word[:]) >> (position % 8) & (1<<j.width - 1)
	return j.earliest + int64(i)*j.step + int64(late)
}

func (j *jitteredTimes) fill(times []int64) {
	width, step, lateness := j.width%64, j.step, j.lateness
	mask, due, inWord := uint64(1)<<width-1, j.earliest, int(wordBits/max(width, 1))
	i := 0
	for position := uint(0); i+inWord <= len(times) && int(position/8)+8 <= len(lateness); position += uint(inWord) * width {
		word, cells := binary.LittleEndian.Uint64(lateness[position/8:])>>(position%8), times[i:i+inWord]
		for k := range cells {
			cells[k] = due + int64(word&mask)
			due, word = due+step, word>>width
		}
		i += inWord
	}
	for ; i < len(times); i++ {
		times[i] = j.at(i)
	}
}
