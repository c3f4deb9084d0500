package budget

import (
	"context"
	"errors"
)

// ErrNoMemory is wrapped by the errors of work that was refused to stay within the memory limit.
var ErrNoMemory = errors.New("the server is near its memory limit")

const (
	// reservablePercent is how much of the limit the memory in use and all reservations may take together.
	reservablePercent = 90
	// assuredPercent of the limit can be reserved however much is in use, so that existing series go on.
	assuredPercent = 12
	// A reservation of up to a smallShare of the limit may take half as much again, so that large ones
	// cannot hold up ordinary targets and pushes.
	smallShare = 256
)

// Reservation is memory that one piece of work needs for a short time. It is for one goroutine. The zero
// value has no limit.
type Reservation struct {
	budget *Budget
	bytes  int64
}

// Reserve returns an empty reservation, which must be released.
func (b *Budget) Reserve() Reservation { return Reservation{budget: b} }

// Bytes is the size of the reservation.
func (r *Reservation) Bytes() int64 { return r.bytes }

// Grow reserves more memory before it is allocated, or returns ErrNoMemory.
func (r *Reservation) Grow(bytes int64) error {
	if r.budget == nil {
		return nil
	}
	r.budget.mu.Lock()
	defer r.budget.mu.Unlock()
	if !r.fits(bytes, r.budget.reserved) {
		return ErrNoMemory
	}
	r.add(bytes)
	return nil
}

// Await is Grow for work that can wait for other reservations to end. It gives up when the context ends, and
// at once if there would be no room even without them.
func (r *Reservation) Await(ctx context.Context, bytes int64) error {
	b := r.budget
	if b == nil {
		return nil
	}
	for {
		b.mu.Lock()
		if r.fits(bytes, b.reserved) {
			r.add(bytes)
			b.mu.Unlock()
			return nil
		}
		fitsAlone := r.fits(bytes, r.bytes)
		if b.released == nil {
			b.released = make(chan struct{})
		}
		released := b.released
		b.mu.Unlock()
		if !fitsAlone {
			return ErrNoMemory
		}
		select {
		case <-released:
		case <-ctx.Done():
			return ErrNoMemory
		}
	}
}

// Force reserves memory for work that must not be refused, such as a flush.
func (r *Reservation) Force(bytes int64) {
	if r.budget == nil {
		return
	}
	r.budget.mu.Lock()
	defer r.budget.mu.Unlock()
	r.add(bytes)
}

// Shrink gives back part of the reservation.
func (r *Reservation) Shrink(bytes int64) {
	b := r.budget
	if b == nil || bytes == 0 {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	r.add(-bytes)
	if b.released != nil {
		close(b.released)
		b.released = nil
	}
}

// Release gives back all of the reservation. It can then grow again.
func (r *Reservation) Release() { r.Shrink(r.bytes) }

func (r *Reservation) add(bytes int64) {
	r.bytes += bytes
	r.budget.reserved += bytes
}

// fits reports whether the reservation could grow if all reservations together had some size.
func (r *Reservation) fits(more, reserved int64) bool {
	b := r.budget
	available := max(b.Share(assuredPercent), b.Share(reservablePercent)-b.Used())
	if r.bytes+more <= b.Limit()/smallShare {
		available += b.Share(assuredPercent) / 2
	}
	return reserved+more <= available
}

// Reserved is the size of all reservations together.
func (b *Budget) Reserved() int64 {
	if b == nil {
		return 0
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.reserved
}
