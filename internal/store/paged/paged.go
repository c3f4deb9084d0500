// Package paged has arrays that grow a page at a time while other goroutines use them. A page never moves,
// so growing copies no elements and leaves no garbage.
//
// Finding an element takes no lock. The elements themselves are for the caller to protect.
package paged

import (
	"sync"
	"sync/atomic"
)

// Size is the number of elements in a page of an Array.
const Size = 1024

// Table holds numbered pages, each made when it is first needed. The zero value is empty.
type Table[P any] struct {
	// mu is held while a page is added.
	mu    sync.Mutex
	pages atomic.Pointer[[]atomic.Pointer[P]]
}

// Page returns a page, or nil if it has not been made.
func (t *Table[P]) Page(number uint32) *P {
	pages := t.pages.Load()
	if pages == nil || int(number) >= len(*pages) {
		return nil
	}
	return (*pages)[number].Load()
}

// MakePage returns a page, which it makes if need be.
func (t *Table[P]) MakePage(number uint32) *P {
	if page := t.Page(number); page != nil {
		return page
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if known := t.Len(); number >= known {
		larger := make([]atomic.Pointer[P], max(number+1, 2*known))
		for i := range known {
			larger[i].Store(t.Page(i))
		}
		t.pages.Store(&larger)
	}
	place := &(*t.pages.Load())[number]
	if place.Load() == nil {
		place.Store(new(P))
	}
	return place.Load()
}

// Len is above the number of every page.
func (t *Table[P]) Len() uint32 {
	if pages := t.pages.Load(); pages != nil {
		return uint32(len(*pages))
	}
	return 0
}

// Array holds numbered elements, which are zero at first. The zero value is ready to use.
type Array[T any] struct{ Table[[Size]T] }

// At returns an element, or nil if its page has not been made.
func (a *Array[T]) At(i uint32) *T {
	if page := a.Page(i / Size); page != nil {
		return &page[i%Size]
	}
	return nil
}

// Make returns an element, and makes its page if need be.
func (a *Array[T]) Make(i uint32) *T { return &a.MakePage(i / Size)[i%Size] }

// Clear makes an element zero, without making its page.
func (a *Array[T]) Clear(i uint32) {
	if element := a.At(i); element != nil {
		var zero T
		*element = zero
	}
}
