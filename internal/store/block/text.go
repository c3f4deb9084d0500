package block

import (
	"bytes"
	"encoding/binary"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/codec"
)

// Metadata and exemplars are mostly text and seldom read, so they are compressed with zstd.
var (
	packer = sync.OnceValue(func() *zstd.Encoder {
		encoder, _ := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithEncoderCRC(false), zstd.WithWindowSize(1<<20))
		return encoder
	})
	unpacker = sync.OnceValue(func() *zstd.Decoder {
		decoder, _ := zstd.NewReader(nil, zstd.WithDecoderMaxMemory(4<<30))
		return decoder
	})
)

func pack(data []byte) []byte {
	if len(data) == 0 {
		return nil
	}
	return packer().EncodeAll(data, nil)
}

func unpack(packed []byte) ([]byte, error) {
	if len(packed) == 0 {
		return nil, nil
	}
	// The copy keeps a fault of the mapping out of the decoder, which all blocks share.
	return unpacker().DecodeAll(bytes.Clone(packed), nil)
}

// metadataWriter numbers distinct metadata from 1. A text is written where it is first used, after a
// 0, and is named by its number, from 1, after that.
type metadataWriter struct {
	numbers map[metric.Metadata]uint64
	texts   map[string]uint64
	data    []byte
}

func newMetadataWriter() metadataWriter {
	return metadataWriter{numbers: map[metric.Metadata]uint64{}, texts: map[string]uint64{}}
}

func (w *metadataWriter) number(m *metric.Metadata) uint64 {
	if m == nil {
		return 0
	}
	number, ok := w.numbers[*m]
	if !ok {
		number = uint64(len(w.numbers) + 1)
		w.numbers[*m], w.data = number, codec.AppendMetadata(w.data, m, w.appendText)
	}
	return number
}

func (w *metadataWriter) appendText(dst []byte, text string) []byte {
	if number, ok := w.texts[text]; ok {
		return binary.AppendUvarint(dst, number)
	}
	w.texts[text] = uint64(len(w.texts) + 1)
	return codec.AppendText(append(dst, 0), text)
}

func (w *metadataWriter) section() []byte { return pack(w.data) }

func readMetadata(section []byte) ([]metric.Metadata, error) {
	data, err := unpack(section)
	if err != nil {
		return nil, err
	}
	var all []metric.Metadata
	var texts []string
	r := codec.NewReader(data)
	for r.Len() > 0 {
		all = append(all, codec.ReadMetadata(&r, func() string {
			number := r.Uvarint()
			if number == 0 || number > uint64(len(texts)) {
				texts = append(texts, r.Text())
				number = uint64(len(texts))
			}
			return texts[number-1]
		}))
	}
	return all, r.Err()
}
