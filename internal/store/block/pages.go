package block

import (
	"bytes"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
)

// bytes returns a stretch of the file whose checksums are right, or nil.
func (b *Block) bytes(at span) []byte {
	if at.size == 0 {
		return nil
	}
	if size := uint64(len(b.data)); at.offset > size || at.size > size-at.offset {
		b.fail(fmt.Errorf("the index points outside the file, at byte %d", at.offset))
		return nil
	}
	for page := at.offset / pageSize; page <= (at.offset+at.size-1)/pageSize; page++ {
		if !b.checked.has(page) && !b.checkPage(page) {
			return b.patched(at)
		}
	}
	return b.data[at.offset:][:at.size]
}

// patched copies a stretch that has damaged pages, with the rebuilt ones in their place. It returns nil
// if one could not be rebuilt.
func (b *Block) patched(at span) []byte {
	var patched []byte
	for offset, end := at.offset, at.offset+at.size; offset < end; {
		number := offset / pageSize
		page := b.page(number)
		if !b.checked.has(number) && !b.checkPage(number) {
			page = b.rebuiltPage(number)
		}
		if page == nil {
			return nil
		}
		part := page[offset%pageSize:]
		part = part[:min(uint64(len(part)), end-offset)]
		patched, offset = append(patched, part...), offset+uint64(len(part))
	}
	return patched
}

func pageCount(bytes uint64) uint64 { return (bytes + pageSize - 1) / pageSize }

// pageOf returns a page of some data. The last may be short.
func pageOf(data []byte, number uint64) []byte {
	rest := data[number*pageSize:]
	return rest[:min(pageSize, len(rest))]
}

func (b *Block) page(number uint64) []byte { return pageOf(b.data, number) }

// checkPage reports whether a page is whole in the file. One that is not is never read there again.
func (b *Block) checkPage(number uint64) bool {
	if b.bad.has(number) {
		return false
	}
	if b.hasSum(b.page(number), number) {
		b.checked.add(number)
		return true
	}
	from := number * pageSize
	reason := fmt.Errorf("bytes %d to %d cannot be read, or their checksum is wrong", from, from+uint64(len(b.page(number)))-1)
	if page := b.rebuild(number); page != nil {
		b.rebuilt.Store(number, page)
		b.note(reason)
	} else {
		b.fail(reason)
		if from+pageSize > b.sections[0].offset {
			b.indexLossy.Store(true)
		}
	}
	b.bad.add(number)
	return false
}

func (b *Block) hasSum(page []byte, number uint64) bool {
	defer ignoreFault(panicOnFault())
	return crc32.Checksum(page, castagnoli) == binary.LittleEndian.Uint32(b.sums[4*number:])
}

func (b *Block) rebuiltPage(number uint64) []byte {
	stored, _ := b.rebuilt.Load(number)
	page, _ := stored.([]byte)
	return page
}

// rebuild works out a page from the parity and the other pages of its stripe. It returns nil if any of
// those is damaged too.
func (b *Block) rebuild(number uint64) []byte {
	defer ignoreFault(panicOnFault())
	if len(b.parity) == 0 {
		return nil
	}
	stripe := number / stripePages
	page := bytes.Clone(pageOf(b.parity, stripe))
	for other := stripe * stripePages; other < min((stripe+1)*stripePages, pageCount(uint64(len(b.data)))); other++ {
		if other == number {
			continue
		}
		if b.bad.has(other) {
			return nil
		}
		subtle.XORBytes(page, page, b.page(other))
	}
	page = page[:len(b.page(number))]
	if !b.hasSum(page, number) {
		return nil
	}
	return page
}

// paritySize is the size of the parity of so many bytes. Each stripe's is as long as its first page.
func paritySize(bytes uint64) uint64 {
	const stripeSize = stripePages * pageSize
	return bytes/stripeSize*pageSize + min(bytes%stripeSize, pageSize)
}

// Check checks the pages of a stretch of the file that are not yet checked. A stretch that reaches the
// end of the file includes the parity and both copies of the tail.
func (b *Block) Check(offset, size int64) {
	end := min(offset+size, int64(len(b.data)))
	for page := uint64(offset) / pageSize; int64(page*pageSize) < end; page++ {
		if !b.checked.has(page) {
			b.checkPage(page)
		}
	}
	if offset+size >= b.Bytes && !b.Unreadable() && !b.sparesAreWhole() {
		b.note(errors.New("the checksum of the parity or of a copy of the footer is wrong"))
	}
}

func (b *Block) sparesAreWhole() bool {
	defer ignoreFault(panicOnFault())
	size := uint64(len(b.data))
	firstEnd := size + tailSize(size)
	if !hasTail(b.file[:firstEnd]) {
		return false
	}
	if len(b.file) == int(firstEnd) {
		return b.isFormat1
	}
	sumAt := firstEnd + paritySize(size)
	return uint64(len(b.file)) == sumAt+4+tailSize(size) && hasTail(b.file) &&
		crc32.Checksum(b.parity, castagnoli) == binary.LittleEndian.Uint32(b.file[sumAt:])
}

// Recheck makes each page be checked again when it is next read, as it may by then come from disk.
func (b *Block) Recheck() {
	for i := range b.checked {
		b.checked[i].Store(0)
	}
}
