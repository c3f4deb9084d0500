package wal

import (
	"errors"
	"path/filepath"
	"slices"
	"sync"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/disk"
)

var errClosed = errors.New("the log is closed")

// Records wait in buffers of one size, so that a burst of them copies nothing and leaves little garbage.
const bufferSize, maxSpares = 128 << 10, 32

// Log appends records in memory and makes them durable in groups. What fails to reach the disk stays
// in memory, and the next Sync writes it again in the same place. A Log is safe for concurrent use.
type Log struct {
	fs  disk.FS
	dir string

	mu      sync.Mutex
	changed sync.Cond
	segment uint32
	size    int64 // of the segment, counting what is not yet written
	groups  []*group
	// spares are buffers for reuse.
	spares [][]byte
	header [headerSize]byte
	// appended and synced count bytes over all segments.
	appended, synced int64
	writing, closed  bool
	failures         int
	err              error
	// end is where the synced records end, and grown is closed when that moves.
	end   metric.Position
	grown chan struct{}

	// These belong to the goroutine that set writing.
	file        disk.File
	fileSegment uint32
	summary     summaryWriter
}

// group is records that are synced together.
type group struct {
	segment uint32
	// buffers hold the bytes of the segment from offset up to end.
	offset, end int64
	buffers     [][]byte
	closed      bool
	content     Content
	copies      []definitions
	// inheritedFrom is the path of the segment, if the group is a Tail.
	inheritedFrom string
}

// New returns a log whose first record goes into a new segment with the given number.
func New(fs disk.FS, dir string, segment uint32) *Log {
	l := &Log{fs: fs, dir: dir, segment: segment, end: metric.Position{Segment: segment}, grown: make(chan struct{})}
	l.changed.L = &l.mu
	return l
}

// Append adds a record, which is durable once a later Sync succeeds.
func (l *Log) Append(r Record) {
	// Only what depends on the record's place is done under the lock.
	payload, payloadSum := r.Payload, sumOf(r.Payload)
	packed := packDefinitions(r.Definitions)
	l.mu.Lock()
	defer l.mu.Unlock()
	isFirst := len(l.groups) == 0 || l.groups[len(l.groups)-1].closed
	if isFirst {
		l.groups = append(l.groups, &group{segment: l.segment, offset: l.size, end: l.size})
	}
	g := l.groups[len(l.groups)-1]
	if l.size == 0 {
		l.add(g, []byte(segmentHeader))
	}
	l.add(g, appendHeader(l.header[:0], l.size, isFirst, payload, payloadSum))
	l.add(g, payload)
	g.content.Add(r.Content)
	if packed != nil {
		g.copies = append(g.copies, definitions{end: g.end, payload: packed})
	}
}

// add needs the lock.
func (l *Log) add(g *group, data []byte) {
	size := int64(len(data))
	g.end += size
	l.size += size
	l.appended += size
	for len(data) > 0 {
		if len(g.buffers) == 0 || len(g.buffers[len(g.buffers)-1]) == bufferSize {
			g.buffers = append(g.buffers, l.takeBuffer())
		}
		last := &g.buffers[len(g.buffers)-1]
		n := min(len(data), bufferSize-len(*last))
		*last = append(*last, data[:n]...)
		data = data[n:]
	}
}

func (l *Log) takeBuffer() []byte {
	last := len(l.spares) - 1
	if last < 0 {
		return make([]byte, 0, bufferSize)
	}
	buffer := l.spares[last]
	l.spares = slices.Delete(l.spares, last, last+1)
	return buffer
}

func (g *group) writeTo(file disk.File) error {
	offset := g.offset
	for _, buffer := range g.buffers {
		if _, err := file.WriteAt(buffer, offset); err != nil {
			return err
		}
		offset += int64(len(buffer))
	}
	return file.Sync()
}

// Rotate sends later records to a new segment, and returns its number.
func (l *Log) Rotate() uint32 {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.groups) > 0 {
		l.groups[len(l.groups)-1].closed = true
	}
	l.segment, l.size = l.segment+1, 0
	return l.segment
}

// State is how far the log has come.
type State struct {
	// SegmentBytes is the size of the current segment, and Unsynced of all that is only in memory.
	SegmentBytes, Unsynced int64
	// Err is why the last write failed, or nil if it did not.
	Err error
}

// State returns the log's state.
func (l *Log) State() State {
	l.mu.Lock()
	defer l.mu.Unlock()
	return State{SegmentBytes: l.size, Unsynced: l.appended - l.synced, Err: l.err}
}

// End returns where the synced records end, and a channel that is closed once there are more.
// Earlier segments are complete.
func (l *Log) End() (metric.Position, <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.end, l.grown
}

// Sync returns once every record appended before the call is durable. Callers that wait at the same
// time share one write and one sync.
func (l *Log) Sync() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for goal, failures := l.appended, l.failures; l.synced < goal; {
		switch {
		case l.failures != failures && l.err != nil:
			return l.err
		case l.closed:
			return errClosed
		case l.writing:
			l.changed.Wait()
		default:
			l.commitGroup()
		}
	}
	return nil
}

// commitGroup writes the oldest group. It lets go of the lock meanwhile.
func (l *Log) commitGroup() {
	g := l.groups[0]
	g.closed, l.writing = true, true
	l.mu.Unlock()
	err := l.write(g)
	l.mu.Lock()
	l.writing, l.err = false, err
	l.changed.Broadcast()
	if err != nil {
		l.failures++
		return
	}
	if g.inheritedFrom == "" {
		close(l.grown)
		l.end, l.grown = metric.Position{Segment: g.segment, Offset: g.end}, make(chan struct{})
	}
	l.groups[0], l.groups = nil, l.groups[1:]
	l.synced += g.end - g.offset
	for _, buffer := range g.buffers {
		if cap(buffer) == bufferSize && len(l.spares) < maxSpares {
			l.spares = append(l.spares, buffer[:0])
		}
	}
}

func (l *Log) write(g *group) error {
	if g.inheritedFrom != "" {
		return l.rewrite(g)
	}
	if l.file == nil || l.fileSegment != g.segment {
		l.closeFile()
		segment := newSegment(l.dir, g.segment)
		file, err := l.create(segment)
		if err != nil {
			return err
		}
		l.file, l.fileSegment = file, g.segment
		l.summary = summaryWriter{fs: l.fs, path: summaryPath(segment)}
	}
	// After a failed sync the system may call the pages clean, so a retry writes them again.
	if err := g.writeTo(l.file); err != nil {
		return err
	}
	if g.offset == 0 {
		if err := l.fs.SyncDir(l.dir); err != nil {
			return err
		}
	}
	l.summary.add(g)
	return nil
}

// create makes the log's folder again if it was removed while in use. Otherwise nothing could be written
// until a restart, and the samples that were in that folder could not be flushed from memory.
func (l *Log) create(segment Segment) (disk.File, error) {
	if err := l.fs.MkdirAll(l.dir); err != nil {
		return nil, err
	}
	if err := l.fs.SyncDir(filepath.Dir(l.dir)); err != nil {
		return nil, err
	}
	return l.fs.Create(segment.Path)
}

// closeFile ignores errors because all that counts has been synced.
func (l *Log) closeFile() {
	if l.file != nil {
		_ = l.file.Close()
		l.file = nil
	}
	l.summary.close()
}

// Close syncs the log and closes its file. Nothing is written afterwards, not even what failed to be.
func (l *Log) Close() error {
	err := l.Sync()
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.writing {
		l.changed.Wait()
	}
	l.closed = true
	l.closeFile()
	return err
}
