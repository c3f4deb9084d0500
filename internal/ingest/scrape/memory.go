package scrape

import (
	"context"
	"fmt"
	"math/bits"
	"sync"

	"github.com/onset-metrics/onset/internal/budget"
)

// keptPercent is how much of the memory limit may be in use for a target to keep more between scrapes. It is
// above what the store allows itself, so that series which exist can be found again after a restart.
const keptPercent = 85

// memory is one target's account with the budget. Only its loop's goroutine uses it.
type memory struct {
	budget *budget.Budget
	// The other fields are those of the scrape in progress, which may wait for memory until ctx ends.
	ctx         context.Context
	reservation budget.Reservation
	// covered is the part of the reservation that is the page.Reader's.
	covered int64
}

// begin starts a scrape. That of a target with a stored page is favoured, so that it goes on as the store fills.
func (m *memory) begin(ctx context.Context, hasStoredPage bool) {
	m.ctx, m.reservation = ctx, m.budget.Reserve()
	m.reservation.Favoured = hasStoredPage
}

// end gives back all that the scrape reserved.
func (m *memory) end() {
	m.reservation.Release()
	m.covered = 0
}

func (m *memory) reserve(bytes int) error {
	err := m.reservation.Await(m.ctx, int64(bytes))
	if err == nil {
		return nil
	}
	needed, most := m.reservation.Bytes()+int64(bytes), m.reservation.Most()
	if needed > most {
		return fmt.Errorf("%w: the page needs more than the %d MiB that are left of %d MiB; have the target show fewer series, or give the server more memory",
			err, most>>20, m.budget.Limit()>>20)
	}
	return fmt.Errorf("%w: other work held the %d MiB that the page needs; raise scrape_timeout, or give the server more memory", err, needed>>20+1)
}

func (m *memory) release(bytes int) { m.reservation.Shrink(int64(bytes)) }

// Cover implements page.Memory.
func (m *memory) Cover(bytes int64) error {
	if bytes <= m.covered {
		return nil
	}
	if err := m.reserve(int(bytes - m.covered)); err != nil {
		return err
	}
	m.covered = bytes
	return nil
}

// uncover gives back what a page.Reader had for a page that failed.
func (m *memory) uncover() {
	m.reservation.Shrink(m.covered)
	m.covered = 0
}

// Spare implements page.Memory.
func (m *memory) Spare() int64 { return m.budget.Share(keptPercent) - m.budget.Used() }

// Keep implements page.Memory.
func (m *memory) Keep(bytes int64) { m.budget.Charge(bytes) }

// Buffers of up to maxPooledBytes are reused.
const minBufferBytes, maxPooledBytes = 4 << 10, 16 << 20

// buffers is indexed by the logarithm of the capacity, so that small pages never hold large ones.
var buffers [bits.UintSize]sync.Pool

func bufferClass(size int) int { return bits.Len(uint(max(size, minBufferBytes) - 1)) }

// bufferSize is the capacity of a buffer for size bytes. It has room for a page that has grown a little.
func bufferSize(size int) int {
	if size > maxPooledBytes {
		return size + size/16
	}
	return 1 << bufferClass(size)
}

// couldBorrow reports whether a buffer would fit if no other work were in progress.
func (m *memory) couldBorrow(size int) bool { return int64(bufferSize(size)) <= m.reservation.Most() }

// borrow returns an empty buffer with room for size bytes.
func (m *memory) borrow(size int) (*[]byte, error) {
	capacity := bufferSize(size)
	if err := m.reserve(capacity); err != nil {
		return nil, err
	}
	if buffer, ok := buffers[bufferClass(capacity)].Get().(*[]byte); ok {
		return buffer, nil
	}
	return new(make([]byte, 0, capacity)), nil
}

// giveBack ends the use of a buffer, which may be nil.
func (m *memory) giveBack(buffer *[]byte) {
	if buffer == nil {
		return
	}
	capacity := cap(*buffer)
	m.release(capacity)
	if capacity <= maxPooledBytes {
		*buffer = (*buffer)[:0]
		buffers[bufferClass(capacity)].Put(buffer)
	}
}
