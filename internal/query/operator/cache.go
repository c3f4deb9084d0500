package operator

import (
	"sync"

	"github.com/onset-metrics/onset/internal/query/column"
)

const (
	// cacheBytes bounds what a query keeps only to save computing it again.
	cacheBytes = 64 << 20
	// fewReads is how often a column is computed rather than kept beyond that bound.
	fewReads = 8
)

// cache keeps columns that are read several times, from their first read until the last that is expected.
type cache struct {
	e       *evaluation
	compute func(w *worker, i int, dst *column.Column)
	entries []cacheEntry
}

type cacheEntry struct {
	// mu protects the entry, and is held while its column is computed.
	mu         sync.Mutex
	readsLeft  int
	isExpected bool
	column     *column.Column
	bytes      int64
}

func newCache(e *evaluation, size int, compute func(*worker, int, *column.Column)) *cache {
	const entryBytes = 32
	e.charge(entryBytes * int64(size))
	return &cache{e: e, compute: compute, entries: make([]cacheEntry, size)}
}

// expect announces reads of a column. It is for the goroutine that opens operators.
func (c *cache) expect(i, reads int) {
	c.entries[i].readsLeft += reads
	c.entries[i].isExpected = true
}

func (c *cache) isExpected(i int) bool { return c.entries[i].isExpected }

// get returns a column that must not be changed. It may be scratch.
func (c *cache) get(w *worker, i int, scratch *column.Column) *column.Column {
	entry := &c.entries[i]
	entry.mu.Lock()
	defer entry.mu.Unlock()
	entry.readsLeft--
	if kept := entry.column; kept != nil {
		if entry.readsLeft == 0 {
			entry.column = nil
			c.e.cached.Add(-entry.bytes)
			c.e.free(entry.bytes)
		}
		return kept
	}
	c.compute(w, i, scratch)
	if entry.readsLeft >= fewReads || entry.readsLeft > 0 && c.e.cached.Load() < cacheBytes {
		kept, bytes := c.e.clone(scratch)
		entry.column, entry.bytes = &kept, bytes
		c.e.cached.Add(bytes)
	}
	return scratch
}

func (c *cache) read(w *worker, i int, dst *column.Column) {
	if got := c.get(w, i, dst); got != dst {
		dst.CopyFrom(got)
	}
}
