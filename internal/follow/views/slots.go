package views

import (
	"cmp"
	"slices"
)

// slots holds a value for each unwritten interval that has received something, in order of time.
type slots[T any] []slot[T]

type slot[T any] struct {
	End   int64
	Value T
}

// at returns the value of the interval with the given end. It is valid until the next call.
func (s *slots[T]) at(end int64) *T {
	i, found := slices.BinarySearchFunc(*s, end, func(s slot[T], end int64) int { return cmp.Compare(s.End, end) })
	if !found {
		*s = slices.Insert(*s, i, slot[T]{End: end})
	}
	return &(*s)[i].Value
}

// drain removes the intervals that end at or before a time, and passes on each one's value.
func (s *slots[T]) drain(through int64, each func(T)) {
	n := 0
	for ; n < len(*s) && (*s)[n].End <= through; n++ {
		each((*s)[n].Value)
	}
	*s = slices.Delete(*s, 0, n)
}
