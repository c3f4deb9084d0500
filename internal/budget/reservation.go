package budget

import (
	"context"
	"errors"
	"slices"
	"sync"
)

// ErrNoMemory is wrapped by the errors of work that was refused to stay within the memory limit.
var ErrNoMemory = errors.New("the server is near its memory limit")

const (
	// reservablePercent is how much of the limit the memory in use and all reservations may take together.
	reservablePercent = 90
	// leastPercent of the limit can be reserved however much is in use, so that existing series go on.
	leastPercent = 12
	// Reservations of up to a smallShare of the limit each can always have smallPercent of it together, so
	// that large ones cannot hold up ordinary targets and pushes.
	smallShare, smallPercent = 64, 6
)

// reservations is the account of all reservations of a budget.
//
// Work that waits for more memory while it holds some could wait for ever on others that do the same. So such
// work gets only half of the room, except for one reservation at a time, the leader, which may take the rest.
type reservations struct {
	// mu protects all fields, and a Reservation while it is among the waiters.
	mu sync.Mutex
	// The bytes of all reservations, of the small ones, of the leader, and of the waiters.
	total, small, leading, waiting int64
	hasLeader                      bool
	// waiters are in order of arrival.
	waiters []*waiter
}

type waiter struct {
	reservation *Reservation
	more        int64
	answer      chan error
}

// Reservation is memory that one piece of work needs for a short time. It is for one goroutine. The zero
// value has no limit.
type Reservation struct {
	// Favoured lets the work use the room that is otherwise left for garbage, one reservation at a time.
	// It is for work that would never get done if it were refused whenever the store is full.
	Favoured bool

	budget *Budget
	bytes  int64
	// usedBefore is the memory that was in use when the reservation was last empty.
	usedBefore     int64
	isSmall, leads bool
}

// Reserve returns an empty reservation, which must be released.
func (b *Budget) Reserve() Reservation { return Reservation{budget: b} }

// Reserved is the size of all reservations together.
func (b *Budget) Reserved() int64 {
	if b == nil {
		return 0
	}
	b.reservations.mu.Lock()
	defer b.reservations.mu.Unlock()
	return b.reservations.total
}

// Bytes is the size of the reservation.
func (r *Reservation) Bytes() int64 { return r.bytes }

// Most is the size that the reservation could have now, if there were no others.
func (r *Reservation) Most() int64 {
	if r.Favoured {
		return r.room(100, 100-fullPercent)
	}
	return r.room(reservablePercent, leastPercent)
}

// Grow reserves more memory before it is allocated, or returns ErrNoMemory.
func (r *Reservation) Grow(bytes int64) error {
	if r.budget == nil {
		return nil
	}
	all := &r.budget.reservations
	all.mu.Lock()
	defer all.mu.Unlock()
	if !r.take(bytes, false) {
		return ErrNoMemory
	}
	return nil
}

// Await is Grow for work that can wait for other reservations to end. It gives up when the context ends, and
// at once if waiting cannot help.
func (r *Reservation) Await(ctx context.Context, bytes int64) error {
	if r.budget == nil {
		return nil
	}
	all := &r.budget.reservations
	all.mu.Lock()
	if r.take(bytes, true) {
		all.mu.Unlock()
		return nil
	}
	w := &waiter{reservation: r, more: bytes, answer: make(chan error, 1)}
	all.waiters = append(all.waiters, w)
	all.waiting += r.bytes
	all.serve()
	all.mu.Unlock()

	select {
	case err := <-w.answer:
		return err
	case <-ctx.Done():
		all.abandon(w)
		return <-w.answer
	}
}

// Force reserves memory for work that must not be refused, such as a flush.
func (r *Reservation) Force(bytes int64) {
	if r.budget == nil {
		return
	}
	all := &r.budget.reservations
	all.mu.Lock()
	defer all.mu.Unlock()
	r.resize(r.bytes + bytes)
}

// Shrink gives back part of the reservation.
func (r *Reservation) Shrink(bytes int64) {
	if r.budget == nil || bytes == 0 {
		return
	}
	all := &r.budget.reservations
	all.mu.Lock()
	defer all.mu.Unlock()
	r.resize(r.bytes - bytes)
	all.serve()
}

// Release gives back all of the reservation. It can then grow again.
func (r *Reservation) Release() { r.Shrink(r.bytes) }

// room is what lies between the memory in use and a percentage of the limit, or else the least percentage.
func (r *Reservation) room(percent, least int64) int64 {
	used := r.budget.Used()
	if r.bytes > 0 {
		// A collection may have measured the reservation's own memory, which must not count twice.
		used = max(used-r.bytes, min(used, r.usedBefore))
	}
	return max(r.budget.Share(least), r.budget.Share(percent)-used)
}

// take grows the reservation if there is room. Work that may wait also becomes the leader when it has to.
func (r *Reservation) take(more int64, mayWait bool) bool {
	b, all := r.budget, &r.budget.reservations
	size, total := r.bytes+more, all.total+more
	room := r.room(reservablePercent, leastPercent)
	switch {
	case size <= b.Limit()/smallShare && all.small+more <= b.Share(smallPercent):
	case total <= room && (!mayWait || total-all.leading <= room/2):
	case all.hasLeader && !r.leads:
		return false
	case total <= r.Most():
		r.lead()
	default:
		if mayWait {
			r.lead()
		}
		return false
	}
	r.resize(size)
	return true
}

func (r *Reservation) lead() {
	all := &r.budget.reservations
	r.leads, all.hasLeader, all.leading = true, true, r.bytes
}

// resize keeps the account. An empty reservation does not lead.
func (r *Reservation) resize(size int64) {
	b, all := r.budget, &r.budget.reservations
	if r.bytes == 0 {
		r.usedBefore = b.Used()
	}
	if r.isSmall {
		all.small -= r.bytes
	}
	r.isSmall = size <= b.Limit()/smallShare
	if r.isSmall {
		all.small += size
	}
	all.total += size - r.bytes
	r.bytes = size
	if r.leads {
		all.leading = size
		r.leads, all.hasLeader = size > 0, size > 0
	}
}

// serve answers the waiters for whom there is room, and those for whom there will be none.
func (all *reservations) serve() {
	all.waiters = slices.DeleteFunc(all.waiters, func(w *waiter) bool {
		r := w.reservation
		held := r.bytes
		if r.take(w.more, true) {
			all.waiting -= held
			w.answer <- nil
			return true
		}
		// What the other waiters hold may not come back until the leader is done.
		if r.leads {
			held = all.waiting
		}
		if held+w.more <= r.Most() {
			return false
		}
		all.refuse(w)
		return true
	})
}

// abandon refuses a waiter, unless it has just had its answer.
func (all *reservations) abandon(w *waiter) {
	all.mu.Lock()
	defer all.mu.Unlock()
	if i := slices.Index(all.waiters, w); i >= 0 {
		all.waiters = slices.Delete(all.waiters, i, i+1)
		all.refuse(w)
		all.serve()
	}
}

func (all *reservations) refuse(w *waiter) {
	r := w.reservation
	all.waiting -= r.bytes
	if r.leads {
		r.leads, all.hasLeader, all.leading = false, false, 0
	}
	w.answer <- ErrNoMemory
}
