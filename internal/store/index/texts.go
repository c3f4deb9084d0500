package index

import (
	"strings"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/prometheus/prometheus/model/labels"
)

// byPairs reports whether to ask some pairs about the series, rather than the series about their pairs.
func byPairs(pairs int, among *roaring.Bitmap) bool {
	const pairCost = 4
	return uint64(pairs)*pairCost < among.GetCardinality()
}

// Intersect reports whether two sets share a series. Often one is a stretch of numbers, such as a target's
// series in the head or a name's in a block. A few leaps from one set to the other then find one without a scan.
func Intersect(a, b *roaring.Bitmap) bool {
	if b.IsEmpty() {
		return false
	}
	const leaps = 4
	candidate := b.Minimum()
	for range leaps {
		next := a.NextValue(candidate)
		if next < 0 {
			break
		}
		candidate = uint32(next)
		if b.Contains(candidate) && a.Contains(candidate) {
			return true
		}
		a, b = b, a
	}
	return a.Intersects(b)
}

// NamesOf yields the label names of some series, or of all if among is nil.
func NamesOf(src Source, among *roaring.Bitmap, yield func(string)) {
	names, pairs := src.Names(), 0
	for _, name := range names {
		pairs += src.ValueCount(name)
	}
	if among != nil && !byPairs(pairs, among) {
		for name := range Scan(src, among, func(l labels.Label) string { return l.Name }) {
			yield(name)
		}
		return
	}
	for _, name := range names {
		if among == nil || anyHas(src, among, name) {
			yield(name)
		}
	}
}

// Scan returns the texts that pick gives for the labels of some series, except "".
func Scan(src Source, among *roaring.Bitmap, pick func(labels.Label) string) map[string]bool {
	found := map[string]bool{}
	var b Builder
	for id := range roaring.Values(among) {
		Borrow(src, id, &b).Range(func(l labels.Label) {
			if text := pick(l); text != "" && !found[text] {
				found[strings.Clone(text)] = true
			}
		})
	}
	return found
}

func anyHas(src Source, among *roaring.Bitmap, name string) (found bool) {
	eachValue(src, among, name, func(string) bool { found = true; return false })
	return found
}

// ValuesOf yields the values of a label on some series, or on all if among is nil. Values may repeat.
func ValuesOf(src Source, among *roaring.Bitmap, name string, yield func(string)) {
	eachValue(src, among, name, func(value string) bool { yield(value); return true })
}

func eachValue(src Source, among *roaring.Bitmap, name string, yield func(string) bool) {
	if among == nil || byPairs(src.ValueCount(name), among) {
		src.Values(name, func(value string, pair uint32) bool {
			return among != nil && !src.Meets(pair, among) || yield(value)
		})
		return
	}
	for id := range roaring.Values(among) {
		if value := src.Value(id, name); value != "" && !yield(value) {
			return
		}
	}
}
