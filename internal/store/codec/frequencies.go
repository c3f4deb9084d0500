package codec

import "math/bits"

const (
	maxStateBits = 9
	maxStates    = 1 << maxStateBits
)

// frequencies shares the states of a coder among the symbols that occur, which are in rising order.
type frequencies struct {
	stateBits uint
	shares    []share
}

type share struct {
	symbol uint8
	states uint16
}

// fit gives each symbol about its part of the states, and at least one.
func (f *frequencies) fit(counts *[256]uint32, total int) {
	f.shares = f.shares[:0]
	for symbol, count := range counts {
		if count > 0 {
			f.shares = append(f.shares, share{symbol: uint8(symbol)})
		}
	}
	// With a state for every four to eight numbers, the table is quick to build and short to store.
	f.stateBits = uint(min(max(bits.Len(uint(total))-3, bits.Len(uint(len(f.shares)-1))+1), maxStateBits))
	spare := 1 << f.stateBits
	for i := range f.shares {
		s := &f.shares[i]
		s.states = uint16(max((int(counts[s.symbol])<<f.stateBits+total/2)/total, 1))
		spare -= int(s.states)
	}
	for ; spare < 0; spare++ {
		f.largest().states--
	}
	f.largest().states += uint16(spare)
}

func (f *frequencies) largest() *share {
	largest := &f.shares[0]
	for i := range f.shares {
		if f.shares[i].states > largest.states {
			largest = &f.shares[i]
		}
	}
	return largest
}

func (f *frequencies) write(w *bitWriter) {
	w.put(uint64(f.stateBits), 4)
	var passed uint
	for _, s := range f.shares {
		w.putGamma(uint(s.symbol) + 1 - passed)
		w.putGamma(uint(s.states))
		passed = uint(s.symbol) + 1
	}
}

func (f *frequencies) read(r *bitReader) bool {
	f.stateBits, f.shares = uint(r.take(4)), f.shares[:0]
	if f.stateBits > maxStateBits {
		return false
	}
	for left, passed := uint(1)<<f.stateBits, uint(0); left > 0; {
		gap, states := r.takeGammas()
		passed += gap
		if passed > 256 || states > left {
			return false
		}
		f.shares, left = append(f.shares, share{uint8(passed - 1), uint16(states)}), left-states
	}
	return true
}

// spread says for each state which share it belongs to. An odd stride visits every state once, and
// one near the golden section scatters each share evenly.
func (f *frequencies) spread(owners *[maxStates]uint8) []uint8 {
	states := uint(1) << f.stateBits
	// A loop over each share's states would end at places that the processor cannot guess.
	var isFirst [maxStates]uint8
	var passed uint
	for _, s := range f.shares {
		isFirst[passed%maxStates] = 1
		passed += uint(s.states)
	}
	stride, at, begun := states*79/128|1, uint(0), uint8(0)
	for _, first := range isFirst[:states] {
		begun += first
		owners[at%maxStates], at = begun-1, (at+stride)&(states-1)
	}
	return owners[:states]
}
