package gunzip

import "encoding/binary"

// inflater reads DEFLATE blocks. Its input ends with the trailer, so a word can be read at any of their bits.
type inflater struct {
	input    []byte
	position uint
	output   []byte
	written  int

	literals, distances code
}

// peek returns at least the next 57 bits. After the end it gives ones, which no block can begin with.
func (f *inflater) peek() uint64 {
	if at := f.position / 8; at+8 <= uint(len(f.input)) {
		return binary.LittleEndian.Uint64(f.input[at:]) >> (f.position % 8)
	}
	return 1<<64 - 1
}

func (f *inflater) take(bits uint) int {
	n := f.peek() & (1<<bits - 1)
	f.position += bits
	return int(n)
}

// Bytes that unzip to nothing must not cost a table each.
const freeBlocks, bytesPerBlock = 16, 256

func (f *inflater) blocks() bool {
	const stored, fixed, dynamic = 0, 1, 2
	for count := 0; count < freeBlocks+f.written/bytesPerBlock; count++ {
		isLast, ok := f.take(1) == 1, false
		switch f.take(2) {
		case stored:
			ok = f.copyStored()
		case fixed:
			ok = f.useCodes(fixedLengths[:], literalSymbols) && f.expand()
		case dynamic:
			ok = f.readCodes() && f.expand()
		}
		if !ok || isLast {
			return ok
		}
	}
	return false
}

func (f *inflater) copyStored() bool {
	f.position += -f.position % 8
	size, complement, from := f.take(16), f.take(16), int(f.position/8)
	if size^complement != 0xffff || from+size > len(f.input) || f.written+size > len(f.output)-Slack {
		return false
	}
	f.written += copy(f.output[f.written:], f.input[from:from+size])
	f.position += 8 * uint(size)
	return true
}

var fixedLengths = func() (lengths [literalSymbols + distanceSymbols]byte) {
	for symbol := range lengths {
		switch {
		case symbol >= literalSymbols:
			lengths[symbol] = 5
		case symbol < 144 || symbol >= 280:
			lengths[symbol] = 8
		case symbol < endOfBlock:
			lengths[symbol] = 9
		default:
			lengths[symbol] = 7
		}
	}
	return lengths
}()

func (f *inflater) useCodes(lengths []byte, literals int) bool {
	if !f.literals.build(lengths[:literals], literalMeanings[:]) {
		return false
	}
	f.literals.pairLiterals()
	return f.distances.build(lengths[literals:], distanceMeanings[:])
}

// readCodes reads the lengths of a block's codes, which have a code of their own.
func (f *inflater) readCodes() bool {
	literals, distances, given := 257+f.take(5), 1+f.take(5), 4+f.take(4)
	order := [...]byte{16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15}
	var ownLengths [len(order)]byte
	for _, symbol := range order[:given] {
		ownLengths[symbol] = byte(f.take(3))
	}
	ofLengths := &f.literals
	if !ofLengths.build(ownLengths[:], literalMeanings[:]) {
		return false
	}

	var room [literalSymbols + distanceSymbols]byte
	lengths := room[:0]
	for len(lengths) < literals+distances {
		m := ofLengths.decode(f.peek())
		f.position += m.codeBits()
		length, times := byte(0), 1
		switch symbol := m.value(); {
		case m == 0 || symbol == 16 && len(lengths) == 0:
			return false
		case symbol == 16:
			length, times = lengths[len(lengths)-1], 3+f.take(2)
		case symbol == 17:
			times = 3 + f.take(3)
		case symbol == 18:
			times = 11 + f.take(7)
		default:
			length = byte(symbol)
		}
		if len(lengths)+times > literals+distances {
			return false
		}
		for range times {
			lengths = append(lengths, length)
		}
	}
	return f.useCodes(lengths, literals)
}

// expand writes the literals and matches of a block.
func (f *inflater) expand() bool {
	input, output, position, written := f.input, f.output, f.position, f.written
	for position/8+8 <= uint(len(input)) && written <= len(output)-Slack {
		word := binary.LittleEndian.Uint64(input[position/8:position/8+8]) >> (position % 8)
		m := f.literals.decode(word)
		word, position = word>>m.codeBits(), position+m.codeBits()
		if m&literal != 0 {
			// The digits of a value come a few in a row, and the word has bits for more.
			room := (*[Slack]byte)(output[written:])
			binary.LittleEndian.PutUint16(room[:], uint16(m.value()))
			filled := m.extraBits()
			for range 4 {
				m = f.literals.table[word%(1<<tableBits)]
				if m&literal == 0 {
					break
				}
				binary.LittleEndian.PutUint16(room[filled%16:], uint16(m.value()))
				word, position, filled = word>>m.codeBits(), position+m.codeBits(), filled+m.extraBits()
			}
			written += int(filled)
			continue
		}
		if m&span == 0 {
			f.position, f.written = position, written
			return m&end != 0
		}

		length := m.value() + int(word&(1<<m.extraBits()-1))
		word >>= m.extraBits()
		d := f.distances.decode(word)
		distance := d.value() + int(word>>d.codeBits()&(1<<d.extraBits()-1))
		position += m.extraBits() + d.codeBits() + d.extraBits()
		if d&span == 0 || distance > written || written+length > len(output)-Slack {
			return false
		}
		to := written
		written += length
		if distance < Slack {
			for ; to < written; to++ {
				output[to] = output[to-distance]
			}
		}
		for ; to < written; to += Slack {
			from, dst := (*[Slack]byte)(output[to-distance:]), (*[Slack]byte)(output[to:])
			// Halves are copied in registers, and the whole would be a call.
			*(*[16]byte)(dst[:16]) = *(*[16]byte)(from[:16])
			*(*[16]byte)(dst[16:]) = *(*[16]byte)(from[16:])
		}
	}
	return false
}
