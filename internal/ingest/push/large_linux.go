package push

import (
	"math/bits"
	"sync"
	"syscall"
)

// mappings holds idle large buffers, which take addresses but no memory, by the power of two that is
// their size. On Go's heap they would stay until the next collection, at two or three times the gate.
// None is ever unmapped, so a stray reference to a finished request cannot crash the server.
var mappings struct {
	sync.Mutex
	idle [bits.UintSize][][]byte
}

// newLarge returns n bytes, and the function that gives them back to the system.
func newLarge(n int) (buffer []byte, free func()) {
	class := bits.Len(uint(n - 1))
	idle := &mappings.idle[class]
	mappings.Lock()
	defer mappings.Unlock()
	var mapping []byte
	var err error
	if last := len(*idle) - 1; last >= 0 {
		mapping, *idle = (*idle)[last], (*idle)[:last]
	} else if mapping, err = syscall.Mmap(-1, 0, 1<<class, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_PRIVATE|syscall.MAP_ANON); err != nil {
		return make([]byte, n), func() {}
	}
	return mapping[:n:n], func() {
		_ = syscall.Madvise(mapping, syscall.MADV_DONTNEED) // At worst the memory stays for the next request.
		mappings.Lock()
		defer mappings.Unlock()
		*idle = append(*idle, mapping)
	}
}
