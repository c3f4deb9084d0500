package block

import (
	"crypto/subtle"
	"encoding/binary"
	"hash/crc32"
	"slices"

	"github.com/onset-metrics/onset/internal/store/disk"
)

const outputBuffer = 64 * pageSize

// output writes a file from front to back, and works out the sums and the parity of its pages. It keeps the first error.
type output struct {
	file    disk.File
	buffer  []byte
	written uint64
	sums    []byte
	parity  []byte
	err     error
}

func (o *output) offset() uint64 { return o.written + uint64(len(o.buffer)) }

func (o *output) write(data []byte) span {
	at := span{offset: o.offset(), size: uint64(len(data))}
	for len(data) > 0 {
		n := min(len(data), outputBuffer-len(o.buffer))
		if o.buffer, data = append(o.buffer, data[:n]...), data[n:]; len(o.buffer) == outputBuffer {
			o.sumPages()
			o.flush()
		}
	}
	return at
}

func (o *output) sumPages() {
	for page := range slices.Chunk(o.buffer, pageSize) {
		number := len(o.sums) / 4
		o.sums = binary.LittleEndian.AppendUint32(o.sums, crc32.Checksum(page, castagnoli))
		if number%stripePages == 0 {
			o.parity = append(o.parity, page...)
		} else {
			parity := o.parity[len(o.parity)-pageSize:]
			subtle.XORBytes(parity, parity, page)
		}
	}
}

func (o *output) flush() {
	if o.err == nil {
		_, o.err = o.file.WriteAt(o.buffer, int64(o.written))
	}
	o.written, o.buffer = o.offset(), o.buffer[:0]
}

// finish adds both tails and the parity, and syncs the file.
func (o *output) finish(footer []byte) error {
	o.sumPages()
	tail := appendSum(append(o.sums, footer...))
	o.buffer = slices.Concat(o.buffer, tail, appendSum(o.parity), tail)
	o.flush()
	if o.err != nil {
		return o.err
	}
	return o.file.Sync()
}

func appendSum(data []byte) []byte {
	return binary.LittleEndian.AppendUint32(data, crc32.Checksum(data, castagnoli))
}
