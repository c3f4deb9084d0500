//go:build !linux

package push

// newLarge returns n bytes, which are left to the garbage collector.
func newLarge(n int) (buffer []byte, free func()) { return make([]byte, n), func() {} }
