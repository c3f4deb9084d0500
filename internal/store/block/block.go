package block

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"sync"
	"sync/atomic"
)

// Block reads a block file. It is safe for concurrent use.
//
// Reads return no errors. A damaged page is rebuilt from the parity if it can be. Otherwise a read leaves
// out the chunks or series that need the page, and gives the rest. So check Err and Lossy after reading.
type Block struct {
	Stats
	// file is the whole file, data its pages, and sums their checksums. A block of format 1 has no parity.
	file, data, sums, parity []byte
	sections                 [sectionCount]span
	// wideEnds says which sections of items have ends of eight bytes.
	wideEnds  [sectionCount]bool
	isFormat1 bool
	// checked holds the pages whose checksum was right, and bad those whose checksum was not.
	checked, bad bitSet
	// rebuilt maps the number of a bad page to its content, if the parity gave that.
	rebuilt sync.Map
	// validated holds the pairs whose bitmap was found to be well-formed.
	validated bitSet

	damage atomic.Pointer[error]
	// indexLossy is set besides lossy when the loss is in the index.
	lossy, indexLossy atomic.Bool
}

// Open reads a block from a file's content. If that is damaged, the Block's Err says so.
func Open(file []byte) *Block {
	b := &Block{file: file}
	end := len(file)
	if !hasTail(file) {
		b.note(errors.New("the file is cut short, or the checksum of its footer is wrong"))
		end = findFirstTail(file)
	}
	if end == 0 {
		return Damaged(b.Err())
	}
	if err := b.readTail(file[:end]); err != nil {
		return Damaged(err)
	}
	return b
}

// tailSize is the size of the page sums and the footer that follow so many bytes of pages.
func tailSize(bytes uint64) uint64 { return 4*pageCount(bytes) + footerSize }

// pagesSize is the size of the pages according to the footer with which some bytes end.
func pagesSize(upToFooter []byte) uint64 {
	return binary.LittleEndian.Uint64(upToFooter[len(upToFooter)-12:])
}

// hasTail reports whether some bytes end with page sums and a footer whose checksum is right.
func hasTail(data []byte) bool {
	defer ignoreFault(panicOnFault())
	end := uint64(len(data))
	if end < footerSize {
		return false
	}
	size := pagesSize(data)
	if size < uint64(len(magic)) || size > end || size+tailSize(size) > end {
		return false
	}
	return crc32.Checksum(data[end-tailSize(size):end-4], castagnoli) == binary.LittleEndian.Uint32(data[end-4:])
}

// findFirstTail returns where the first copy of the tail ends, or 0. Only the parity and the second
// copy follow it, so it is near the end of the file.
func findFirstTail(file []byte) int {
	size := uint64(len(file))
	nearest := max(footerSize, len(file)-int(paritySize(size)+4+tailSize(size)))
	// Each page is searched apart, so that one that the disk cannot read does not end the search.
	for from := nearest; from < len(file); {
		to := min(len(file), from-from%systemPage+systemPage)
		if end := searchTail(file, from, to); end > 0 {
			return end
		}
		from = to
	}
	return 0
}

// systemPage is the smallest unit in which a mapping becomes unreadable.
const systemPage = 4 << 10

func searchTail(file []byte, from, to int) int {
	defer ignoreFault(panicOnFault())
	for end := from; end < to; end++ {
		size := pagesSize(file[:end])
		if size+tailSize(size) == uint64(end) && hasTail(file[:end]) {
			return end
		}
	}
	return 0
}

// readTail takes the part of the file that ends with a whole copy of the tail.
func (b *Block) readTail(upToTail []byte) (err error) {
	err = errFault
	defer ignoreFault(panicOnFault())
	size, footerAt := pagesSize(upToTail), uint64(len(upToTail)-footerSize)
	pages := pageCount(size)
	b.data, b.sums, b.Bytes = b.file[:size], upToTail[footerAt-4*pages:footerAt], int64(len(b.file))
	b.checked, b.bad = newBitSet(pages), newBitSet(pages)
	if rest := b.file[size+tailSize(size):]; uint64(len(rest)) >= paritySize(size) {
		b.parity = rest[:paritySize(size)]
	}

	footer := upToTail[footerAt:]
	footerVersion := footer[footerVersionAt]
	for _, field := range b.footerFields() {
		*field, footer = int64(binary.LittleEndian.Uint64(footer)), footer[8:]
	}
	b.Chunks &= 1<<56 - 1
	b.isFormat1 = footerVersion == 0
	for i := range b.sections {
		from, to := binary.LittleEndian.Uint64(footer[8*i:]), binary.LittleEndian.Uint64(footer[8*i+8:])
		if from > to || to > size {
			return errors.New("the footer names a section outside the file")
		}
		b.sections[i] = span{offset: from, size: to - from}
	}
	pairs := b.sections[pairOrder].size / 4
	b.validated = newBitSet(b.sections[postingsEnds].size / 4)
	b.wideEnds[seriesSection] = b.sections[seriesEnds].size > 4*uint64(b.Series)
	b.wideEnds[pairsSection] = b.sections[pairsEnds].size > 4*pairs
	b.wideEnds[postingsSection] = b.sections[postingsEnds].size > 4*pairs
	if b.Series != int64(b.sections[hashes].size/8) {
		return errors.New("the footer's count of series is wrong")
	}
	head := string(b.bytes(span{size: uint64(len(magic))}))
	if footerVersion > version || head != "" && head != magic && head != magic1 {
		return errors.New("the file is not a block of this format")
	}
	return nil
}

// cell returns entry i of a section whose entries have a fixed size, or nil.
func (b *Block) cell(section int, i, size uint64) []byte {
	at := b.sections[section]
	if i >= at.size/size {
		b.fail(fmt.Errorf("the index names entry %d of section %d, which is not there", i, section))
		return nil
	}
	return b.bytes(span{offset: at.offset + i*size, size: size})
}

func (b *Block) number(section int, i uint32) (uint32, bool) {
	cell := b.cell(section, uint64(i), 4)
	if cell == nil {
		return 0, false
	}
	return binary.LittleEndian.Uint32(cell), true
}

// end returns the offset within a section at which item i ends.
func (b *Block) end(section int, i uint32) (uint64, bool) {
	if !b.wideEnds[section] {
		end, ok := b.number(section+1, i)
		return uint64(end), ok
	}
	cell := b.cell(section+1, uint64(i), 8)
	if cell == nil {
		return 0, false
	}
	return binary.LittleEndian.Uint64(cell), true
}

// item returns item i of a section that is followed by its ends, or nil.
func (b *Block) item(section int, i uint32) []byte {
	// Most items have narrow ends that can be read together.
	if ends := &b.sections[section+1]; i > 0 && uint64(i) < ends.size/4 && !b.wideEnds[section] {
		both := b.bytes(span{offset: ends.offset + 4*uint64(i-1), size: 8})
		if len(both) < 8 {
			return nil
		}
		from, to := uint64(binary.LittleEndian.Uint32(both)), uint64(binary.LittleEndian.Uint32(both[4:]))
		return b.bytes(span{offset: b.sections[section].offset + from, size: to - from})
	}
	from, hasFrom := uint64(0), true
	if i > 0 {
		from, hasFrom = b.end(section, i-1)
	}
	to, hasTo := b.end(section, i)
	if !hasFrom || !hasTo {
		return nil
	}
	return b.bytes(span{offset: b.sections[section].offset + from, size: to - from})
}
