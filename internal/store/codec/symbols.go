package codec

import (
	"encoding/binary"
	"errors"

	"github.com/klauspost/compress/fse"
)

// How a string of symbols is stored.
const (
	symbolsPlain = iota
	symbolsSame
	symbolsFSE
)

const (
	// minEntropyCoded is the length below which a table of frequencies costs more than it saves.
	minEntropyCoded = 16
	// maxSymbols is far above a chunk of the largest histograms that a receiver takes.
	maxSymbols = 1 << 28
)

// appendSymbols stores a size and so many bytes, at about their entropy if they are at least minCoded.
func (c *Coder) appendSymbols(dst, symbols []byte, minCoded int) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(symbols)))
	if len(symbols) >= minCoded {
		c.compressor.Out = c.compressor.Out[:0]
		packed, err := fse.Compress(symbols, &c.compressor)
		if err == nil {
			return AppendText(append(dst, symbolsFSE), packed)
		}
		if errors.Is(err, fse.ErrUseRLE) {
			return append(dst, symbolsSame, symbols[0])
		}
	}
	return append(append(dst, symbolsPlain), symbols...)
}

func readSymbolCount(r *Reader) int {
	n := r.Uvarint()
	if n > maxSymbols {
		r.Fail()
		return 0
	}
	return int(n)
}

func skipSymbols(r *Reader) {
	n := readSymbolCount(r)
	switch r.Byte() {
	case symbolsPlain:
		r.Take(n)
	case symbolsSame:
		r.Byte()
	default:
		r.Bytes()
	}
}

// readSymbols returns bytes that are valid until the next call, or none after a fault.
func (c *Coder) readSymbols(r *Reader) []byte {
	n := readSymbolCount(r)
	switch r.Byte() {
	case symbolsPlain:
		return r.Take(n)
	case symbolsSame:
		Fill(resize(&c.symbols, n), r.Byte())
		return c.symbols
	case symbolsFSE:
		c.decompressor.Out, c.decompressor.DecompressLimit = c.decompressor.Out[:0], n+1
		if symbols, err := fse.Decompress(r.Bytes(), &c.decompressor); err == nil && len(symbols) == n {
			return symbols
		}
	}
	r.Fail()
	return nil
}
