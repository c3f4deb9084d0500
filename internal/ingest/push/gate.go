package push

import (
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/onset-metrics/onset/internal/budget"
)

const (
	// DefaultGateBytes has room for the largest request beside ordinary traffic.
	DefaultGateBytes = 4 * MaxBodyBytes
	// RetryAfterSeconds is how long a sender is asked to wait after a refusal that may pass.
	RetryAfterSeconds = 1

	// ticketBytes stands for a request's fixed costs, and so bounds the number of requests.
	ticketBytes = 32 << 10
	// largeWeight is how many times a large buffer counts in the budget. Go's collector does not see
	// these buffers, so it does not make room for them by collecting garbage sooner.
	largeWeight = 2
)

// ErrOverloaded refuses a request for now, because too many bytes are in flight.
var ErrOverloaded = errors.New("too many pushes are in progress; try again")

// beyondMemory refuses for good a request that would not fit even if it were alone.
type beyondMemory struct{ limit int64 }

func (e beyondMemory) Error() string {
	return fmt.Sprintf("the request is too large for what is left of the server's %d MiB of memory; send smaller requests", e.limit>>20)
}

func (beyondMemory) Unwrap() error { return ErrTooLarge }

// Gate bounds the memory of the requests in flight. All receivers share one. It never queues.
type Gate struct {
	// Memory, if set before the first request, is the budget that requests must also fit in.
	Memory *budget.Budget

	capacity int64
	inFlight atomic.Int64
	refusals prometheus.Counter
}

// NewGate returns a gate that admits capacity bytes at once.
func NewGate(capacity int64, reg prometheus.Registerer) *Gate {
	g := &Gate{capacity: capacity}
	g.refusals = promauto.With(reg).NewCounter(prometheus.CounterOpts{
		Name: "onset_push_overloaded_total",
		Help: "Pushes that were told to retry because too many bytes were in flight.",
	})
	promauto.With(reg).NewGaugeFunc(prometheus.GaugeOpts{
		Name: "onset_push_in_flight_bytes",
		Help: "Memory held by the pushes in progress.",
	}, func() float64 { return float64(g.inFlight.Load()) })
	return g
}

// Ticket is one request's share of a gate. It is for one goroutine at a time.
type Ticket struct {
	gate    *Gate
	held    int64
	memory  budget.Reservation
	buffers []lent
}

// Admit lets a request in, or returns ErrOverloaded. The ticket must be released.
func (g *Gate) Admit() (*Ticket, error) {
	t := &Ticket{gate: g, memory: g.Memory.Reserve()}
	t.memory.Favoured = true
	if err := t.Grow(ticketBytes); err != nil {
		return nil, err
	}
	return t, nil
}

// Grow claims n more bytes before they are allocated, or returns ErrOverloaded. A request that is alone
// gets them or else ErrTooLarge, so that none is told to retry for ever.
func (t *Ticket) Grow(n int) error { return t.claim(n, 1) }

// claim takes n bytes of the gate, and weight times as many of the budget.
func (t *Ticket) claim(n, weight int) error {
	g, weighed := t.gate, int64(n*weight)
	if t.memory.Bytes()+weighed > t.memory.Most() {
		return beyondMemory{g.Memory.Limit()}
	}
	if t.enter(int64(n)) {
		if t.memory.Grow(weighed) == nil {
			return nil
		}
		t.shrink(int64(n))
	}
	g.refusals.Inc()
	return ErrOverloaded
}

// enter adds to the bytes in flight, if the gate has room or the request is alone.
func (t *Ticket) enter(n int64) bool {
	g := t.gate
	for {
		inFlight := g.inFlight.Load()
		if inFlight+n > g.capacity && inFlight != t.held {
			return false
		}
		if g.inFlight.CompareAndSwap(inFlight, inFlight+n) {
			t.held += n
			return true
		}
	}
}

// bufferPools holds buffers by the power of two that is their size. Larger ones come from newLarge.
var bufferPools [23]sync.Pool

// lent is a buffer that a ticket holds.
type lent struct {
	size, weight int
	free         func()
}

// Buffer claims and returns n bytes of any content. They are reused after Release.
func (t *Ticket) Buffer(n int) ([]byte, error) {
	class := bits.Len(uint(max(n, 1) - 1))
	if class >= len(bufferPools) {
		if err := t.claim(n, largeWeight); err != nil {
			return nil, err
		}
		buffer, free := newLarge(n)
		t.buffers = append(t.buffers, lent{n, largeWeight, free})
		return buffer, nil
	}
	if err := t.Grow(1 << class); err != nil {
		return nil, err
	}
	buffer, ok := bufferPools[class].Get().(*[]byte)
	if !ok {
		buffer = new(make([]byte, 1<<class))
	}
	t.buffers = append(t.buffers, lent{1 << class, 1, func() { bufferPools[class].Put(buffer) }})
	return (*buffer)[:n], nil
}

// freeOutgrown gives back the buffer before the last.
func (t *Ticket) freeOutgrown() {
	i := len(t.buffers) - 2
	outgrown := t.buffers[i]
	outgrown.free()
	t.shrink(int64(outgrown.size))
	t.memory.Shrink(int64(outgrown.size * outgrown.weight))
	t.buffers = slices.Delete(t.buffers, i, i+1)
}

// Release gives back all that the ticket holds. A second call does nothing.
func (t *Ticket) Release() {
	for _, buffer := range t.buffers {
		buffer.free()
	}
	t.shrink(t.held)
	t.memory.Release()
	t.buffers = nil
}

func (t *Ticket) shrink(n int64) {
	t.gate.inFlight.Add(-n)
	t.held -= n
}
