package disktest

import (
	"maps"
	"sync"

	"github.com/onset-metrics/onset/internal/store/disk"
)

// defaultCapacity is what a disk without a set capacity reports, as size and as free space alike.
const defaultCapacity = 10_000_000

// SetCapacity makes writes fail once the files take this many bytes. With 0 they never do.
func (f *FS) SetCapacity(bytes int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.capacity = bytes
}

func (f *FS) Space(string) (disk.Space, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.capacity == 0 {
		return disk.Space{Capacity: defaultCapacity, Free: defaultCapacity}, nil
	}
	return disk.Space{Capacity: f.capacity, Free: max(0, f.capacity-f.used())}, nil
}

// Used is the size of all files, including those that are removed but still open.
func (f *FS) Used() int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.used()
}

func (f *FS) used() (bytes int64) {
	nodes := maps.Clone(f.open)
	for _, n := range f.names {
		nodes[n] = true
	}
	for n := range nodes {
		bytes += int64(len(n.data))
	}
	return bytes
}

// fitting returns how many bytes of a write the disk has room for.
func (f *FS) fitting(n *node, offset int64, size int) int {
	if f.capacity == 0 {
		return size
	}
	largest := int64(len(n.data)) + max(0, f.capacity-f.used())
	return int(max(0, min(int64(size), largest-offset)))
}

// use counts a user of a node until release is called. It needs the lock, and release takes it.
func (f *FS) use(n *node) (release func()) {
	n.users++
	f.open[n] = true
	return sync.OnceFunc(func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		n.users--
		if n.users == 0 {
			delete(f.open, n)
		}
	})
}
