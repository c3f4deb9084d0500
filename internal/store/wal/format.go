// Package wal is the write-ahead log: numbered segment files of checksummed records.
//
//	segment: "ONSETLG" version:1 record...
//	record:  length:4 afterSync:1 payloadSum:4 headerSum:4 payload
//
// Numbers are little-endian and sums are CRC-32C. The header's sum also covers the record's offset,
// so a reader can search for the next record after damage without being misled by a payload.
//
// Records are written in groups, and a group only once the one before it is synced. The first record
// of a group has afterSync set. So bad bytes that are followed by such a record, or by another
// segment, were once whole and are damage. So are those within the size that the segment's Summary
// gives. Any others are a tail that a crash tore.
package wal

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/onset-metrics/onset/internal/store/disk"
)

const (
	segmentHeader = "ONSETLG\x01"
	headerSize    = 13
	extension     = ".log"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// appendHeader appends that of a record at an offset.
func appendHeader(dst []byte, offset int64, afterSync bool, payload []byte, payloadSum uint32) []byte {
	at := len(dst)
	dst = append(binary.LittleEndian.AppendUint32(dst, uint32(len(payload))), 0)
	if afterSync {
		dst[at+4] = 1
	}
	dst = binary.LittleEndian.AppendUint32(dst, payloadSum)
	return binary.LittleEndian.AppendUint32(dst, headerSum(dst[at:], offset))
}

func sumOf(payload []byte) uint32 { return crc32.Checksum(payload, castagnoli) }

func headerSum(header []byte, offset int64) uint32 {
	return crc32.Update(uint32(offset), castagnoli, header[:headerSize-4])
}

// Record is what is appended to the log.
type Record struct {
	Payload []byte
	// Definitions is the part of the payload that later records depend on, as a payload of its own. If
	// the record is damaged, readers get this in its place.
	Definitions []byte
	Content
}

// Content describes the samples of a record or a segment.
type Content struct {
	Samples int64
	// MinTime and MaxTime bound their times, and are both included. They mean nothing without samples.
	MinTime, MaxTime int64
}

// Add makes c describe some more samples too.
func (c *Content) Add(more Content) {
	switch {
	case c.Samples == 0:
		*c = more
	case more.Samples > 0:
		*c = Content{c.Samples + more.Samples, min(c.MinTime, more.MinTime), max(c.MaxTime, more.MaxTime)}
	}
}

// Segment is a file of the log.
type Segment struct {
	Number uint32
	Name   string
	Path   string
	Size   int64
	// Summary is set only by Survey, and is zero if the segment has none that is whole.
	Summary Summary
	// Missing is set for a segment of which Survey found only the summary.
	Missing bool
}

func newSegment(dir string, number uint32) Segment {
	name := fmt.Sprintf("%010d%s", number, extension)
	return Segment{Number: number, Name: name, Path: filepath.Join(dir, name)}
}

func parseNumber(name, extension string) (uint32, bool) {
	digits, hasExtension := strings.CutSuffix(name, extension)
	number, err := strconv.ParseUint(digits, 10, 32)
	return uint32(number), hasExtension && err == nil
}

// Segments lists the segments in a folder, oldest first.
func Segments(fs disk.FS, dir string) ([]Segment, error) {
	entries, err := disk.ListIfThere(fs, dir)
	var segments []Segment
	for _, e := range entries {
		if number, ok := parseNumber(e.Name, extension); ok {
			segments = append(segments, Segment{Number: number, Name: e.Name, Path: filepath.Join(dir, e.Name), Size: e.Size})
		}
	}
	return segments, err
}

// Survey lists the segments from a number on with their summaries, oldest first. It includes those
// that are missing. The log may be in use meanwhile.
func Survey(fs disk.FS, dir string, from uint32) ([]Segment, error) {
	// The summaries are read first, so that none is newer than the size that is found for its segment.
	summaries, err := readSummaries(fs, dir, from)
	if err != nil {
		return nil, err
	}
	segments, err := Segments(fs, dir)
	if err != nil {
		return nil, err
	}
	segments = slices.DeleteFunc(segments, func(s Segment) bool { return s.Number < from })
	for i := range segments {
		segments[i].Summary = summaries[segments[i].Number]
		delete(summaries, segments[i].Number)
	}
	for number := range summaries {
		// Remove takes the summary first, so one that is still there was not just removed with its segment.
		segment := newSegment(dir, number)
		segment.Summary, segment.Missing = readSummary(fs, summaryPath(segment)), true
		if segment.Summary.Size > 0 {
			segments = append(segments, segment)
		}
	}
	slices.SortFunc(segments, func(a, b Segment) int { return cmp.Compare(a.Number, b.Number) })
	return segments, nil
}

// Remove removes a segment and its summary.
func Remove(fs disk.FS, segment Segment) error {
	if err := disk.RemoveIfThere(fs, summaryPath(segment)); err != nil {
		return err
	}
	// Otherwise a power cut could bring back the summary alone, which would show as a lost segment.
	if err := fs.SyncDir(summaryDir(filepath.Dir(segment.Path))); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return disk.RemoveIfThere(fs, segment.Path)
}
