package codec

import (
	"encoding/binary"
	"errors"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// ErrMalformed is the error of bytes that no encoder wrote.
var ErrMalformed = errors.New("malformed data")

// Reader takes values from the front of a slice. After the first fault it gives zeros.
type Reader struct {
	rest   []byte
	failed bool
	// takesPrefixes lets a column of integers go on after the cells that are asked for.
	takesPrefixes bool
	// Arena, if set, holds the histograms that are read.
	Arena *metric.HistogramArena
	// doubts is memory for the next doubts, of which a faulty sender has one on each sample.
	doubts []metric.Doubt
}

// NewReader reads from data.
func NewReader(data []byte) Reader { return Reader{rest: data} }

// MoveTo makes the reader go on with other data.
func (r *Reader) MoveTo(data []byte) { r.rest = data }

// Err is ErrMalformed after a fault.
func (r *Reader) Err() error {
	if r.failed {
		return ErrMalformed
	}
	return nil
}

// Fail records a fault.
func (r *Reader) Fail() { r.rest, r.failed = nil, true }

// Len is the number of bytes left.
func (r *Reader) Len() int { return len(r.rest) }

// Byte reads one byte.
func (r *Reader) Byte() byte {
	if len(r.rest) == 0 {
		r.failed = true
		return 0
	}
	b := r.rest[0]
	r.rest = r.rest[1:]
	return b
}

// Uvarint reads an unsigned integer of variable length.
func (r *Reader) Uvarint() uint64 {
	if len(r.rest) > 0 && r.rest[0] < 0x80 {
		n := r.rest[0]
		r.rest = r.rest[1:]
		return uint64(n)
	}
	n, size := binary.Uvarint(r.rest)
	if size <= 0 {
		r.Fail()
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

// Varint reads a signed integer of variable length.
func (r *Reader) Varint() int64 { return unzigzag(r.Uvarint()) }

// Uint64 reads eight bytes, the lowest first.
func (r *Reader) Uint64() uint64 {
	if b := r.Take(8); b != nil {
		return binary.LittleEndian.Uint64(b)
	}
	return 0
}

// Count reads the number of items that follow, each of at least one byte.
func (r *Reader) Count() int {
	n := r.Uvarint()
	if n > uint64(len(r.rest)) {
		r.Fail()
		return 0
	}
	return int(n)
}

// Take returns the next n bytes, without copying them.
func (r *Reader) Take(n int) []byte {
	if n > len(r.rest) {
		r.Fail()
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

// Bytes reads what AppendText wrote, without copying it.
func (r *Reader) Bytes() []byte { return r.Take(r.Count()) }

// Text reads what AppendText wrote.
func (r *Reader) Text() string { return string(r.Bytes()) }

// AppendText appends a length and that many bytes.
func AppendText[T string | []byte](dst []byte, text T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(text))), text...)
}

func zigzag(n int64) uint64   { return uint64(n<<1) ^ uint64(n>>63) }
func unzigzag(u uint64) int64 { return int64(u>>1) ^ -int64(u&1) }
