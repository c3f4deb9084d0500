package block

import (
	"errors"
	"fmt"
	"runtime/debug"
)

var errFault = errors.New("part of the file cannot be read from the disk")

// Damaged returns a block that cannot be read at all, for the given reason.
func Damaged(reason error) *Block {
	b := &Block{}
	b.fail(reason)
	return b
}

// Err is the first damage that has been found, or nil.
func (b *Block) Err() error {
	if err := b.damage.Load(); err != nil {
		return *err
	}
	return nil
}

// Lossy reports whether damage has been found that the block's parity could not make up for.
func (b *Block) Lossy() bool { return b.lossy.Load() }

// IndexLossy reports whether some of that loss is in the index.
func (b *Block) IndexLossy() bool { return b.indexLossy.Load() }

// Unreadable reports whether nothing at all can be read of the block.
func (b *Block) Unreadable() bool { return b.data == nil }

// note records damage that has cost nothing.
func (b *Block) note(reason error) { b.damage.CompareAndSwap(nil, &reason) }

// fail records damage that keeps something from being read.
func (b *Block) fail(reason error) {
	b.note(reason)
	b.lossy.Store(true)
}

func (b *Block) failIf(err error, part string) {
	if err != nil {
		b.fail(fmt.Errorf("%s: %w", part, err))
	}
}

// panicOnFault turns a mapped page that the disk cannot read from the end of the process into a panic.
// Every function that is called from outside and touches the mapping defers one of the functions below
// with its result, and returns no slice of the mapping.
func panicOnFault() (wasSet bool) { return debug.SetPanicOnFault(true) }

// catchFault ends a read that met a fault. Later reads check each page anew, and so find the bad one.
func (b *Block) catchFault(wasSet bool) {
	if isFault(wasSet, recover()) {
		b.fail(errFault)
		b.Recheck()
	}
}

// catchIndexFault is catchFault for a read on which a selection of series depends.
func (b *Block) catchIndexFault(wasSet bool) {
	if isFault(wasSet, recover()) {
		b.fail(errFault)
		b.indexLossy.Store(true)
		b.Recheck()
	}
}

// ignoreFault is for a function whose zero results already say that it failed.
func ignoreFault(wasSet bool) { isFault(wasSet, recover()) }

// isFault restores the goroutine's setting, and passes on any panic that is not a fault.
func isFault(wasSet bool, cause any) bool {
	debug.SetPanicOnFault(wasSet)
	switch cause.(type) {
	case nil:
		return false
	case interface{ Addr() uintptr }:
		return true
	default:
		panic(cause)
	}
}
