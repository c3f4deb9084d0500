package codec

import (
	"encoding/binary"
	"math/bits"
)

// bitWriter packs numbers of any width, the lowest bit first.
type bitWriter struct {
	data    []byte
	pending uint64
	used    uint
}

// put adds a number that fits in a width below 64.
func (w *bitWriter) put(n uint64, width uint) {
	w.pending |= n << (w.used % 64)
	w.used += width
	if w.used >= 64 {
		w.data = binary.LittleEndian.AppendUint64(w.data, w.pending)
		w.used -= 64
		w.pending = n >> (width - w.used)
	}
}

// putGamma adds a number from 1 to 2^16 in Elias's code: a 0 for each bit below its highest, a 1, and those bits.
func (w *bitWriter) putGamma(n uint) {
	below := uint(bits.Len(n)) - 1
	w.put(uint64(n-1<<below)<<(below+1)|1<<below, 2*below+1)
}

func (w *bitWriter) finish() []byte {
	return binary.LittleEndian.AppendUint64(w.data, w.pending)[:len(w.data)+int(w.used+7)/8]
}

const (
	// bitPadding is the zeros after a bitReader's data, which let every read take a whole word.
	bitPadding = 8
	// wordBits is how many bits such a read is sure to hold.
	wordBits = 57
)

// bitReader reads what a bitWriter wrote. Beyond the end it gives zeros.
type bitReader struct {
	padded   []byte
	position uint64
}

func (r *bitReader) peek() uint64 {
	if at := r.position / 8; at+8 <= uint64(len(r.padded)) {
		return binary.LittleEndian.Uint64(r.padded[at:at+8]) >> (r.position % 8)
	}
	return 0
}

// take reads up to wordBits.
func (r *bitReader) take(width uint) uint64 {
	n := r.peek() & (1<<(width%64) - 1)
	r.position += uint64(width)
	return n
}

// takeGammas reads two numbers of putGamma that are below 2^10. It gives a larger one if there is none.
func (r *bitReader) takeGammas() (first, second uint) {
	word := r.peek()
	first, firstWidth := gammaOf(word)
	second, secondWidth := gammaOf(word >> (firstWidth % 64))
	r.position += uint64(firstWidth + secondWidth)
	return first, second
}

func gammaOf(word uint64) (n, width uint) {
	below := uint(bits.TrailingZeros64(word|1<<10)) % 16
	highest := uint(1) << below
	return highest | uint(word>>(below+1))&(highest-1), 2*below + 1
}

func (r *bitReader) overran() bool { return r.position > 8*uint64(len(r.padded)-bitPadding) }
