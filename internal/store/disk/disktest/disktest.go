// Package disktest is a filesystem in memory whose calls can be made to fail, and whose power can be cut.
package disktest

import (
	"bytes"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/onset-metrics/onset/internal/store/disk"
)

// FS implements disk.FS for absolute paths.
type FS struct {
	// Before, if set, runs before each call that changes something. Its error fails the call: a write
	// is then half done, and a sync forgets what it should have saved, as Linux does.
	Before func(call, name string) error

	// BeforeRead, if set, runs before each read of an open file. Its error fails the read.
	BeforeRead func(name string, offset, size int64) error

	mu             sync.Mutex
	capacity       int64
	names, durable map[string]*node
	// unsynced holds the changes to names by folder. One change is atomic.
	unsynced map[string][]map[string]*node
	// open holds the nodes that have users.
	open map[*node]bool
}

type node struct {
	isDir         bool
	data, durable []byte
	// users counts the open files and mappings, which keep the space of a removed file in use.
	users    int
	unsynced []write
}

type write struct {
	offset int
	data   []byte
	cut    bool
}

func (w write) onto(data []byte) []byte {
	if w.cut {
		return slices.Clone(data[:min(w.offset, len(data))])
	}
	data = append(data, make([]byte, max(0, w.offset+len(w.data)-len(data)))...)
	copy(data[w.offset:], w.data)
	return data
}

// New returns an empty filesystem.
func New() *FS {
	root := &node{isDir: true}
	return &FS{names: map[string]*node{"/": root}, durable: map[string]*node{"/": root}, unsynced: map[string][]map[string]*node{}, open: map[*node]bool{}}
}

// PowerCut returns what would be on the disk if the power failed now. With a nil source that is only
// what was synced. Otherwise any of the other changes, and any parts of writes, may be there too.
func (f *FS) PowerCut(luck *rand.Rand) *FS {
	f.mu.Lock()
	defer f.mu.Unlock()
	survives := func() bool { return luck != nil && luck.IntN(2) == 0 }
	names := maps.Clone(f.durable)
	for _, dir := range slices.Sorted(maps.Keys(f.unsynced)) {
		for _, change := range f.unsynced[dir] {
			if survives() {
				applyNames(names, change)
			}
		}
	}
	after, copies := New(), map[*node]*node{}
	after.capacity = f.capacity
	for _, name := range slices.Sorted(maps.Keys(names)) {
		n := names[name]
		if after.names[filepath.Dir(name)] == nil {
			continue
		}
		if copies[n] == nil {
			data := slices.Clone(n.durable)
			for _, w := range n.unsynced {
				middle := len(w.data) / 2
				for _, half := range []write{{w.offset, w.data[:middle], w.cut}, {w.offset + middle, w.data[middle:], w.cut}} {
					if survives() {
						data = half.onto(data)
					}
				}
			}
			copies[n] = &node{isDir: n.isDir, data: data, durable: slices.Clone(data)}
		}
		after.names[name], after.durable[name] = copies[n], copies[n]
	}
	return after
}

func applyNames(names, change map[string]*node) {
	for name, n := range change {
		names[name] = n
		if n == nil {
			delete(names, name)
		}
	}
}

func (f *FS) changeNames(dir string, change map[string]*node) {
	applyNames(f.names, change)
	f.unsynced[dir] = append(f.unsynced[dir], change)
}

func (f *FS) fault(call, name string) error {
	if f.Before == nil {
		return nil
	}
	return f.Before(call, name)
}

// with runs a call on an existing file or folder, under the lock. A call with no name cannot fail.
func (f *FS) with(call, name string, do func(*node) error) error {
	if call != "" {
		if err := f.fault(call, name); err != nil {
			return err
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	n := f.names[name]
	if n == nil {
		return &fs.PathError{Op: call, Path: name, Err: fs.ErrNotExist}
	}
	return do(n)
}

func (n *node) write(w write) {
	n.data, n.unsynced = w.onto(n.data), append(n.unsynced, w)
}

func (n *node) sync() {
	for _, w := range n.unsynced {
		n.durable = w.onto(n.durable)
	}
	n.unsynced = nil
}

func (f *FS) Create(name string) (created disk.File, err error) {
	err = f.with("create", filepath.Dir(name), func(*node) error {
		if f.names[name] == nil {
			f.changeNames(filepath.Dir(name), map[string]*node{name: {}})
		}
		if len(f.names[name].data) > 0 {
			return &fs.PathError{Op: "create", Path: name, Err: fs.ErrExist}
		}
		created = &file{f, f.names[name], name, f.use(f.names[name])}
		return nil
	})
	return created, err
}

func (f *FS) Open(name string) (opened disk.File, err error) {
	err = f.with("", name, func(n *node) error {
		opened = &file{f, n, name, f.use(n)}
		return nil
	})
	return opened, err
}

func (f *FS) OpenForWriting(name string) (disk.File, error) { return f.Open(name) }

func (f *FS) Cut(name string, size int64) error {
	return f.with("cut", name, func(n *node) error {
		n.write(write{offset: int(size), cut: true})
		n.sync()
		return nil
	})
}

// Map returns a copy, which it spoils when it is unmapped so that a late use shows.
func (f *FS) Map(name string) (data []byte, unmap func() error, err error) {
	err = f.with("", name, func(n *node) error {
		data = slices.Clone(n.data)
		release := f.use(n)
		unmap = func() error {
			clear(data)
			release()
			return nil
		}
		return nil
	})
	return data, unmap, err
}

func (f *FS) List(dir string) (entries []disk.Entry, err error) {
	err = f.with("", dir, func(*node) error {
		for name, n := range f.names {
			if filepath.Dir(name) == dir && name != dir {
				entries = append(entries, disk.Entry{Name: filepath.Base(name), Size: int64(len(n.data))})
			}
		}
		return nil
	})
	slices.SortFunc(entries, func(a, b disk.Entry) int { return strings.Compare(a.Name, b.Name) })
	return entries, err
}

func (f *FS) MkdirAll(dir string) error {
	if f.with("", dir, func(*node) error { return nil }) == nil {
		return nil
	}
	if err := f.MkdirAll(filepath.Dir(dir)); err != nil {
		return err
	}
	return f.with("mkdir", filepath.Dir(dir), func(*node) error {
		f.changeNames(filepath.Dir(dir), map[string]*node{dir: {isDir: true}})
		return nil
	})
}

func (f *FS) SyncDir(dir string) error {
	return f.with("syncdir", dir, func(*node) error {
		for _, change := range f.unsynced[dir] {
			applyNames(f.durable, change)
		}
		delete(f.unsynced, dir)
		return nil
	})
}

func (f *FS) Rename(from, to string) error {
	return f.with("rename", from, func(n *node) error {
		f.changeNames(filepath.Dir(to), map[string]*node{from: nil, to: n})
		return nil
	})
}

func (f *FS) Link(from, to string) error {
	return f.with("link", from, func(n *node) error {
		if f.names[to] != nil {
			return fs.ErrExist
		}
		f.changeNames(filepath.Dir(to), map[string]*node{to: n})
		return nil
	})
}

func (f *FS) Remove(name string) error {
	return f.with("remove", name, func(*node) error {
		f.changeNames(filepath.Dir(name), map[string]*node{name: nil})
		return nil
	})
}

// Lock always succeeds, so that a test can open a folder again as if its process had been killed.
func (f *FS) Lock(string) (io.Closer, error) { return io.NopCloser(nil), nil }

type file struct {
	fs      *FS
	node    *node
	name    string
	release func()
}

func (f *file) ReadAt(dst []byte, offset int64) (int, error) {
	if f.fs.BeforeRead != nil {
		if err := f.fs.BeforeRead(f.name, offset, int64(len(dst))); err != nil {
			return 0, err
		}
	}
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	return bytes.NewReader(f.node.data).ReadAt(dst, offset)
}

func (f *file) WriteAt(data []byte, offset int64) (int, error) {
	err := f.fs.fault("write", f.name)
	if err != nil {
		data = data[:len(data)/2]
	}
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	if fits := f.fs.fitting(f.node, offset, len(data)); fits < len(data) {
		data, err = data[:fits], &fs.PathError{Op: "write", Path: f.name, Err: syscall.ENOSPC}
	}
	if len(data) > 0 {
		f.node.write(write{offset: int(offset), data: slices.Clone(data)})
	}
	return len(data), err
}

func (f *file) Sync() error {
	err := f.fs.fault("sync", f.name)
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	if err != nil {
		f.node.unsynced = nil
	}
	f.node.sync()
	return err
}

func (f *file) Size() (int64, error) {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	return int64(len(f.node.data)), nil
}

func (f *file) Close() error {
	f.release()
	return nil
}
