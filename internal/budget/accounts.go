package budget

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
)

const (
	// queryPercent is how much of the limit queries may fill, on top of all else that is in use or reserved.
	queryPercent = 65
	// leastQueryPercent of the limit is for queries however much else is in use.
	leastQueryPercent = 8
	// Beside that, urgent accounts can always have urgentPercent of the limit together. And accounts of up to
	// a lightShare of the limit each can always have lightPercent, so that large queries do not hold them up.
	urgentPercent            = 5
	lightShare, lightPercent = 256, 2
)

// ErrDisplaced ends a query that was waiting with memory that an earlier query needs. It may be tried again.
var ErrDisplaced = fmt.Errorf("%w, and an earlier query needed the memory of this one: try again, or select fewer series", ErrNoMemory)

// TooLargeError refuses a query that would not fit even if it were the only one.
type TooLargeError struct {
	// Most is the room for queries, within the server's Limit.
	Most, Limit int64
}

func (e *TooLargeError) Error() string {
	return fmt.Sprintf("the query needs more than the %d MiB that the server can spare of its memory limit of %d MiB: "+
		"select fewer series, aggregate them, take a shorter range or a longer step, or give the server more memory", e.Most>>20, e.Limit>>20)
}

// accounts shares out the room for queries.
//
// No query knows beforehand how much it will need, so queries that wait while they hold memory could wait for
// each other for ever. To prevent that, they share only half of the room freely. Those that want more form a
// line, and its first may take all of the room. If the memory that it needs is held by others that wait, the
// last of them are displaced. So the first waits only for queries that are running, and all get their turn.
type accounts struct {
	// mu protects all but the atomic fields, and is held to change what an Account has been granted.
	mu sync.Mutex
	// holders have been granted something. The line has the urgent accounts first, and is otherwise in order of arrival.
	holders, line []*Account
	// total is all that has been granted, and peak the most that it has been since the watcher last looked.
	total, peak atomic.Int64
}

// request is an account's wish to have a size in all.
type request struct {
	size   int64
	answer chan error
}

// Querying is the memory that queries hold.
func (b *Budget) Querying() int64 {
	if b == nil {
		return 0
	}
	return b.accounts.total.Load()
}

// queryRoom is what all queries together may have beside some reserved memory.
func (b *Budget) queryRoom(reserved int64) int64 {
	return max(b.Share(leastQueryPercent), b.Share(queryPercent)-b.Used()-reserved)
}

// changeAccounts makes a change, and then answers the requests that it can.
func (b *Budget) changeAccounts(change func(*accounts)) {
	if b == nil {
		return
	}
	b.accounts.mu.Lock()
	defer b.accounts.mu.Unlock()
	change(&b.accounts)
	for _, a := range b.accounts.line {
		if a.request != nil {
			b.serve(a)
		}
	}
}

// ask returns the channel on which the answer will come, if it is not there already.
func (b *Budget) ask(a *Account, size int64) <-chan error {
	answer := make(chan error, 1)
	b.changeAccounts(func(all *accounts) {
		a.request = &request{size: size, answer: answer}
		if !b.tryGrant(a) {
			all.joinLine(a)
		}
	})
	return answer
}

func (b *Budget) serve(a *Account) {
	if b.tryGrant(a) {
		return
	}
	most := b.queryRoom(0)
	isFirst := a == b.accounts.line[0]
	switch {
	case a.request.size > most && (isFirst || a.request.size > b.Share(queryPercent)):
		// Others are judged in their turn, since what running queries have not charged makes the room look smaller.
		a.answer(&TooLargeError{Most: most, Limit: b.Limit()})
	case isFirst:
		b.accounts.displace(b.queryRoom(b.Reserved()) - a.request.size)
	}
}

// tryGrant answers an account's request if there is room for it.
func (b *Budget) tryGrant(a *Account) bool {
	size, allowed := a.request.size, b.allowance(a)
	if size > allowed {
		return false
	}
	b.accounts.grant(a, min(size+max(leastGrant, size/grantShare), allowed))
	a.answer(nil)
	return true
}

// allowance is the most that an account may have now.
func (b *Budget) allowance(a *Account) int64 {
	all := &b.accounts
	lightSize := b.Limit() / lightShare
	// These are the sums over the other accounts.
	var others, urgent, light int64
	for _, other := range all.holders {
		size := other.granted.Load()
		if other == a {
			continue
		}
		others += size
		if other.isUrgent {
			urgent += size
		} else if size <= lightSize {
			light += size
		}
	}
	assured := min(lightSize, b.Share(lightPercent)-light)
	if a.isUrgent {
		assured = b.Share(urgentPercent) - urgent
	}

	// What lies within the assured shares takes nothing of the room.
	others -= min(urgent, b.Share(urgentPercent)) + min(light, b.Share(lightPercent))
	room := b.queryRoom(b.Reserved())
	if len(all.line) == 0 {
		return max(assured, room/2-others)
	}
	first := all.line[0]
	switch {
	case a == first:
		return max(assured, room-others)
	case first.request != nil, a.wasDisplaced: // The latter would probably be displaced again.
		return assured
	default:
		return max(assured, min(room-others, room/2-others+min(others, first.granted.Load())))
	}
}

// displace lets the waiting accounts behind the first keep so much in all, in order, and refuses the rest.
func (all *accounts) displace(spare int64) {
	if spare < 0 {
		return // The first waits for reservations to end.
	}
	for _, a := range all.line[1:] {
		size := a.granted.Load()
		switch {
		case a.request == nil:
		case size > spare:
			a.wasDisplaced = true
			a.answer(ErrDisplaced)
		default:
			spare -= size
		}
	}
}

func (all *accounts) grant(a *Account, size int64) {
	had := a.granted.Swap(size)
	total := all.total.Add(size - had)
	all.peak.Store(max(all.peak.Load(), total))
	if had == 0 && size > 0 {
		all.holders = append(all.holders, a)
	} else if had > 0 && size == 0 {
		all.holders = without(all.holders, a)
	}
}

func (all *accounts) joinLine(a *Account) {
	if slices.Contains(all.line, a) {
		return
	}
	place := slices.IndexFunc(all.line, func(other *Account) bool { return a.isUrgent && !other.isUrgent })
	if place < 0 {
		place = len(all.line)
	}
	all.line = slices.Insert(all.line, place, a)
}

func (all *accounts) leaveLine(a *Account) { all.line = without(all.line, a) }

func without(list []*Account, a *Account) []*Account {
	return slices.DeleteFunc(list, func(other *Account) bool { return other == a })
}

// answer ends the account's request, if it has one.
func (a *Account) answer(err error) {
	if a.request != nil {
		a.request.answer <- err
		a.request = nil
	}
}
