package protobuf

import (
	"encoding/binary"
	"math"
)

// These are fast paths for a caller that knows which field usually comes next. They are small enough to be inlined.

// ShortField returns the offset after a leading delimited field with the given tag and under 128 bytes,
// whose content is message[2:offset]. It returns 0 if the message begins otherwise.
func ShortField(message []byte, tag uint64) int {
	if len(message) < 2 || uint64(message[0]) != tag || message[1] >= 0x80 || int(message[1])+2 > len(message) {
		return 0
	}
	return int(message[1]) + 2
}

// LeadingVarint reads a number with the given tag. If the message begins otherwise, it returns 0 and all of it.
func LeadingVarint(message []byte, tag byte) (number uint64, rest []byte) {
	if len(message) > 0 && message[0] == tag {
		for i := 1; i < min(len(message), binary.MaxVarintLen64); i++ {
			number |= uint64(message[i]&0x7f) << (7 * (i - 1) & 63)
			if message[i] < 0x80 {
				return number, message[i+1:]
			}
		}
	}
	return 0, message
}

// LeadingFloat is LeadingVarint for a double.
func LeadingFloat(message []byte, tag byte) (value float64, rest []byte) {
	if len(message) < 9 || message[0] != tag {
		return 0, message
	}
	return math.Float64frombits(binary.LittleEndian.Uint64(message[1:])), message[9:]
}
