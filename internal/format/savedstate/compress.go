package savedstate

import (
	"errors"
	"slices"

	"github.com/klauspost/compress/s2"
)

const (
	// pieceBytes is how much is compressed at a time.
	pieceBytes = 256 << 10
	// maxExpansion bounds what a piece may claim to hold. Snappy gets at most 64 bytes out of 3.
	maxExpansion = 22
)

// AppendCompressed appends data as pieces in Snappy's block format, each after its length.
func AppendCompressed(dst, data []byte) []byte {
	c := Codec{data: dst}
	var packed []byte
	for piece := range slices.Chunk(data, pieceBytes) {
		packed = s2.EncodeSnappy(packed[:cap(packed)], piece)
		c.Bytes(&packed)
	}
	return c.data
}

// Decompress reverses AppendCompressed. The result is at most maxExpansion times as long as its input.
func Decompress(compressed []byte) (data []byte, err error) {
	c := Codec{reading: true, data: compressed}
	var piece []byte
	for len(c.data) > 0 {
		packed := c.take(c.length(0))
		size, err := s2.DecodedLen(packed)
		if err != nil || size > min(pieceBytes, maxExpansion*len(packed)) {
			return nil, errors.New("a compressed piece is cut short or has an impossible size")
		}
		piece, err = s2.Decode(piece, packed)
		if err != nil {
			return nil, err
		}
		data = append(data, piece...)
	}
	return data, nil
}
