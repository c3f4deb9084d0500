package index

import (
	"github.com/RoaringBitmap/roaring/v2"
	"github.com/prometheus/prometheus/model/labels"
)

// byPairs reports whether to ask some pairs about the series, rather than the series about their pairs.
func byPairs(pairs int, among *roaring.Bitmap) bool {
	const pairCost = 4
	return uint64(pairs)*pairCost < among.GetCardinality()
}

// Intersect reports whether two sets share a series. Often one is a stretch of numbers, such as a target's
// series in the head or a name's in a block. The other's first within it then answers without a scan.
func Intersect(a, b *roaring.Bitmap) bool {
	if a.IsEmpty() || b.IsEmpty() {
		return false
	}
	shared := func(guess int64) bool { return a.Contains(uint32(guess)) && b.Contains(uint32(guess)) }
	return shared(a.NextValue(b.Minimum())) || shared(b.NextValue(a.Minimum())) || a.Intersects(b)
}

// NamesOf yields the label names of some series, or of all if among is nil. Names may repeat.
func NamesOf(src Source, among *roaring.Bitmap, yield func(string)) {
	names, pairs := src.Names(), 0
	for _, name := range names {
		pairs += src.ValueCount(name)
	}
	if among != nil && !byPairs(pairs, among) {
		var b Builder
		for id := range roaring.Values(among) {
			Labels(src, id, &b).Range(func(l labels.Label) { yield(l.Name) })
		}
		return
	}
	for _, name := range names {
		if among == nil || anyHas(src, among, name) {
			yield(name)
		}
	}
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
