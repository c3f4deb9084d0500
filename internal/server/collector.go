package server

import (
	"context"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"time"
)

// collector paces Go's garbage collector. Go lets garbage grow to a share of the live heap, since marking it
// is the cost. But most of a large head has no pointers and costs little to mark, so it earns less room. And a
// server that allocates slowly, as one that only scrapes, does not need all of the room that it has earned.
type collector struct {
	// mu protects all fields.
	mu sync.Mutex
	// gogc is the setting, and percent what Go has been told.
	gogc, percent int
	// allocated is the bytes allocated by the last tick, and recently about the most in any tick lately.
	allocated, recently uint64
}

const (
	collectorTick = 500 * time.Millisecond
	// Memory without pointers counts like any other up to a size, and then only one byte in so many. These
	// are the two when the server allocates fast, and when it hardly does.
	busyCounted, busyShare   = 64 << 20, 6
	quietCounted, quietShare = 8 << 20, 32
)

// scaledPercent leaves room for one tick's garbage, within those bounds.
func scaledPercent(gogc int, live, scanned, garbage uint64) int {
	if gogc <= 0 || live <= scanned+quietCounted {
		return gogc
	}
	room := func(counted, share uint64) uint64 {
		counted = min(scanned+counted, live)
		return (counted + (live-counted)/share) * uint64(gogc) / 100
	}
	wanted := min(max(garbage, room(quietCounted, quietShare)), room(busyCounted, busyShare))
	return max(1, int((100*wanted+live/2)/live))
}

func (c *collector) set(gogc int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.gogc = gogc
	c.adjust()
}

func (c *collector) adjust() {
	heap := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/total:bytes"}, {Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(heap)
	live, scanned, allocated := heap[0].Value.Uint64(), heap[1].Value.Uint64(), heap[2].Value.Uint64()
	c.recently = max(allocated-c.allocated, c.recently-c.recently/8)
	c.allocated = allocated
	// Each change stops the world for a moment.
	if percent := scaledPercent(c.gogc, live, scanned, c.recently); percent != c.percent || percent == 0 {
		c.percent = percent
		debug.SetGCPercent(percent)
	}
}

func (c *collector) run(ctx context.Context) {
	ticker := time.NewTicker(collectorTick)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			c.mu.Lock()
			c.adjust()
			c.mu.Unlock()
		}
	}
}
