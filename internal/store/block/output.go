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
	// stripes has an element for each stripe of pages so far.
	stripes []stripe
	err     error
}

type stripe struct{ sums, parity []byte }

func (o *output) offset() uint64 { return o.written + uint64(len(o.buffer)) }

func (o *output) write(data []byte) span {
	at := span{offset: o.offset(), size: uint64(len(data))}
	for len(data) > 0 {
		n := min(len(data), outputBuffer-len(o.buffer))
		o.buffer, data = append(o.buffer, data[:n]...), data[n:]
		if len(o.buffer) == outputBuffer {
			o.sumPages()
			o.flush()
		}
	}
	return at
}

// writeNumber writes the low bytes of a number.
func (o *output) writeNumber(n uint64, width int) {
	var word [8]byte
	binary.LittleEndian.PutUint64(word[:], n)
	o.write(word[:width])
}

func (o *output) sumPages() {
	number := o.written / pageSize
	for page := range slices.Chunk(o.buffer, pageSize) {
		if number%stripePages == 0 {
			o.stripes = append(o.stripes, stripe{sums: make([]byte, 0, 4*stripePages), parity: make([]byte, len(page))})
		}
		s := &o.stripes[len(o.stripes)-1]
		s.sums = binary.LittleEndian.AppendUint32(s.sums, crc32.Checksum(page, castagnoli))
		subtle.XORBytes(s.parity, s.parity, page)
		number++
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
	var tail, parity [][]byte
	for _, s := range o.stripes {
		tail = append(tail, s.sums)
		parity = append(parity, s.parity)
	}
	tail = append(tail, footer)
	o.writeWithSum(tail)
	o.writeWithSum(parity)
	o.writeWithSum(tail)
	o.flush()
	if o.err != nil {
		return o.err
	}
	return o.file.Sync()
}

// writeWithSum writes something that follows the pages, and its checksum.
func (o *output) writeWithSum(parts [][]byte) {
	var sum uint32
	for _, part := range parts {
		if len(o.buffer)+len(part) > outputBuffer {
			o.flush()
		}
		o.buffer = append(o.buffer, part...)
		sum = crc32.Update(sum, castagnoli, part)
	}
	o.buffer = binary.LittleEndian.AppendUint32(o.buffer, sum)
}
