package stream

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"net/http"
	"strconv"
	"sync"

	"github.com/klauspost/compress/flate"
)

// leastZipped is the size from which a body is worth compressing.
const leastZipped = 1 << 10

// gzipHeader names deflate, and has no time, file name or system (RFC 1952).
const gzipHeader = "\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\xff"

// part is a stretch of a body.
type part struct {
	text []byte
	// zipped is nil if the body is not compressed.
	zipped          []byte
	isFirst, isLast bool
}

// body writes the parts of a reply in order. They are compressed apart, and together form one gzip member,
// since not every client reads several.
type body struct {
	w      http.ResponseWriter
	status int
	mayZip bool
	// checksum and length are of the text so far.
	checksum, length uint32
}

func (b *body) zips(p part) bool {
	isShort := p.isFirst && p.isLast && len(p.text) < leastZipped
	return b.mayZip && !isShort
}

func (b *body) write(p part) error {
	data := p.text
	if p.zipped != nil {
		data = p.zipped
		b.checksum = crc32.Update(b.checksum, crc32.IEEETable, p.text)
		b.length += uint32(len(p.text))
		if p.isLast {
			data = binary.LittleEndian.AppendUint32(data, b.checksum)
			data = binary.LittleEndian.AppendUint32(data, b.length)
		}
	}
	if p.isFirst {
		if p.zipped != nil {
			b.w.Header().Set("Content-Encoding", "gzip")
		}
		if p.isLast {
			b.w.Header().Set("Content-Length", strconv.Itoa(len(data)))
		}
		b.w.WriteHeader(b.status)
	}
	_, err := b.w.Write(data)
	return err
}

// compressor is pooled, as its tables take longer to set up than a short reply takes to compress.
type compressor struct {
	writer *flate.Writer
	output bytes.Buffer
}

var compressors = sync.Pool{New: func() any {
	c := new(compressor)
	c.writer, _ = flate.NewWriter(&c.output, flate.BestSpeed) // Only a wrong level fails.
	return c
}}

// appendZipped compresses a part into deflate blocks that end on a whole byte, so that the next can follow.
func appendZipped(b []byte, p part) []byte {
	c := compressors.Get().(*compressor)
	defer compressors.Put(c)
	c.output.Reset()
	c.writer.Reset(&c.output)
	// Writes to memory do not fail.
	_, _ = c.writer.Write(p.text)
	if p.isLast {
		_ = c.writer.Close()
	} else {
		_ = c.writer.Flush()
	}
	if p.isFirst {
		b = append(b, gzipHeader...)
	}
	return append(b, c.output.Bytes()...)
}
