package wal

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
)

func readBytes(t testing.TB, data []byte, isLast bool) (records []string, scan Scan) {
	fs := disktest.New()
	if err := disk.WriteFile(fs, "/segment", data); err != nil {
		t.Fatal(err)
	}
	scan, err := Read(fs, Segment{Path: "/segment", Size: int64(len(data))}, isLast, func(payload []byte, _ int64) error {
		records = append(records, string(payload))
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return records, scan
}

// twoGroups returns a segment with records a1, a2, b1 and b2, and the offset of the second group.
func twoGroups(t testing.TB) (data []byte, second int) {
	fs := disktest.New()
	l := New(fs, "/", 1)
	for _, group := range []string{"a", "b"} {
		second = int(l.State().SegmentBytes)
		l.Append(Record{Payload: []byte(group + "1")})
		l.Append(Record{Payload: []byte(group + "2")})
		if err := l.Sync(); err != nil {
			t.Fatal(err)
		}
	}
	data, _ = disk.ReadFile(fs, newSegment("/", 1).Path)
	return data, second
}

func TestDamageIsToldFromATornTail(t *testing.T) {
	whole, second := twoGroups(t)
	for at := range whole {
		data := slices.Clone(whole)
		data[at] ^= 0x10
		records, scan := readBytes(t, data, true)
		if at < second && (len(scan.Damaged) != 1 || len(records) < 3 || scan.End != int64(len(data))) {
			t.Errorf("byte %d, before a sync: read %v, %+v", at, records, scan)
		}
		if at >= second && (len(scan.Damaged) != 0 || len(records) < 2 || scan.End > int64(at)) {
			t.Errorf("byte %d, in the last group: read %v, %+v", at, records, scan)
		}
		if records, scan := readBytes(t, data, false); len(scan.Damaged) != 1 || len(records) < 3 {
			t.Errorf("byte %d, with a later segment: read %v, %+v", at, records, scan)
		}
		if _, scan := readBytes(t, whole[:at], true); len(scan.Damaged) != 0 {
			t.Errorf("cut at %d: %+v", at, scan)
		}
	}
}

func TestConcurrentWritersShareASync(t *testing.T) {
	fs, writers := disktest.New(), 20
	var syncs atomic.Int32
	var appended, done sync.WaitGroup
	appended.Add(writers)
	fs.Before = func(call, name string) error {
		if call == "sync" && name == newSegment("/", 1).Path {
			syncs.Add(1)
			appended.Wait()
		}
		return nil
	}
	l := New(fs, "/", 1)
	for i := range writers {
		done.Go(func() {
			l.Append(Record{Payload: fmt.Append(nil, i)})
			appended.Done()
			if err := l.Sync(); err != nil {
				t.Error(err)
			}
		})
	}
	done.Wait()
	data, _ := disk.ReadFile(fs.PowerCut(nil), newSegment("/", 1).Path)
	if records, _ := readBytes(t, data, true); len(records) != writers || syncs.Load() > 2 {
		t.Errorf("%d records with %d syncs", len(records), syncs.Load())
	}
}

func FuzzRead(f *testing.F) {
	data, _ := twoGroups(f)
	f.Add(data, true)
	f.Fuzz(func(t *testing.T, data []byte, isLast bool) {
		if _, scan := readBytes(t, data, isLast); scan.End > int64(len(data)) || !isLast && scan.End != int64(len(data)) {
			t.Fatalf("%+v of %d bytes", scan, len(data))
		}
	})
}
