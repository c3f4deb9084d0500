package wal

import (
	"errors"
	"os"

	"github.com/onset-metrics/onset/internal/store/disk"
)

// Tail is the records at the end of a log that an earlier process wrote, but is not known to have synced.
//
// If its sync failed, Linux goes on serving those bytes from memory but never writes them, not even for
// a later sync. They are replayed all the same, and a retry of their samples is then acknowledged as a
// repeat. So they must be written again first.
type Tail struct {
	path   string
	offset int64
	data   []byte
}

// Recover cuts the torn end off a segment that Read has scanned, and returns the rest of its last group
// unless that is known to be on disk.
func Recover(fs disk.FS, segment Segment, scan Scan) (Tail, error) {
	if segment.Missing {
		return Tail{}, nil
	}
	if err := fs.Cut(segment.Path, scan.End); err != nil {
		return Tail{}, err
	}
	tail := Tail{path: segment.Path, offset: max(scan.lastGroup, segment.Summary.Size)}
	if len(scan.Damaged) > 0 {
		tail.offset = max(tail.offset, scan.Damaged[len(scan.Damaged)-1].To)
	}
	if tail.offset >= scan.End {
		return Tail{}, nil
	}
	file, err := fs.Open(segment.Path)
	if err != nil {
		return Tail{}, err
	}
	defer file.Close()
	tail.data = make([]byte, scan.End-tail.offset)
	_, err = file.ReadAt(tail.data, tail.offset)
	return tail, err
}

// Inherit has the next Sync write a tail again. It must be called before Append.
func (l *Log) Inherit(tail Tail) {
	if len(tail.data) == 0 {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	end := tail.offset + int64(len(tail.data))
	l.groups = append(l.groups, &group{inheritedFrom: tail.path, offset: tail.offset, end: end, buffers: [][]byte{tail.data}, closed: true})
	l.appended += int64(len(tail.data))
}

func (l *Log) rewrite(g *group) error {
	file, err := l.fs.OpenForWriting(g.inheritedFrom)
	if errors.Is(err, os.ErrNotExist) {
		return nil // it has been flushed
	}
	if err != nil {
		return err
	}
	defer file.Close()
	return g.writeTo(file)
}
