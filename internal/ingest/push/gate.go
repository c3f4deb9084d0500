package push

import (
	"errors"
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

const (
	// DefaultGateBytes has room for the largest request beside ordinary traffic.
	DefaultGateBytes = 4 * MaxBodyBytes
	// RetryAfterSeconds is how long a sender is asked to wait after a refusal that may pass.
	RetryAfterSeconds = 1

	// ticketBytes stands for a request's fixed costs, and so bounds the number of requests.
	ticketBytes = 32 << 10
)

// ErrOverloaded refuses a request for now, because too many bytes are in flight.
var ErrOverloaded = errors.New("too many pushes are in progress; try again")

// Gate bounds the memory of the requests in flight. All receivers share one. It never queues.
type Gate struct {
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
	buffers []lent
}

// Admit lets a request in, or returns ErrOverloaded. The ticket must be released.
func (g *Gate) Admit() (*Ticket, error) {
	t := &Ticket{gate: g}
	if err := t.Grow(ticketBytes); err != nil {
		return nil, err
	}
	return t, nil
}

// Grow claims n more bytes before they are allocated, or returns ErrOverloaded.
// A request that is alone always gets them, so that none is told to retry for ever.
func (t *Ticket) Grow(n int) error {
	g := t.gate
	for {
		inFlight := g.inFlight.Load()
		if inFlight+int64(n) > g.capacity && inFlight != t.held {
			g.refusals.Inc()
			return ErrOverloaded
		}
		if g.inFlight.CompareAndSwap(inFlight, inFlight+int64(n)) {
			t.held += int64(n)
			return nil
		}
	}
}

// bufferPools holds buffers by the power of two that is their size. Larger ones come from newLarge.
var bufferPools [23]sync.Pool

// lent is a buffer that a ticket holds.
type lent struct {
	size int
	free func()
}

// Buffer claims and returns n bytes of any content. They are reused after Release.
func (t *Ticket) Buffer(n int) ([]byte, error) {
	class := bits.Len(uint(max(n, 1) - 1))
	if class >= len(bufferPools) {
		if err := t.Grow(n); err != nil {
			return nil, err
		}
		buffer, free := newLarge(n)
		t.buffers = append(t.buffers, lent{n, free})
		return buffer, nil
	}
	if err := t.Grow(1 << class); err != nil {
		return nil, err
	}
	buffer, ok := bufferPools[class].Get().(*[]byte)
	if !ok {
		buffer = new(make([]byte, 1<<class))
	}
	t.buffers = append(t.buffers, lent{1 << class, func() { bufferPools[class].Put(buffer) }})
	return (*buffer)[:n], nil
}

// freeOutgrown gives back the buffer before the last.
func (t *Ticket) freeOutgrown() {
	i := len(t.buffers) - 2
	t.buffers[i].free()
	t.shrink(int64(t.buffers[i].size))
	t.buffers = slices.Delete(t.buffers, i, i+1)
}

// Release gives back all that the ticket holds. A second call does nothing.
func (t *Ticket) Release() {
	for _, buffer := range t.buffers {
		buffer.free()
	}
	t.shrink(t.held)
	t.buffers = nil
}

func (t *Ticket) shrink(n int64) {
	t.gate.inFlight.Add(-n)
	t.held -= n
}
