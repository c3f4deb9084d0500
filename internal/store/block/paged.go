package block

import "hash/maphash"

const listPageItems = 1 << 10

// pagedList is a list that grows without moving, and so leaves no garbage.
type pagedList[T any] struct {
	pages  []*[listPageItems]T
	length uint64
}

func (l *pagedList[T]) at(i uint64) *T { return &l.pages[i/listPageItems][i%listPageItems] }

func (l *pagedList[T]) append(item T) {
	if l.length%listPageItems == 0 {
		l.pages = append(l.pages, new([listPageItems]T))
	}
	*l.at(l.length) = item
	l.length++
}

// numbering numbers distinct keys from 0. Beyond the key it takes 5 to 11 bytes for each, a fraction of
// what a map and a slice would.
type numbering[K comparable] struct {
	keys pagedList[K]
	// slots is a hash table with linear probing. A slot holds a key's number plus 1, or 0.
	slots pagedList[uint32]
}

var numberingSeed = maphash.MakeSeed()

func (n *numbering[K]) len() uint64 { return n.keys.length }

func (n *numbering[K]) key(number uint32) K { return *n.keys.at(uint64(number)) }

// number returns that of a key, and whether it is new. If so, the caller may replace the stored key by an equal one.
func (n *numbering[K]) number(key K) (number uint32, isNew bool) {
	if 4*n.len() >= 3*n.slots.length {
		n.grow()
	}
	slot := n.find(key)
	if *slot != 0 {
		return *slot - 1, false
	}
	n.keys.append(key)
	*slot = uint32(n.len())
	return *slot - 1, true
}

// find returns the slot of a key, or the empty one where it belongs.
func (n *numbering[K]) find(key K) *uint32 {
	for i := maphash.Comparable(numberingSeed, key); ; i++ {
		slot := n.slots.at(i & (n.slots.length - 1))
		if *slot == 0 || n.key(*slot-1) == key {
			return slot
		}
	}
}

func (n *numbering[K]) grow() {
	for _, page := range n.slots.pages {
		clear(page[:])
	}
	for range max(n.slots.length, listPageItems) {
		n.slots.append(0)
	}
	for number := range uint32(n.len()) {
		*n.find(n.key(number)) = number + 1
	}
}
