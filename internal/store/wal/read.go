package wal

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/onset-metrics/onset/internal/store/disk"
)

const (
	readAhead = 1 << 20
	// sectorSize is how much is given up around a place that the disk cannot read.
	sectorSize = 4 << 10
)

// Span is a stretch of a segment, from one offset up to another.
type Span struct{ From, To int64 }

// Scan is what reading a segment found.
type Scan struct {
	// End is the segment's size without its torn tail.
	End int64
	// Damaged is what was once whole and is not.
	Damaged []Span
	// lastGroup is where the last group that was read begins.
	lastGroup int64
}

// Read calls each with every payload that Reader.Next gives, and the offset after its record. The payload
// is valid during the call. Only the last segment of a log can have a torn tail.
func Read(fs disk.FS, segment Segment, isLast bool, each func(payload []byte, end int64) error) (Scan, error) {
	var scan Scan
	var err error
	if !segment.Missing {
		scan, err = readFile(fs, segment, isLast, each)
	}
	if segment.Size < segment.Summary.Size {
		scan.Damaged = append(scan.Damaged, Span{From: segment.Size, To: segment.Summary.Size})
	}
	return scan, err
}

func readFile(fs disk.FS, segment Segment, isLast bool, each func(payload []byte, end int64) error) (Scan, error) {
	r, err := Open(fs, segment)
	if err != nil {
		return Scan{}, err
	}
	defer r.Close()
	r.mayBeTorn = isLast
	for {
		payload, err := r.Next()
		if err == nil && payload != nil {
			err = each(payload, r.End)
		}
		if err != nil || payload == nil {
			return r.Scan, err
		}
	}
}

// Reader reads the records of a segment in turn.
type Reader struct {
	// Scan is what it has found so far. Its End is the offset after the last record.
	Scan
	path         string
	file         disk.File
	size         int64
	mayBeTorn    bool
	window       []byte
	windowOffset int64
	err          error

	// synced is a size that the segment is known to have had on disk.
	synced int64
	// copies is nil in a reader of the copies themselves.
	copies *copyReader
	// substitutes stand in for damaged records. Once they are handed out, reading goes on from resume.
	substitutes []definitions
	resume      int64
}

// Open reads a segment that is synced up to its Size.
func Open(fs disk.FS, segment Segment) (*Reader, error) {
	file, err := fs.Open(segment.Path)
	if err != nil {
		return nil, err
	}
	copies := &copyReader{fs: fs, path: summaryPath(segment), offset: summaryHeadSize}
	return &Reader{path: segment.Path, file: file, size: segment.Size, synced: segment.Summary.Size, copies: copies}, nil
}

// Extend says that the segment is now synced up to a larger size.
func (r *Reader) Extend(size int64) { r.size = max(r.size, size) }

// Close closes the file.
func (r *Reader) Close() { _ = r.file.Close() }

// Next returns the next payload, valid until the next call, or nil at the end. For a damaged record
// it gives the copy of its Definitions, if there is one. After an error it can be called again.
func (r *Reader) Next() ([]byte, error) {
	r.err = nil
	if r.End == 0 && string(r.peek(0, int64(len(segmentHeader)))) == segmentHeader {
		r.End = int64(len(segmentHeader))
	}
	for r.err == nil {
		if len(r.substitutes) > 0 {
			first := r.substitutes[0]
			r.End, r.substitutes = first.end, r.substitutes[1:]
			return first.payload, nil
		}
		r.End = max(r.End, r.resume)
		if r.End >= r.size {
			break
		}
		if payload, afterSync, ok := r.record(r.End); ok {
			// The first group includes the segment's header.
			if afterSync && r.End > int64(len(segmentHeader)) {
				r.lastGroup = r.End
			}
			r.End += headerSize + int64(len(payload))
			return payload, nil
		}
		next := r.nextRecord(r.End)
		if r.mayBeTorn && !r.syncedAfter(next) {
			next = min(next, r.synced)
		}
		if next <= r.End || r.err != nil {
			break
		}
		damaged := Span{From: r.End, To: next}
		r.Damaged, r.resume = append(r.Damaged, damaged), next
		if r.copies != nil {
			r.substitutes = r.copies.within(damaged)
		}
	}
	if r.err != nil {
		return nil, fmt.Errorf("reading %s: %w", r.path, r.err)
	}
	return nil, nil
}

// peek returns n bytes, valid until the next call, or nil if the file has fewer.
func (r *Reader) peek(offset, n int64) []byte {
	if offset+n > r.size || r.err != nil {
		return nil
	}
	if offset < r.windowOffset || offset+n > r.windowOffset+int64(len(r.window)) {
		size := int(min(max(n, readAhead), r.size-offset))
		r.window, r.windowOffset = slices.Grow(r.window[:0], size)[:size], offset
		r.err = r.fill(r.window, offset)
		if r.err != nil {
			r.window = r.window[:0]
			return nil
		}
	}
	return r.window[offset-r.windowOffset:][:n]
}

// fill reads from an offset. It gives zeros, which fail every checksum, for the sectors that the disk
// cannot read and for what has been cut off the file.
func (r *Reader) fill(dst []byte, offset int64) error {
	n, err := r.file.ReadAt(dst, offset)
	inSector := int(sectorSize - offset%sectorSize)
	switch {
	case n == len(dst):
		return nil
	case errors.Is(err, io.EOF):
		clear(dst[n:])
		return nil
	case !disk.IsUnreadable(err):
		return err
	case len(dst) <= inSector:
		clear(dst)
		// The sector may be readable another day, so it must not be cut off as a torn tail.
		r.mayBeTorn = false
		return nil
	}
	for len(dst) > 0 {
		n = min(len(dst), inSector)
		if err := r.fill(dst[:n], offset); err != nil {
			return err
		}
		dst, offset, inSector = dst[n:], offset+int64(n), sectorSize
	}
	return nil
}

func (r *Reader) record(offset int64) (payload []byte, afterSync, ok bool) {
	header := r.peek(offset, headerSize)
	if header == nil || header[4] > 1 || binary.LittleEndian.Uint32(header[9:]) != headerSum(header, offset) {
		return nil, false, false
	}
	afterSync, sum := header[4] == 1, binary.LittleEndian.Uint32(header[5:])
	payload = r.peek(offset+headerSize, int64(binary.LittleEndian.Uint32(header)))
	return payload, afterSync, len(payload) > 0 && sumOf(payload) == sum
}

// nextRecord returns the offset of the first whole record from offset on, or the file's size.
func (r *Reader) nextRecord(offset int64) int64 {
	for ; offset < r.size && r.err == nil; offset++ {
		if _, _, ok := r.record(offset); ok {
			return offset
		}
	}
	return r.size
}

// syncedAfter reports whether a record from offset on proves that all before it was synced.
func (r *Reader) syncedAfter(offset int64) bool {
	for offset < r.size {
		payload, afterSync, _ := r.record(offset)
		if afterSync {
			return true
		}
		offset = r.nextRecord(offset + headerSize + int64(len(payload)))
	}
	return false
}
