package codec

import (
	"encoding/binary"
	"math/bits"
)

// Numbers are stored at about their entropy. One below directSymbols is its own symbol. A larger one's
// symbol gives its length in bits and its three highest bits; the rest are close to random and are
// stored as they are. Symbols go through a tabled asymmetric numeral system, and its bits alternate
// with those low bits, so that one read and one look-up decode a number with no branch.
const directSymbols = 16

// symbolCodes says for each symbol what the high bits of its number are, and which bits follow.
var symbolCodes = func() (codes [256]struct{ high, mask uint64 }) {
	for symbol := range uint64(len(codes)) {
		codes[symbol].high = symbol
		if symbol >= directSymbols {
			width := lowWidth(uint8(symbol))
			codes[symbol].high, codes[symbol].mask = (4|symbol&3)<<width, 1<<width-1
		}
	}
	return codes
}()

func symbolOf(u uint64) uint8 {
	if u < directSymbols {
		return uint8(u)
	}
	width := bits.Len64(u) - 3
	return uint8(directSymbols+(width-2)*4) + uint8(u>>width&3)
}

func lowWidth(symbol uint8) uint {
	if symbol < directSymbols {
		return 0
	}
	return uint(symbol-directSymbols)/4 + 2
}

// numberCoder is the working memory for columns of numbers.
type numberCoder struct {
	frequencies frequencies
	owners      [maxStates]uint8
	table       transitions
	// shares has, while the table is built, each share's symbolPart and its next place in rankParts.
	shares [256]struct {
		symbol transition
		rank   uint
	}
	steps []step
	bits  []byte
}

// transitions say what each state decodes to.
type transitions [maxStates]transition

// transition is a state's symbol and its way on. The next state is next plus the following stateWidth bits,
// and width counts the low bits too. It is one word, so that it can be built as the sum of two:
//
//	next:16 stateMask:16 unused:8 symbol:8 stateWidth:8 width:8
type transition uint64

func (t transition) next() uint64      { return uint64(t >> 48) }
func (t transition) stateMask() uint64 { return uint64(uint16(t >> 32)) }
func (t transition) symbol() uint8     { return uint8(t >> 16) }
func (t transition) stateWidth() uint  { return uint(t>>8) % 64 }
func (t transition) width() uint       { return uint(uint8(t)) }

// symbolPart is the part of a transition that depends on its symbol.
func symbolPart(symbol uint8) transition {
	return transition(symbol)<<16 | transition(lowWidth(symbol))
}

// rankParts has the other part, at twice the number of states plus the state's rank.
var rankParts = func() (parts [4 * maxStates]transition) {
	for stateBits := range maxStateBits + 1 {
		for rank := 1; rank < 2<<stateBits; rank++ {
			width := stateBits + 1 - bits.Len(uint(rank))
			next, stateMask := rank<<width-1<<stateBits, 1<<width-1
			parts[2<<stateBits+rank] = transition(next)<<48 | transition(stateMask)<<32 | transition(width<<8|width)
		}
	}
	return parts
}()

// step is a number's symbol, and the bits that lead on from its state.
type step struct {
	bits          uint16
	symbol, width uint8
}

// append stores at least one number. The decoder must know how many there are.
func (c *numberCoder) append(dst []byte, numbers []uint64) []byte {
	var counts [256]uint32
	steps := resize(&c.steps, len(numbers))
	for i, u := range numbers {
		steps[i].symbol = symbolOf(u)
		counts[steps[i].symbol]++
	}
	c.frequencies.fit(&counts, len(numbers))
	w := bitWriter{data: c.bits[:0]}
	c.frequencies.write(&w)
	w.put(c.walkBack(steps), c.frequencies.stateBits)
	for i, s := range steps {
		w.put(uint64(s.bits), uint(s.width))
		if s.symbol >= directSymbols {
			w.put(numbers[i]&symbolCodes[s.symbol].mask, lowWidth(s.symbol))
		}
	}
	c.bits = w.finish()
	return AppendText(dst, c.bits)
}

// walkBack fills in the steps by which a decoder comes to state 0, and returns the state to begin in.
func (c *numberCoder) walkBack(steps []step) uint64 {
	f := &c.frequencies
	// A share's states, in order, stand for the ranks from its number of them up to twice that.
	var shares [256]struct{ first, states, widest int32 }
	var filled [256]int32
	var first int32
	for i, s := range f.shares {
		share := &shares[s.symbol]
		share.first, share.states, share.widest = first, int32(s.states), int32(f.stateBits)+1-int32(bits.Len16(s.states))
		filled[i], first = first, first+share.states
	}
	var byShare [maxStates]uint16
	for state, owner := range f.spread(&c.owners) {
		byShare[filled[owner]] = uint16(state)
		filled[owner]++
	}

	states := int32(1) << f.stateBits
	x := states
	for i := len(steps) - 1; i >= 0; i-- {
		s := &steps[i]
		share := &shares[s.symbol]
		// The widest shift leaves a rank, or else one bit less does.
		width := uint(share.widest+(x-share.states<<(share.widest&15))>>31) % 16
		s.bits, s.width = uint16(x&(1<<width-1)), uint8(width)
		x = states + int32(byShare[uint32(share.first+x>>width-share.states)%maxStates])
	}
	return uint64(x - states)
}

func (c *numberCoder) buildTable() {
	f := &c.frequencies
	for i, s := range f.shares {
		share := &c.shares[uint8(i)]
		share.symbol, share.rank = symbolPart(s.symbol), 2<<f.stateBits+uint(s.states)
	}
	owners := f.spread(&c.owners)
	table := c.table[:len(owners)]
	for state, owner := range owners {
		share := &c.shares[owner]
		table[state] = share.symbol + rankParts[share.rank%uint(len(rankParts))]
		share.rank++
	}
}

// read fills dst with the signed values that the numbers are the zigzag of.
func (c *numberCoder) read(r *Reader, dst []int64) {
	c.bits = append(append(c.bits[:0], r.Bytes()...), make([]byte, bitPadding)...)
	stream, f := bitReader{padded: c.bits}, &c.frequencies
	if !f.read(&stream) {
		r.Fail()
		return
	}
	c.buildTable()
	state := stream.take(f.stateBits)
	if f.stateBits+lowWidth(f.shares[len(f.shares)-1].symbol) <= wordBits {
		state, stream.position = readNarrow(dst, &c.table, stream.padded, state, stream.position)
	} else {
		state = readWide(dst, &c.table, &stream, state)
	}
	if state != 0 && !r.takesPrefixes || stream.overran() {
		r.Fail()
	}
}

// readNarrow is the fast path of readWide, for numbers whose bits all lie in one word.
func readNarrow(dst []int64, table *transitions, padded []byte, state, position uint64) (uint64, uint64) {
	for i := range dst {
		at := position / 8
		if at+8 > uint64(len(padded)) {
			break
		}
		t, word := table[state%maxStates], binary.LittleEndian.Uint64(padded[at:at+8:len(padded)])>>(position%8)
		state, position = t.next()+word&t.stateMask(), position+uint64(t.width())
		code := &symbolCodes[t.symbol()]
		dst[i] = unzigzag(code.high | word>>t.stateWidth()&code.mask)
	}
	return state, position
}

func readWide(dst []int64, table *transitions, stream *bitReader, state uint64) uint64 {
	for i := range dst {
		t := table[state%maxStates]
		state = t.next() + stream.take(t.stateWidth())
		width := t.width() - t.stateWidth()
		low := stream.take(width / 2)
		dst[i] = unzigzag(symbolCodes[t.symbol()].high | stream.take(width-width/2)<<(width/2) | low)
	}
	return state
}
