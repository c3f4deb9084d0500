package gunzip

import "math/bits"

const (
	longestCode = 15
	// tableBits is the length of the codes that are decoded by one look-up.
	tableBits = 10

	literalSymbols, distanceSymbols = 288, 32
	endOfBlock                      = 256
)

// meaning is what a symbol stands for, with the bits that its code takes:
//
//	value:16 kind:4 extraBits:4 codeBits:8
//
// A length or distance is the value plus the extra bits that follow. Zero is no symbol.
// A literal's value is one or two bytes, and their number stands in place of extraBits.
type meaning uint32

const (
	literal meaning = 1 << (12 + iota)
	span
	end
)

func (m meaning) codeBits() uint  { return uint(m & 63) }
func (m meaning) extraBits() uint { return uint(m >> 8 & 15) }
func (m meaning) value() int      { return int(m >> 16) }

var literalMeanings, distanceMeanings = func() (literals [literalSymbols]meaning, distances [distanceSymbols]meaning) {
	for b := range meaning(endOfBlock) {
		literals[b] = b<<16 | literal | 1<<8
	}
	literals[endOfBlock] = end
	fillSpans(literals[endOfBlock+1:285], 3, 4)
	literals[285] = 258<<16 | span
	fillSpans(distances[:30], 1, 2)
	return literals, distances
}()

// fillSpans numbers consecutive ranges, which double in width after the second group of symbols.
func fillSpans(symbols []meaning, first, group int) {
	for i := range symbols {
		extra := max(i/group-1, 0)
		symbols[i] = meaning(first<<16|extra<<8) | span
		first += 1 << extra
	}
}

// code is a canonical Huffman code.
type code struct {
	// table is indexed by the next bits of the input. It has zero where the code is longer.
	table [1 << tableBits]meaning
	// counts holds how many codes there are of each length, and sorted their meanings in order.
	counts [longestCode + 1]int
	sorted [literalSymbols]meaning
}

// build reports false if there are more codes than their lengths have room for.
func (c *code) build(lengths []byte, meanings []meaning) bool {
	clear(c.counts[:])
	for _, length := range lengths {
		c.counts[length]++
	}
	var next [longestCode + 2]int
	for length := 1; length <= longestCode; length++ {
		next[length+1] = next[length] + c.counts[length]
	}
	for symbol, length := range lengths {
		if length > 0 {
			c.sorted[next[length]] = meanings[symbol] | meaning(length)
			next[length]++
		}
	}

	c.table[0] = 0
	word, rest := 0, c.sorted[:]
	for length := 1; length <= longestCode; length, word = length+1, word*2 {
		count := c.counts[length]
		if word+count > 1<<length {
			return false
		}
		if length <= tableBits {
			// A shorter code is the same whatever the new bit is.
			copy(c.table[1<<(length-1):1<<length], c.table[:])
			for i, m := range rest[:count] {
				c.table[bits.Reverse16(uint16(word+i))>>(16-length)] = m
			}
		}
		word, rest = word+count, rest[count:]
	}
	return true
}

// pairLiterals makes one look-up give two literals wherever both codes fit in the table's bits, as those
// of digits do.
func (c *code) pairLiterals() {
	// The second is at a lower index, which is not yet a pair.
	for i := len(c.table) - 1; i >= 0; i-- {
		first := c.table[i]
		second := c.table[uint(i)>>first.codeBits()%(1<<tableBits)]
		bits := first.codeBits() + second.codeBits()
		if first&second&literal != 0 && bits <= tableBits {
			c.table[i] = meaning(second.value()<<24|first.value()<<16) | literal | 2<<8 | meaning(bits)
		}
	}
}

// decode returns the meaning of the code in the low bits of input.
func (c *code) decode(input uint64) meaning {
	if m := c.table[input%(1<<tableBits)]; m != 0 {
		return m
	}
	return c.decodeLong(input)
}

func (c *code) decodeLong(input uint64) meaning {
	// rank is the code so far, less the first code of its length.
	rank, shorter := 0, 0
	for _, count := range c.counts[1:] {
		rank, input = rank*2+int(input&1), input>>1
		if rank < count {
			return c.sorted[shorter+rank]
		}
		rank, shorter = rank-count, shorter+count
	}
	return 0
}
