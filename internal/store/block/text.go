package block

import (
	"bytes"
	"sync"

	"github.com/klauspost/compress/zstd"
)

// Metadata and exemplars are mostly text and seldom read, so they are compressed with zstd.
var (
	packers = sync.Pool{New: func() any {
		encoder, _ := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithEncoderCRC(false), zstd.WithWindowSize(1<<20), zstd.WithLowerEncoderMem(true))
		return encoder
	}}
	unpacker = sync.OnceValue(func() *zstd.Decoder {
		decoder, _ := zstd.NewReader(nil, zstd.WithDecoderMaxMemory(4<<30))
		return decoder
	})
)

func appendPacked(dst, data []byte) []byte {
	if len(data) == 0 {
		return dst
	}
	packer := packers.Get().(*zstd.Encoder)
	defer packers.Put(packer)
	return packer.EncodeAll(data, dst)
}

func unpack(packed []byte) ([]byte, error) {
	if len(packed) == 0 {
		return nil, nil
	}
	// The copy keeps a fault of the mapping out of the decoder, which all blocks share.
	return unpacker().DecodeAll(bytes.Clone(packed), nil)
}
