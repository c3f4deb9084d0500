// Package disk is the store's only way to the filesystem, so that tests can fail any call and cut
// the power.
//
// Data is durable after File.Sync. A file's name, once made, changed or removed, is durable after
// SyncDir of its folder.
package disk

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"syscall"
)

// ErrLocked is returned by Lock when another process holds the lock.
var ErrLocked = errors.New("locked by another process")

// FS is a filesystem.
type FS interface {
	// Create makes an empty file. It fails with fs.ErrExist if a file of that name holds anything, so
	// no mistake of a caller can empty one.
	Create(name string) (File, error)
	// Open opens a file for reading.
	Open(name string) (File, error)
	// OpenForWriting opens a file that exists, and leaves its content as it is.
	OpenForWriting(name string) (File, error)
	// Cut shortens a file to the given size, and syncs it.
	Cut(name string, size int64) error
	// Map makes a whole file readable as memory. The mapping outlives the file's name.
	Map(name string) (data []byte, unmap func() error, err error)
	// List returns a folder's entries in order of name.
	List(dir string) ([]Entry, error)
	MkdirAll(dir string) error
	SyncDir(dir string) error
	Rename(from, to string) error
	Link(from, to string) error
	Remove(name string) error
	// Lock keeps other processes from locking the same name until it is closed or this one ends.
	Lock(name string) (io.Closer, error)
	// Space describes the volume that holds a folder.
	Space(dir string) (Space, error)
}

// Space is the size of a volume and the free part of it, in bytes. Some filesystems report zeros.
type Space struct{ Capacity, Free int64 }

// File is an open file.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Sync() error
	Size() (int64, error)
}

// Entry is a file or folder within a folder.
type Entry struct {
	Name string
	Size int64
}

// IsFull reports whether an error means that the volume, or the user's quota, has no room.
func IsFull(err error) bool { return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) }

// IsUnreadable reports whether an error means that the device could not read what it holds.
func IsUnreadable(err error) bool { return errors.Is(err, syscall.EIO) }

// ReadFile returns a file's content.
func ReadFile(fs FS, name string) ([]byte, error) {
	f, err := fs.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	size, err := f.Size()
	if err != nil {
		return nil, err
	}
	data := make([]byte, size)
	n, err := f.ReadAt(data, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return data[:n], nil
}

// RemoveIfThere removes a file. One that is already gone is no error.
func RemoveIfThere(fs FS, name string) error {
	if err := fs.Remove(name); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return nil
}

// ListIfThere lists a folder. One that is missing has no entries.
func ListIfThere(fs FS, dir string) ([]Entry, error) {
	entries, err := fs.List(dir)
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil
	}
	return entries, err
}

// WriteFile writes and syncs a new file, but not its name. It removes any file that has the name.
func WriteFile(fs FS, name string, data []byte) error {
	f, err := fs.Create(name)
	if errors.Is(err, os.ErrExist) {
		if err := fs.Remove(name); err != nil {
			return err
		}
		f, err = fs.Create(name)
	}
	if err != nil {
		return err
	}
	_, err = f.WriteAt(data, 0)
	if err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}

// Replace gives a file new content, durably. After a failure it has the old content or the new.
func Replace(fs FS, name string, data []byte) error {
	temporary := name + ".tmp"
	if err := WriteFile(fs, temporary, data); err != nil {
		_ = fs.Remove(temporary) // on a full disk, it has taken the last of the space
		return err
	}
	if err := fs.Rename(temporary, name); err != nil {
		return err
	}
	return fs.SyncDir(filepath.Dir(name))
}

// LinkOrCopy gives the content of a file that never changes a second name, in place of any file there.
func LinkOrCopy(fs FS, from, to string) error {
	err := fs.Link(from, to)
	if errors.Is(err, os.ErrExist) {
		err = linkOver(fs, from, to)
	}
	if err == nil {
		return nil
	}
	data, unmap, err := fs.Map(from)
	if err != nil {
		return err
	}
	return errors.Join(Replace(fs, to, data), unmap())
}

func linkOver(fs FS, from, to string) error {
	temporary := to + ".tmp"
	if err := errors.Join(RemoveIfThere(fs, temporary), fs.Link(from, temporary)); err != nil {
		return err
	}
	// Renaming does nothing if both names are already of one file.
	return errors.Join(fs.Rename(temporary, to), RemoveIfThere(fs, temporary))
}
