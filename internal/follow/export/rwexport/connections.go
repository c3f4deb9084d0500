package rwexport

import (
	"context"
	"net"
	"net/http/httptrace"
	"sync"
)

// connections remembers those that requests have used. Prometheus's client hides its transport from
// CloseIdleConnections, so each reload that changes a destination would leave them open for minutes.
type connections struct {
	mu   sync.Mutex
	used map[net.Conn]struct{}
}

// mostConnections is reached only by ones that have ended. The live ones come back with their next request.
const mostConnections = 1024

func (c *connections) watch(ctx context.Context) context.Context {
	return httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(got httptrace.GotConnInfo) {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.used == nil || len(c.used) == mostConnections {
			c.used = map[net.Conn]struct{}{}
		}
		c.used[got.Conn] = struct{}{}
	}})
}

func (c *connections) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for conn := range c.used {
		_ = conn.Close()
	}
	c.used = nil
}
