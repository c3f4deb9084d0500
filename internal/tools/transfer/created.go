package transfer

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"sort"
)

// created holds what the _created lines of one counter, histogram or summary say. They may stand
// anywhere in a file, so it keeps an entry for each start, and none for each line.
type created struct {
	byStart map[int64]life
	// Once the file is read, starts is in order, and shown in order of from.
	starts []int64
	shown  []life
}

// life is a start, with the first and the last time of the lines that give it.
type life struct{ start, from, to int64 }

func (c *created) add(start, time int64, timed bool) {
	l, known := c.byStart[start]
	if !known {
		l = life{start, math.MaxInt64, math.MinInt64}
	}
	if timed {
		l.from, l.to = min(l.from, time), max(l.to, time)
	}
	if c.byStart == nil {
		c.byStart = map[int64]life{}
	}
	c.byStart[start] = l
}

// startAt returns the start that the lines around a time give, or else the latest before it, or 0.
// No line can be added afterwards.
func (c *created) startAt(time int64) int64 {
	if c.byStart != nil {
		c.starts = slices.Sorted(maps.Keys(c.byStart))
		c.shown = slices.SortedFunc(maps.Values(c.byStart), func(a, b life) int {
			return cmp.Or(cmp.Compare(a.from, b.from), cmp.Compare(a.start, b.start))
		})
		c.byStart = nil
	}
	if i := sort.Search(len(c.shown), func(i int) bool { return c.shown[i].from > time }); i > 0 && time <= c.shown[i-1].to {
		return c.shown[i-1].start
	}
	if i, _ := slices.BinarySearch(c.starts, time+1); i > 0 {
		return c.starts[i-1]
	}
	return 0
}
