package budget

import (
	"context"
	"sync/atomic"
	"time"
)

const (
	// An account is granted more than it asks for, so that most charges take no lock: at least leastGrant, and
	// one part in grantShare of what it has.
	leastGrant, grantShare = 64 << 10, 16
	// recheckInterval is how often a waiting account looks for room that others than queries have freed.
	recheckInterval = 100 * time.Millisecond
)

// Account is the memory of one query, which is charged bit by bit from any goroutine. It must be closed.
type Account struct {
	budget *Budget
	ctx    context.Context
	// isUrgent is set for rules.
	isUrgent bool

	// used is what has been charged and not freed. It exceeds granted only while a charge is under way.
	used, granted, peak atomic.Int64
	isWaiting           atomic.Bool

	// growing is the lock of the one goroutine that asks for more, and protects the fields below. It is held
	// through long waits, so it is a channel: package synctest cannot tell that a mutex's waiters are idle.
	growing chan struct{}
	// refusal is the answer to every charge after the first that failed.
	refusal error
	// needed is the size that was last asked for.
	needed int64
	waited time.Duration

	// These are protected by the mutex of the budget's accounts. The request is nil unless the account waits.
	request      *request
	wasDisplaced bool
}

// OpenAccount returns an empty account, which waits for memory until the context ends. An urgent one has a
// share of memory that the others cannot take, and goes before them.
func (b *Budget) OpenAccount(ctx context.Context, isUrgent bool) *Account {
	return &Account{budget: b, ctx: ctx, isUrgent: isUrgent, growing: make(chan struct{}, 1)}
}

// Charge is called before memory is taken, and waits until there is room. Its error is a *TooLargeError,
// ErrDisplaced, or that of the context.
func (a *Account) Charge(bytes int64) error {
	used := a.used.Add(bytes)
	if used > a.granted.Load() {
		if err := a.grow(); err != nil {
			a.used.Add(-bytes)
			return err
		}
	}
	for peak := a.peak.Load(); used > peak; peak = a.peak.Load() {
		if a.peak.CompareAndSwap(peak, used) {
			break
		}
	}
	return nil
}

// Free takes back a charge. The account keeps the room for later charges.
func (a *Account) Free(bytes int64) { a.used.Add(-bytes) }

func (a *Account) lock()   { a.growing <- struct{}{} }
func (a *Account) unlock() { <-a.growing }

func (a *Account) grow() error {
	a.lock()
	defer a.unlock()
	used := a.used.Load()
	if a.refusal == nil && used > a.granted.Load() {
		a.needed = used
		a.refusal = a.await(used)
	}
	return a.refusal
}

// await returns once the account has been granted at least a size.
func (a *Account) await(size int64) error {
	if a.budget == nil {
		a.granted.Store(noLimit)
		return nil
	}
	if size > a.budget.queryRoom(0) {
		// What is in use may have been measured with garbage, or long ago.
		a.budget.Collect()
	}
	if size > a.budget.Limit()/lightShare {
		defer a.budget.collectIfCrowded()
	}
	answer := a.budget.ask(a, size)
	select {
	case err := <-answer:
		return err
	default:
	}

	began := time.Now()
	a.isWaiting.Store(true)
	ticker := time.NewTicker(recheckInterval)
	defer func() {
		ticker.Stop()
		a.isWaiting.Store(false)
		a.waited += time.Since(began)
	}()
	for {
		select {
		case err := <-answer:
			return err
		case <-ticker.C:
			a.budget.changeAccounts(func(*accounts) {})
		case <-a.ctx.Done():
			a.budget.changeAccounts(func(*accounts) { a.answer(a.ctx.Err()) })
			return <-answer
		}
	}
}

// Restart is for a query that got ErrDisplaced and has dropped all that it held. It keeps its place in the
// line, and waits empty-handed for its turn.
func (a *Account) Restart() error {
	a.lock()
	defer a.unlock()
	a.used.Store(0)
	a.budget.changeAccounts(func(all *accounts) { all.grant(a, 0) })
	a.refusal = a.await(a.needed)
	return a.refusal
}

// Settle says that nothing more will be charged, and gives back the room that is not in use.
func (a *Account) Settle() {
	a.budget.changeAccounts(func(all *accounts) {
		all.grant(a, max(0, min(a.used.Load(), a.granted.Load())))
		all.leaveLine(a)
	})
}

// Close gives all memory back.
func (a *Account) Close() {
	a.used.Store(0)
	a.Settle()
}

// Peak is the most that was charged at one time.
func (a *Account) Peak() int64 { return a.peak.Load() }

// IsWaiting reports whether a charge is waiting for room.
func (a *Account) IsWaiting() bool { return a.isWaiting.Load() }

// Outcome returns how long charges have waited in all, and the error if one was refused.
func (a *Account) Outcome() (waited time.Duration, refusal error) {
	a.lock()
	defer a.unlock()
	return a.waited, a.refusal
}
