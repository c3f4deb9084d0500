package wal

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"path/filepath"
	"strings"
	"sync"

	"github.com/klauspost/compress/s2"

	"github.com/onset-metrics/onset/internal/store/disk"
)

// Each segment has a summary file, in a folder beside the log's:
//
//	summary: "ONSETSM" version:1 size:8 samples:8 minTime:8 maxTime:8 sum:4 record...
//	payload: end:uvarint s2(definitions)
//
// Its head is overwritten after each sync of the segment, and its records are copies of the segment's
// definitions. Only its first write is synced. So after a power cut it may be out of date or torn, but
// it never claims more than the segment held. The log works without it, and ignores its failures.
const (
	summaryHeader    = "ONSETSM\x01"
	summaryHeadSize  = 8 + 4*8 + 4
	summaryExtension = ".summary"
	// maxDefinitions is far above what one batch defines, and bounds the memory that a bad length takes.
	maxDefinitions = 1 << 30
)

// Summary is what a segment held at least.
type Summary struct {
	Size int64
	Content
}

func summaryDir(logDir string) string { return filepath.Clean(logDir) + "-summaries" }

func summaryPath(segment Segment) string {
	dir, name := filepath.Split(segment.Path)
	return filepath.Join(summaryDir(dir), strings.TrimSuffix(name, extension)+summaryExtension)
}

// SummaryBytes returns the size of each segment's summary file.
func SummaryBytes(fs disk.FS, dir string) (map[uint32]int64, error) {
	entries, err := disk.ListIfThere(fs, summaryDir(dir))
	sizes := map[uint32]int64{}
	for _, e := range entries {
		if number, ok := parseNumber(e.Name, summaryExtension); ok {
			sizes[number] = e.Size
		}
	}
	return sizes, err
}

func readSummaries(fs disk.FS, dir string, from uint32) (map[uint32]Summary, error) {
	files, err := SummaryBytes(fs, dir)
	summaries := map[uint32]Summary{}
	for number := range files {
		if number >= from {
			summaries[number] = readSummary(fs, summaryPath(newSegment(dir, number)))
		}
	}
	return summaries, err
}

// readSummary returns zeros unless the file's head is whole.
func readSummary(fs disk.FS, path string) Summary {
	file, err := fs.Open(path)
	if err != nil {
		return Summary{}
	}
	defer file.Close()
	head := make([]byte, summaryHeadSize)
	n, _ := file.ReadAt(head, 0)
	var s Summary
	_, _ = binary.Decode(head[len(summaryHeader):], binary.LittleEndian, &s) // the size is fixed
	if string(s.head()) != string(head[:n]) {
		return Summary{}
	}
	return s
}

func (s Summary) head() []byte {
	head := append(make([]byte, 0, summaryHeadSize), summaryHeader...)
	for _, field := range []int64{s.Size, s.Samples, s.MinTime, s.MaxTime} {
		head = binary.LittleEndian.AppendUint64(head, uint64(field))
	}
	return binary.LittleEndian.AppendUint32(head, crc32.Checksum(head, castagnoli))
}

// definitions is the Definitions of the record that ends at an offset. They are compressed while they wait to be written.
type definitions struct {
	end     int64
	payload []byte
}

var packBuffers = sync.Pool{New: func() any { return new([]byte) }}

// packDefinitions returns a compressed copy of a record's Definitions, or nil if it has none.
func packDefinitions(payload []byte) []byte {
	if len(payload) == 0 {
		return nil
	}
	buffer := packBuffers.Get().(*[]byte)
	defer packBuffers.Put(buffer)
	*buffer = s2.Encode(*buffer, payload)
	return bytes.Clone(*buffer)
}

// summaryWriter keeps the summary of the segment that is being written.
type summaryWriter struct {
	fs      disk.FS
	path    string
	summary Summary
	// file is nil until it could be made.
	file     disk.File
	fileSize int64
}

// add records a group that has been synced.
func (w *summaryWriter) add(g *group) {
	w.summary.Size = g.end
	w.summary.Add(g.content)
	isNew := w.file == nil
	if isNew && w.create() != nil {
		return
	}
	_, _ = w.file.WriteAt(w.summary.head(), 0)
	var records []byte
	for _, c := range g.copies {
		payload := append(binary.AppendUvarint(nil, uint64(c.end)), c.payload...)
		records = append(appendHeader(records, w.fileSize+int64(len(records)), false, payload, sumOf(payload)), payload...)
	}
	if len(records) > 0 {
		n, _ := w.file.WriteAt(records, w.fileSize)
		w.fileSize += int64(n)
	}
	if isNew {
		_ = w.file.Sync()
		_ = w.fs.SyncDir(filepath.Dir(w.path))
	}
}

func (w *summaryWriter) create() (err error) {
	dir := filepath.Dir(w.path)
	if err := w.fs.MkdirAll(dir); err != nil {
		return err
	}
	if err := w.fs.SyncDir(filepath.Dir(dir)); err != nil {
		return err
	}
	// A torn summary may have outlived a segment of this number.
	if err := disk.RemoveIfThere(w.fs, w.path); err != nil {
		return err
	}
	w.file, err = w.fs.Create(w.path)
	w.fileSize = summaryHeadSize
	return err
}

func (w *summaryWriter) close() {
	if w.file != nil {
		_ = w.file.Close()
		w.file = nil
	}
}

// copyReader finds the copies of a segment's definitions.
type copyReader struct {
	fs   disk.FS
	path string
	// offset is where in the summary file the next search begins.
	offset int64
}

// within returns those of the records in a span, as far as they can be read. Spans must come in order.
func (c *copyReader) within(span Span) (found []definitions) {
	file, err := c.fs.Open(c.path)
	if err != nil {
		return nil
	}
	defer file.Close()
	size, _ := file.Size()
	r := Reader{Scan: Scan{End: c.offset}, path: c.path, file: file, size: size}
	for {
		payload, _ := r.Next()
		end, n := binary.Uvarint(payload)
		if n <= 0 || int64(end) > span.To {
			return found
		}
		c.offset = r.End
		if int64(end) <= span.From {
			continue
		}
		if decoded := decompress(payload[n:]); len(decoded) > 0 {
			found = append(found, definitions{end: int64(end), payload: decoded})
		}
	}
}

func decompress(packed []byte) []byte {
	size, err := s2.DecodedLen(packed)
	if err != nil || size > maxDefinitions {
		return nil
	}
	decoded, _ := s2.Decode(nil, packed) // nil on an error
	return decoded
}
