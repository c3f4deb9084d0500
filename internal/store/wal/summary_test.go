package wal

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
)

// logOf syncs each payload by itself. The first letter of a payload stands for its definitions.
func logOf(t testing.TB, payloads ...string) (*disktest.FS, *Log, Segment) {
	fs := disktest.New()
	require.NoError(t, fs.MkdirAll("/log"))
	l := New(fs, "/log", 1)
	for i, payload := range payloads {
		l.Append(Record{Payload: []byte(payload), Definitions: []byte(payload[:1]), Content: Content{1, int64(i), int64(i)}})
		require.NoError(t, l.Sync())
	}
	return fs, l, newSegment("/log", 1)
}

func survey(t testing.TB, fs disk.FS) (records []string, scan Scan) {
	segments, err := Survey(fs, "/log", 0)
	require.NoError(t, err)
	require.Len(t, segments, 1)
	scan, err = Read(fs, segments[0], true, func(payload []byte, _ int64) error {
		records = append(records, string(payload))
		return nil
	})
	require.NoError(t, err)
	return records, scan
}

func TestADamagedRecordGivesItsDefinitions(t *testing.T) {
	fs, _, segment := logOf(t, "aaa", "bbb", "ccc")
	whole, _ := disk.ReadFile(fs, segment.Path)
	for at := len(segmentHeader); at < len(whole); at++ {
		data := slices.Clone(whole)
		data[at] ^= 4
		require.NoError(t, disk.WriteFile(fs, segment.Path, data))
		want := []string{"aaa", "bbb", "ccc"}
		hit := (at - len(segmentHeader)) / (headerSize + 3)
		want[hit] = want[hit][:1]

		records, scan := survey(t, fs)
		require.Equal(t, want, records, "byte %d", at)
		require.Len(t, scan.Damaged, 1, "byte %d", at)
		require.EqualValues(t, len(whole), scan.End, "a synced record is no torn tail, even if it is the last")
	}
}

func TestAShortOrMissingSegmentIsDamage(t *testing.T) {
	fs, _, segment := logOf(t, "aaa", "bbb")
	whole, _ := disk.ReadFile(fs, segment.Path)
	for size := range whole {
		require.NoError(t, disk.WriteFile(fs, segment.Path, whole[:size]))
		_, scan := survey(t, fs)
		require.NotEmpty(t, scan.Damaged, "cut to %d", size)
	}
	require.NoError(t, fs.Remove(segment.Path))
	_, scan := survey(t, fs)
	require.Equal(t, []Span{{0, int64(len(whole))}}, scan.Damaged)
	segments, _ := Survey(fs, "/log", 0)
	require.Equal(t, Content{Samples: 2, MinTime: 0, MaxTime: 1}, segments[0].Summary.Content)

	require.NoError(t, Remove(fs, segments[0]))
	segments, _ = Survey(fs, "/log", 0)
	require.Empty(t, segments)
}

func TestAnUnreadableSectorCostsOnlyItsRecords(t *testing.T) {
	var payloads []string
	for i := range 20 {
		payloads = append(payloads, fmt.Sprint("x", i, strings.Repeat(".", 1000)))
	}
	fs, _, segment := logOf(t, payloads...)
	fs.BeforeRead = func(name string, offset, size int64) error {
		if name == segment.Path && offset <= 9000 && 9000 < offset+size {
			return syscall.EIO
		}
		return nil
	}
	records, scan := survey(t, fs)
	require.Equal(t, slices.Concat(payloads[:8], slices.Repeat([]string{"x"}, 5), payloads[13:]), records)
	require.Len(t, scan.Damaged, 1)
}

func TestAClosedLogLeavesItsSegmentAlone(t *testing.T) {
	fs, l, _ := logOf(t, "aaa")
	fs.SetCapacity(fs.Used())
	l.Append(Record{Payload: []byte("bbb")})
	require.ErrorIs(t, l.Close(), syscall.ENOSPC)
	fs.SetCapacity(0)
	require.Error(t, l.Sync())

	again := New(fs, "/log", 1)
	again.Append(Record{Payload: []byte("ccc")})
	require.Error(t, again.Sync(), "a segment that holds records cannot be made anew")
	records, _ := survey(t, fs)
	require.Equal(t, []string{"aaa"}, records)
}

func FuzzSummary(f *testing.F) {
	fs, _, segment := logOf(f, "aaa", "bbb")
	log, _ := disk.ReadFile(fs, segment.Path)
	require.NoError(f, disk.WriteFile(fs, segment.Path, bytes.Replace(log, []byte("aaa"), []byte("axa"), 1)))
	summary, _ := disk.ReadFile(fs, summaryPath(segment))
	f.Add(summary)
	f.Fuzz(func(t *testing.T, summary []byte) {
		require.NoError(t, disk.WriteFile(fs, summaryPath(segment), summary))
		records, _ := survey(t, fs)
		require.Contains(t, records, "bbb")
	})
}
