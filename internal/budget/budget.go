// Package budget keeps the server within its memory limit.
//
// What is in use is the live heap, as the garbage collector last measured it, plus what the store has
// charged since. As that nears the limit the store first flushes early, and then refuses new series. Work
// that needs much memory for a short time, such as reading a page, reserves it first.
//
//	0%        50%      62%         72%               90%       100%
//	|  relaxed |  high  |   tight   |  full           |  garbage  |
//	           flush    refuse the  refuse all new    no more
//	           early    fastest     series            reservations
//
// Queries are apart from all this: they neither count as in use nor lessen what can be reserved. Each has
// an Account, and together they get only the room that the rest leaves.
//
// A nil *Budget has no limit.
package budget

import (
	"math"
	"sync/atomic"
)

// Level is how near the limit the memory in use is.
type Level int

const (
	// Relaxed needs nothing done.
	Relaxed Level = iota
	// High asks the store to free what it can.
	High
	// Tight stops the sources that grow fastest from adding series.
	Tight
	// Full stops all sources from adding series.
	Full
)

// The levels begin at these percentages of the limit.
const highPercent, tightPercent, fullPercent = 50, 62, 72

// Budget is the memory of the process. It is safe for concurrent use.
type Budget struct {
	limit atomic.Int64
	// measured is the memory in use at the last collection, and charged what has been added since.
	measured, charged atomic.Int64
	// passing is the part of measured that came lately and was never charged, such as a flush's.
	passing atomic.Int64
	// freed is what has become garbage since, as far as it is known.
	freed atomic.Int64

	// watcher is nil if the budget does not follow the process.
	watcher *watcher

	reservations reservations
	accounts     accounts
}

// New returns a budget with a fixed limit that knows only of what it is charged. Watch makes it follow the
// real process.
func New(limit int64) *Budget {
	b := new(Budget)
	b.limit.Store(limit)
	return b
}

// noLimit leaves room to multiply by a percentage.
const noLimit = math.MaxInt64 / 128

// Limit is the most memory that the process may use.
func (b *Budget) Limit() int64 {
	if b == nil {
		return noLimit
	}
	return min(b.limit.Load(), noLimit)
}

// Share is a percentage of the limit.
func (b *Budget) Share(percent int64) int64 { return b.Limit() * percent / 100 }

// Used is about how much memory is in use, without garbage and the accounts of queries.
func (b *Budget) Used() int64 {
	if b == nil {
		return 0
	}
	return b.measured.Load() + b.charged.Load()
}

// Measured is Used as the last collection found it, without what has been charged since.
func (b *Budget) Measured() int64 {
	if b == nil {
		return 0
	}
	return b.measured.Load()
}

// Charge notes memory that will stay in use, until the next collection has measured it.
func (b *Budget) Charge(bytes int64) {
	if b != nil {
		b.charged.Add(bytes)
	}
}

// Free notes memory that is no longer in use. If that is much, it is collected soon. The collector would
// otherwise let the heap grow as if it were still needed.
func (b *Budget) Free(bytes int64) {
	if b != nil {
		b.freed.Add(bytes)
	}
}

// Level returns how near the limit the memory in use is.
func (b *Budget) Level() Level { return b.levelOf(b.Used()) }

// LastingLevel is Level without the memory that is probably in use only for a moment.
func (b *Budget) LastingLevel() Level {
	if b == nil {
		return Relaxed
	}
	return b.levelOf(b.Used() - b.passing.Load())
}

func (b *Budget) levelOf(used int64) Level {
	switch {
	case used >= b.Share(fullPercent):
		return Full
	case used >= b.Share(tightPercent):
		return Tight
	case used >= b.Share(highPercent):
		return High
	default:
		return Relaxed
	}
}

// Room is how much more can be charged before the budget is Full.
func (b *Budget) Room() int64 { return max(0, b.Share(fullPercent)-b.Used()) }
