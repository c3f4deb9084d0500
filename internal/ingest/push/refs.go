package push

import (
	"hash/maphash"
	"math/bits"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/onset-metrics/onset/internal/budget"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// Key stands for the bytes that name a series on the wire. It is a 128-bit hash under seeds that
// no sender knows, so equal keys are taken to mean equal bytes.
type Key struct{ a, b uint64 }

var seedA, seedB = maphash.MakeSeed(), maphash.MakeSeed()

// KeyOf returns the key of some bytes.
func KeyOf(wire []byte) Key { return Key{maphash.Bytes(seedA, wire), maphash.Bytes(seedB, wire)} }

// Then returns the key of k's bytes followed by, but kept apart from, those of next.
// It lets a part that many series share be hashed once.
func (k Key) Then(next Key) Key {
	// Each half of k is scrambled by a bijection, so that order matters and no entropy is lost.
	const odd = 0x9e3779b97f4a7c15
	return Key{bits.RotateLeft64(k.a*odd, 29) + next.a, bits.RotateLeft64(k.b*odd, 37) + next.b}
}

// Digest is a short form of the key, for a tag.
func (k Key) Digest() uint32 { return uint32(k.a >> 32) }

// Known is what is remembered of a series. Its Ref is 0 if nothing is.
type Known struct {
	Ref metric.Ref
	// Tag and Group are the receiver's own notes, such as a digest of the series' metadata and one
	// of the histogram that it is part of.
	Tag, Group uint32
}

const (
	shardBits = 8
	// A cache takes little over 1 GiB at most, or refsPercent of the memory. One series can have any number of
	// keys, as when each of its writers has a process.pid. Series beyond the limit are written with their labels.
	maxRefs     = 24 << 20
	refsPercent = 15
	// refBytes is what an entry takes in a table that has just grown.
	refBytes = 56
	// idleMinutes is how long an entry outlives its last use, at least.
	idleMinutes = 10
)

// refCache maps keys to refs. Its tables hold no pointers, and it needs no goroutine: each shard
// drops its idle entries when it is next used.
type refCache struct {
	memory *budget.Budget
	shards [1 << shardBits]refShard
}

type refShard struct {
	mu sync.Mutex
	// table is replaced, and its slots changed, only under mu.
	table atomic.Pointer[refTable]
	used  int
	swept uint32
}

// refTable is a hash table with linear probing. A slot with no ref is free, and one always is.
type refTable []refSlot

// refSlot fills half a cache line. With the bits that choose the shard it keeps 104 of a key's.
type refSlot struct {
	a      uint64
	b      uint32
	minute uint32
	Known
}

func newRefCache(memory *budget.Budget) *refCache {
	c := &refCache{memory: memory}
	for i := range c.shards {
		c.shards[i].table.Store(&refTable{{}})
	}
	return c
}

// shardLimit is the most entries that a shard may have.
func (c *refCache) shardLimit() int {
	return int(min(c.memory.Share(refsPercent)/refBytes, maxRefs) >> shardBits)
}

func (c *refCache) shard(key Key) *refShard { return &c.shards[key.b>>(64-shardBits)] }

func (c *refCache) lock(key Key, minute uint32) *refShard {
	s := c.shard(key)
	s.mu.Lock()
	if minute >= s.swept+idleMinutes {
		s.rebuild(minute)
	}
	return s
}

// prefetch reads the slots of some keys all at once, so that their waits for memory overlap.
// It takes no lock, which is safe because what it reads is thrown away.
//
//go:norace
func (c *refCache) prefetch(keys []Key) {
	var unused uint32
	for _, key := range keys {
		t := *c.shard(key).table.Load()
		home := t.home(key.a)
		unused += t[home].b + t[min(home+2, len(t)-1)].b
	}
	runtime.KeepAlive(unused)
}

func (c *refCache) get(key Key, minute uint32) Known {
	s := c.lock(key, minute)
	t := *s.table.Load()
	slot := &t[t.find(key.a, uint32(key.b))]
	known := slot.Known
	if slot.minute < minute {
		slot.minute = minute
	}
	s.mu.Unlock()
	return known
}

func (c *refCache) put(key Key, known Known, minute uint32) {
	s := c.lock(key, minute)
	defer s.mu.Unlock()
	isFull := s.used >= c.shardLimit()
	if !isFull && 5*(s.used+1) > 4*len(*s.table.Load()) {
		s.rebuild(minute)
	}
	t := *s.table.Load()
	slot := &t[t.find(key.a, uint32(key.b))]
	if slot.Ref == 0 {
		if isFull {
			return
		}
		s.used++
	}
	*slot = refSlot{a: key.a, b: uint32(key.b), minute: minute, Known: known}
}

// remove frees the key's slot, and places again the entries that were probed past it.
func (c *refCache) remove(key Key, minute uint32) {
	s := c.lock(key, minute)
	defer s.mu.Unlock()
	t := *s.table.Load()
	i := t.find(key.a, uint32(key.b))
	if t[i].Ref == 0 {
		return
	}
	t[i] = refSlot{}
	s.used--
	for i = (i + 1) % len(t); t[i].Ref != 0; i = (i + 1) % len(t) {
		moved := t[i]
		t[i] = refSlot{}
		t[t.find(moved.a, moved.b)] = moved
	}
}

func (t refTable) home(a uint64) int {
	home, _ := bits.Mul64(a, uint64(len(t)))
	return int(home)
}

// find returns the place of a key's slot, or of the free one where it belongs.
func (t refTable) find(a uint64, b uint32) int {
	for i := t.home(a); ; i++ {
		if i == len(t) {
			i = 0
		}
		if slot := &t[i]; slot.a == a && slot.b == b || slot.Ref == 0 {
			return i
		}
	}
}

// rebuild drops idle entries and sizes the table for the rest, with room to grow.
func (s *refShard) rebuild(minute uint32) {
	live := func(slot *refSlot) bool { return slot.Ref != 0 && slot.minute+idleMinutes >= minute }
	old := *s.table.Load()
	s.used, s.swept = 0, minute
	for i := range old {
		if live(&old[i]) {
			s.used++
		}
	}
	t := make(refTable, s.used*7/4+8)
	for i := range old {
		if slot := &old[i]; live(slot) {
			t[t.find(slot.a, slot.b)] = *slot
		}
	}
	s.table.Store(&t)
}
