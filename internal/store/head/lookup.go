package head

import "iter"

// lookup finds slots by the hash of their labels. It probes linearly, in under half the memory of a map.
type lookup struct {
	cells []lookupCell
	used  int
}

type lookupCell struct {
	hash uint32
	// above is one more than the slot, so that a free cell is zero.
	above uint32
}

func (l *lookup) home(hash uint32) int { return int(uint64(hash) * uint64(len(l.cells)) >> 32) }

func (l *lookup) after(i int) int {
	if i+1 == len(l.cells) {
		return 0
	}
	return i + 1
}

func (l *lookup) slots(hash uint32) iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		for i := l.home(hash); l.used > 0 && l.cells[i].above != 0; i = l.after(i) {
			if c := l.cells[i]; c.hash == hash && !yield(c.above-1) {
				return
			}
		}
	}
}

func (l *lookup) add(hash, slot uint32) {
	l.used++
	if 5*l.used > 4*len(l.cells) {
		old := l.cells
		l.cells = make([]lookupCell, max(len(old)*3/2, 16))
		for _, c := range old {
			if c.above != 0 {
				l.place(c)
			}
		}
	}
	l.place(lookupCell{hash, slot + 1})
}

func (l *lookup) place(c lookupCell) {
	i := l.home(c.hash)
	for l.cells[i].above != 0 {
		i = l.after(i)
	}
	l.cells[i] = c
}

// remove frees the cell of a slot that is there, and places again those that were probed past it.
func (l *lookup) remove(hash, slot uint32) {
	i := l.home(hash)
	for l.cells[i].above != slot+1 {
		i = l.after(i)
	}
	l.cells[i] = lookupCell{}
	l.used--
	for i = l.after(i); l.cells[i].above != 0; i = l.after(i) {
		moved := l.cells[i]
		l.cells[i] = lookupCell{}
		l.place(moved)
	}
}
