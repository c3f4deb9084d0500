package views

import "maps"

// sweep deletes the values that have gone. A map keeps the room of its greatest size, so after the
// end of a burst of series it returns a new one.
func sweep[K comparable, V any](m map[K]V, gone func(V) bool) map[K]V {
	before := len(m)
	maps.DeleteFunc(m, func(_ K, v V) bool { return gone(v) })
	if len(m) >= before*3/4 {
		return m
	}
	return maps.Collect(maps.All(m))
}
