package block

import (
	"encoding/binary"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/codec"
)

// metadataFrame is about how much metadata is compressed together. OTLP series can each have their own, so
// all of it may be more than should be held, or than one frame can hold. Tests lower it.
var metadataFrame = 1 << 20

// metadataWriter numbers distinct metadata from 1. A text is written where it is first used, after a
// 0, and is named by its number, from 1, after that.
type metadataWriter struct {
	texts   numbering[string]
	numbers numbering[metadataKey]
	// last is the previous series' metadata, which the next one mostly has too.
	last       metric.Metadata
	lastNumber uint64

	// frames are compressed, and pending is not yet.
	frames  [][]byte
	pending []byte
}

// metadataKey is metadata with numbers for its texts.
type metadataKey struct {
	source metric.Source
	texts  [8]uint32
}

func (w *metadataWriter) number(m *metric.Metadata) uint64 {
	if m == nil {
		return 0
	}
	if w.lastNumber != 0 && *m == w.last {
		return w.lastNumber
	}
	key, field := metadataKey{source: m.Source}, 0
	extended := codec.AppendMetadata(w.pending, m, func(dst []byte, text string) []byte {
		number, isNew := w.texts.number(text)
		key.texts[field] = number
		field++
		if isNew {
			return codec.AppendText(append(dst, 0), text)
		}
		return binary.AppendUvarint(dst, uint64(number)+1)
	})
	number, isNew := w.numbers.number(key)
	if isNew {
		w.pending = extended
	} else {
		w.pending = extended[:len(w.pending)]
	}
	if len(w.pending) >= metadataFrame {
		w.endFrame()
	}
	w.last, w.lastNumber = *m, uint64(number)+1
	return w.lastNumber
}

func (w *metadataWriter) endFrame() {
	w.frames = append(w.frames, codec.AppendText(nil, appendPacked(nil, w.pending)))
	w.pending = w.pending[:0]
}

func (w *metadataWriter) write(out *output) {
	if len(w.pending) > 0 {
		w.endFrame()
	}
	for _, frame := range w.frames {
		out.write(frame)
	}
}

// AllMetadata returns the distinct metadata of the block's series.
func (b *Block) AllMetadata() []metric.Metadata {
	defer b.catchFault(panicOnFault())
	var m metadataReader
	section := codec.NewReader(b.bytes(b.sections[metadataSection]))
	for section.Len() > 0 {
		size := section.Len()
		if !b.isFormat1 {
			size = section.Count()
		}
		if err := m.readFrame(section.Take(size)); err != nil {
			b.failIf(err, "the metadata")
			break
		}
	}
	b.failIf(section.Err(), "the metadata")
	return m.all
}

type metadataReader struct {
	all   []metric.Metadata
	texts []string
}

func (m *metadataReader) readFrame(frame []byte) error {
	data, err := unpack(frame)
	if err != nil {
		return err
	}
	r := codec.NewReader(data)
	for r.Len() > 0 {
		m.all = append(m.all, codec.ReadMetadata(&r, func() string {
			number := r.Uvarint()
			if number == 0 || number > uint64(len(m.texts)) {
				m.texts = append(m.texts, r.Text())
				number = uint64(len(m.texts))
			}
			return m.texts[number-1]
		}))
	}
	return r.Err()
}
