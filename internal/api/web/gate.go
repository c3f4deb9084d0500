package web

import (
	"net/http"
	"strconv"
	"sync"
)

// Gate lets requests reach the store only while it is open. The zero value is not open yet.
type Gate struct {
	mu       sync.RWMutex
	open     bool
	stopping bool
	inside   sync.WaitGroup
}

// Open starts to let requests through.
func (g *Gate) Open() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.open = true
}

// Close turns new requests away.
func (g *Gate) Close() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.open, g.stopping = false, true
}

// Wait returns when the requests that came in before Close have ended.
func (g *Gate) Wait() { g.inside.Wait() }

// IsOpen reports whether requests get through.
func (g *Gate) IsOpen() bool {
	g.mu.RLock()
	defer g.mu.RUnlock()
	return g.open
}

// Refusal answers a request that the gate turns away, with a 503, which every sender retries.
type Refusal func(w http.ResponseWriter, r *http.Request, reason string)

// Guard returns next behind the gate, which refuses in plain text.
func (g *Gate) Guard(next http.Handler) http.Handler {
	return g.guard(next, func(w http.ResponseWriter, _ *http.Request, reason string) {
		http.Error(w, reason, http.StatusServiceUnavailable)
	})
}

func (g *Gate) guard(next http.Handler, refuse Refusal) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		admitted, stopping := g.enter()
		if admitted {
			defer g.inside.Done()
			next.ServeHTTP(w, r)
			return
		}
		reason := "Onset is starting: it is opening its data folder."
		if stopping {
			reason = "Onset is stopping."
		}
		w.Header().Set("X-Prometheus-Stopping", strconv.FormatBool(stopping))
		refuse(w, r, reason)
	})
}

func (g *Gate) enter() (admitted, stopping bool) {
	g.mu.RLock()
	defer g.mu.RUnlock()
	if g.open {
		g.inside.Add(1)
	}
	return g.open, g.stopping
}
