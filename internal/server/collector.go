package server

import (
	"context"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"time"
)

// collector paces Go's garbage collector. Go lets garbage grow to a share of the live heap, since
// marking it is the cost. But most of a large head has no pointers and costs little to mark, so it
// earns less room.
type collector struct {
	mu sync.Mutex
	// gogc is the setting, and percent what Go has been told.
	gogc, percent int
}

const (
	// fullyCounted is how much memory without pointers counts like any other.
	fullyCounted = 24 << 20
	// Beyond that, this many bytes count as one.
	plainBytes = 16
)

func scaledPercent(gogc int, live, scanned uint64) int {
	counted := scanned + fullyCounted
	if gogc <= 0 || live <= counted {
		return gogc
	}
	return max(1, int(float64(gogc)*float64(counted+(live-counted)/plainBytes)/float64(live)))
}

func (c *collector) set(gogc int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.gogc = gogc
	c.adjust()
}

func (c *collector) adjust() {
	heap := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/total:bytes"}}
	metrics.Read(heap)
	// Each change stops the world for a moment.
	if percent := scaledPercent(c.gogc, heap[0].Value.Uint64(), heap[1].Value.Uint64()); percent != c.percent || percent == 0 {
		c.percent = percent
		debug.SetGCPercent(percent)
	}
}

func (c *collector) run(ctx context.Context) {
	ticker := time.NewTicker(time.Second)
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
